"""The tables and notes that report a comparison. The terminal, Markdown and LaTeX all show the same ones."""

import itertools
import statistics
from collections.abc import Sequence

from mgmw_gym.evaluation.comparisons.summary import Summary
from mgmw_gym.evaluation.reporting.grids import Grid, Interval, numbers
from mgmw_gym.evaluation.reporting.notes import closing_notes, notes_on
from mgmw_gym.support.wording import figure

FLOWS_HEADER = "flow: delay / throughput"


def report_of(summaries: Sequence[Summary]) -> list[Grid | str]:
    """Return the report as lines and tables. Each scenario and load has a table, and then its notes."""
    parts: list[Grid | str] = []
    for scenario, load in dict.fromkeys((row.scenario, row.load) for row in summaries):
        rows = [row for row in summaries if (row.scenario, row.load) == (scenario, load)]
        slots = statistics.mode(row.slots for row in [row for row in rows if row.mean_backlog is not None] or rows)
        place = rows[0].place
        parts += [_main_table(rows, place, slots), *notes_on(rows, slots)]
        if any(row.overflowed_share and row.expired_share for row in rows):
            parts += ["", _drop_causes_table(rows, place)]
        parts += ["", _percentiles_table(rows, place)] if rows[0].delay_distribution else []
        parts += ["", _flows_table(rows, place)] if rows[0].flow_throughputs else []
        parts += [""]
    return [*parts, *closing_notes(summaries)]


def _main_table(rows: Sequence[Summary], place: str, slots: int) -> Grid:
    columns = {"scheduler": [row.label for row in rows]}
    if can_drop := rows[0].dropped_share is not None:
        spans = [row.dropped_interval if row.settled else None for row in rows]
        columns["dropped (95%)"] = _percents([row.dropped_share for row in rows], spans)
    else:
        columns["stability"] = [row.stability for row in rows]
    columns["mean backlog (95%)"] = _backlogs(rows)
    runs = f"{slots:,} slots × {rows[0].seeds} seeds"
    traffic = f", {rows[0].traffic} traffic" if rows[0].traffic else ""
    caption = f"Schedulers on {place}, from runs of {runs}{traffic}, with 95% confidence intervals."
    if any(row.ratio is not None for row in rows):
        columns["ratio (95%)"] = ratio_cells(rows)
    columns["delay"] = numbers((row.mean_delay for row in rows), 3)
    columns["throughput"] = numbers((row.throughput for row in rows), 4)
    columns["µs/slot"] = numbers((row.decision_seconds * 1e6 for row in rows), 2)
    numeric = range(1 if can_drop else 2, len(columns))
    return Grid(list(columns), list(zip(*columns.values(), strict=True)), numeric, caption, f"{place}: {runs}{traffic}")


def _backlogs(rows: Sequence[Summary]) -> list[str]:
    cells = numbers(
        (row.mean_backlog for row in rows), 4, (row.backlog_interval if row.settled else None for row in rows)
    )
    for index, row in enumerate(rows):
        if row.growth is not None:
            cells[index] = f"grows {figure(row.growth, 2)}/slot{'*' if row.from_large_start else ''}"
        elif not row.settled:
            cells[index] = f"{figure(row.mean_backlog)}, not settled"
    return cells


def ratio_cells(rows: Sequence[Summary]) -> list[str]:
    """Return each row's ratio as text. One that has not settled gets a question mark in place of its interval."""
    spans = (row.ratio_interval if row.ratio_settled and row.scheduler != row.baseline else None for row in rows)
    cells = numbers((row.ratio for row in rows), 3, spans)
    return [f"{figure(row.ratio, 3)}?" if row.has_rough_ratio else cell for row, cell in zip(rows, cells, strict=True)]


def _percents(shares: Sequence[float | None], intervals: Sequence[Interval] = ()) -> list[str]:
    spans = (span and (100 * span[0], 100 * span[1]) for span in intervals)
    return numbers((100 * (share or 0) for share in shares), 3, spans, unit="%")


def _drop_causes_table(rows: Sequence[Summary], place: str) -> Grid:
    columns = _percents([row.overflowed_share for row in rows]), _percents([row.expired_share for row in rows])
    cells = zip((row.label for row in rows), *columns, strict=True)
    caption = f"The shares of packets that were dropped on {place}, by cause."
    return Grid(("dropped", "buffer full", "deadline missed"), list(cells), (1, 2), caption)


def _percentiles_table(rows: Sequence[Summary], place: str) -> Grid:
    fairness = numbers((row.fairness for row in rows), 3)
    cells = ((row.label, str(row.delay_95), str(row.delay_99), it) for row, it in zip(rows, fairness, strict=True))
    caption = f"Percentiles of delay in slots, and Jain's index of the throughputs, on {place}."
    return Grid(("scheduler", "delay: 95th percentile", "99th percentile", "fairness"), list(cells), (1, 2, 3), caption)


def _flows_table(rows: Sequence[Summary], place: str) -> Grid:
    columns = [
        [
            f"{delay} / {rate}"
            for delay, rate in itertools.zip_longest(
                numbers(row.flow_delays or (), 3), numbers(row.flow_throughputs or (), 3), fillvalue="-"
            )
        ]
        for row in rows
    ]
    headers = (FLOWS_HEADER, *(row.label for row in rows))
    cells = zip(map(str, itertools.count()), *columns, strict=False)
    return Grid(headers, list(cells), range(len(headers)), f"Each flow's mean delay and throughput on {place}.")
