"""The tables and notes that report a comparison. The terminal, Markdown and LaTeX all show the same ones."""

import itertools
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from mgmw_gym._support.wording import between, figure
from mgmw_gym.evaluation.comparison.metrics import Metric
from mgmw_gym.evaluation.comparison.summary import Summary

Interval: TypeAlias = tuple[float, float] | None

FLOWS_HEADER = "flow: delay / throughput"
UNITS = "Backlog in packets, delay in slots, throughput in packets per slot."  # the last line of every report
_LEAST_USEFUL_BOUND = 0.25  # a lower bound is shown only if it is this share of the least measured backlog, or more
_LONG_WARM_UP = 0.05  # a warm-up is mentioned if it took more than this share of the run

# A column has fixed decimals only if its numbers lie within this range, and within this factor of each other.
_SMALLEST, _LARGEST, _WIDEST_FACTOR = 1e-3, 1e12, 1e5
_EXTRA_DECIMALS = 2  # at most this many are added so that a small margin does not read as 0


class Grid(NamedTuple):
    """A table of text, in no particular output format."""

    headers: Sequence[str]
    rows: list[Sequence[str]]
    numeric: Sequence[int]  # the columns to align on the right
    caption: str  # says in full what the table shows, for a format that has captions
    title: str = ""  # a short line above the table, for the other formats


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
    columns["power"] = numbers((row.mean_power for row in rows), 3)
    columns["µs/slot"] = numbers((row.decision_seconds * 1e6 for row in rows), 2)
    own = {f"{name} (95%)": _metric_cells([row.metrics.get(name) for row in rows]) for name in metric_names(rows)}
    headers, cells = [*columns, *own], zip(*columns.values(), *own.values(), strict=True)
    return Grid(headers, list(cells), range(1 if can_drop else 2, len(headers)), caption, f"{place}: {runs}{traffic}")


def metric_names(rows: Sequence[Summary]) -> list[str]:
    """Return the names of the user's own metrics in any of these rows."""
    return list(dict.fromkeys(name for row in rows for name in row.metrics))


def _metric_cells(metrics: Sequence[Metric | None]) -> list[str]:
    return numbers((it and it.mean for it in metrics), 3, (it and it.interval for it in metrics))


def _backlogs(rows: Sequence[Summary]) -> list[str]:
    spans = (row.backlog_interval if row.settled else None for row in rows)
    cells = numbers((row.mean_backlog for row in rows), 4, spans)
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
    columns = []
    for row in rows:
        delays, rates = numbers(row.flow_delays or (), 3), numbers(row.flow_throughputs or (), 3)
        columns.append([f"{delay} / {rate}" for delay, rate in itertools.zip_longest(delays, rates, fillvalue="-")])
    headers = (FLOWS_HEADER, *(row.label for row in rows))
    cells = zip(map(str, itertools.count()), *columns, strict=False)
    return Grid(headers, list(cells), range(len(headers)), f"Each flow's mean delay and throughput on {place}.")


def notes_on(rows: Sequence[Summary], slots: int) -> Iterator[str]:
    """Yield the notes on the rows of one scenario and load, most of which ran this many slots."""
    if least := rows[0].least_load:
        yield f"The true load lies {between(least, rows[0].load)}."
    if any(row.ratio is not None for row in rows):
        yield f"The ratio is a row's mean backlog ÷ that of {rows[0].baseline}, on the same arrivals."
    for row in rows:
        if row.scheduler == row.baseline and row.stability == "unstable" and len(rows) > 1:
            yield f"There are no ratios, because the baseline {row.scheduler} is unstable."
    yield from _bound_notes(rows)
    for row in (row for row in rows if row.member not in (None, row.scheduler)):
        yield f"{row.scheduler} is {row.member}" + ", as training found nothing better." * row.is_untrained
    if told := _names(row for row in rows if row.knows_rates):
        yield f"Told the mean arrival rates: {told}."
    if any(row.recording == "held out" for row in rows):
        yield "Only the last third of the recording is played, which was held out from tuning and training."
    if seen := _names(row for row in rows if row.recording == "seen"):
        yield f"Tuned or trained on the very recording that is played, and so flattered: {seen}."
    if proven := _names(row for row in rows if row.proven_stable):
        yield f"Proven to be stable at this load: {proven}."
    if searching := _names(row for row in rows if row.picker == "local"):
        yield f"Picked by local search: {searching}."
    for length in sorted({row.slots for row in rows} - {slots}):
        yield f"{_names(row for row in rows if row.slots == length)} ran {length:,} slots."
    if missing := _names(row for row in rows if row.misses_rare_events and row.mean_backlog is not None):
        yield f"The runs of {missing} meet too few of the rare outages, losses or bursts of packets."
    for row in rows:
        yield from _notes_on_row(row)
    yield from _budget_notes(rows)


def closing_notes(summaries: Sequence[Summary]) -> Iterator[str]:
    """Yield the notes that explain words and marks in any of the tables."""
    bounded = [row for row in summaries if row.mean_backlog is not None]
    # Longer runs are of no use at a load of 1 or more, unless packets are dropped.
    curable = [row for row in bounded if row.load < 1 or row.dropped_share is not None]
    unadvised = [row for row in curable if row.needed_seconds is None]
    if any(row.from_large_start for row in summaries):
        yield "* Grows from some large backlogs, though not in the runs from the scenario's own queues."
    if any(not row.settled for row in bounded):
        advice = " Try more --slots." if any(not row.settled for row in unadvised) else ""
        yield f"Not settled: the runs were too short for this row, and its figures may be far off.{advice}"
    if any(row.has_rough_ratio for row in summaries):
        yield "A ratio with a ? comes from runs that have not settled, and may be far off."
    if any(row.stability == "undecided" for row in summaries):
        advice = " Try more --slots." if any(row.stability == "undecided" for row in unadvised) else ""
        yield f"Where stability is undecided, the queues may yet grow.{advice}"
    if any(found and found.is_cut_off for row in summaries for found in (row.delay_95, row.delay_99)):
        yield "Cut off: the queues grow, or many packets still wait. A longer run could give far more."
    if any(row.dropped_share is not None for row in summaries):
        yield "With buffers or deadlines no queue can grow. Delay is that of the packets that were delivered."
    if any(row.dropped_share and row.ratio is not None for row in summaries):
        yield "Dropping packets lowers the backlog, so judge by the share dropped first, and only then by the ratio."
    yield UNITS


def _names(rows: Iterable[Summary]) -> str:
    return ", ".join(row.scheduler for row in rows)


def _bound_notes(rows: Sequence[Summary]) -> Iterator[str]:
    """Yield the note on the lower bound, unless that is too low to say anything. It is rounded down, to stay true."""
    bound, means = rows[0].backlog_bound, [row.mean_backlog for row in rows if row.mean_backlog is not None]
    if bound and bound >= _LEAST_USEFUL_BOUND * min(means, default=0) and (any(means) or not means):
        unit = 10.0 ** (math.floor(math.log10(bound)) - 3)
        yield f"No scheduler's mean backlog is below {figure(math.floor(bound / unit + 1e-6) * unit)}."


def _notes_on_row(row: Summary) -> Iterator[str]:
    name = row.scheduler
    if row.mean_rounds is not None:
        yield f"{name} took {figure(row.mean_rounds, 3)} rounds a slot on average, and {row.most_rounds} at most."
    if row.backlog_from_full is not None:
        stays = f"{name} stays near a backlog of {figure(row.backlog_from_full, 3)} when its queues start full"
        yield f"{stays}, so in the long run it may drop far more."
    if row.mean_backlog is not None and row.warm_up > _LONG_WARM_UP * row.slots:
        yield f"{name}: {row.warm_up:,} slots of warm-up are left out."
    if row.shield_share is not None:
        yield f"{name}: the shield acted in {row.shield_share:.2%} of slots."


def _budget_notes(rows: Sequence[Summary]) -> Iterator[str]:
    """Yield a note that says how long the rows would take for which the time ran out."""
    if wanting := [row for row in rows if row.needed_seconds is not None]:
        slots, seconds = max(row.needed_slots or 0 for row in wanting), max(row.needed_seconds or 0 for row in wanting)
        duration = f"{seconds / 3600:,.1f} hours" if seconds >= 7200 else f"{math.ceil(seconds / 60)} minutes"
        duration = f"{seconds:.0f} s" if seconds < 120 else duration
        yield (
            f"The time ran out for {_names(wanting)}. A verdict and a mean to quote need runs of {slots:,} slots or "
            f"more. Allow about {duration} of one core: give --seconds {seconds:.0f}."
        )


def numbers(
    values: Iterable[float | None], digits: int, intervals: Iterable[Interval] = (), unit: str = ""
) -> list[str]:
    """Format a column of numbers with the same decimals, so that the smallest has this many significant digits.

    An interval is added as "± margin", or by its two ends if clipping has made it asymmetric. None becomes "-".
    """
    values = list(values)
    spans = list(intervals) or [None] * len(values)
    sizes = [abs(value) for value in values if value and math.isfinite(value)] or [1.0]
    margins = [(high - low) / 2 for low, high in filter(None, spans) if high > low]
    decimals = max(_decimals_for(min(sizes), digits), 0)
    decimals = min(max([decimals, *(_decimals_for(margin, 1) for margin in margins)]), decimals + _EXTRA_DECIMALS)
    is_fixed = min(sizes) >= _SMALLEST and max(sizes) < min(_LARGEST, _WIDEST_FACTOR * min(sizes))

    def text(value: float, significant: int = digits) -> str:
        return (f"{value:,.{decimals}f}" if is_fixed else figure(value, significant)) + unit

    def cell(value: float, span: Interval) -> str:
        if span is None:
            return text(value)
        if math.isclose(value - span[0], span[1] - value, rel_tol=1e-3, abs_tol=1e-12 * abs(value)):
            return f"{text(value)} ± {text((span[1] - span[0]) / 2, 2)}"
        return f"{text(value)} ({text(span[0])} to {text(span[1])})"

    return ["-" if value is None else cell(value, span) for value, span in zip(values, spans, strict=True)]


def _decimals_for(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(value) + 1e-9)
