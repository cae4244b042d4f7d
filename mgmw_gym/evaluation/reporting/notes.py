"""The notes under the tables of a comparison."""

import math
from collections.abc import Iterable, Iterator, Sequence

from mgmw_gym.evaluation.comparisons.summary import Summary
from mgmw_gym.support.wording import between, figure

UNITS = "Backlog in packets, delay in slots, throughput in packets per slot."  # the last line of every report
_LEAST_USEFUL_BOUND = 0.25  # a lower bound is shown only if it is this share of the least measured backlog, or more
_LONG_WARM_UP = 0.05  # a warm-up is mentioned if it took more than this share of the run


def notes_on(rows: Sequence[Summary], slots: int) -> Iterator[str]:
    """Yield the notes on the rows of one scenario and load, most of which ran this many slots."""
    if least := rows[0].least_load:
        yield f"The true load lies {between(least, rows[0].load)}."
    if any(row.ratio is not None for row in rows):
        yield f"The ratio is a row's mean backlog ÷ that of {rows[0].baseline}, on the same arrivals."
    yield from (
        f"There are no ratios, because the baseline {row.scheduler} is unstable."
        for row in rows
        if row.scheduler == row.baseline and row.stability == "unstable" and len(rows) > 1
    )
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
    # Longer runs are of no use at a load of 1 or more, unless packets are dropped.
    curable = [
        row for row in summaries if row.mean_backlog is not None and (row.load < 1 or row.dropped_share is not None)
    ]
    unadvised = [row for row in curable if row.needed_seconds is None]
    if any(row.from_large_start for row in summaries):
        yield "* Grows from some large backlogs, though not in the runs from the scenario's own queues."
    if any(row.mean_backlog is not None and not row.settled for row in summaries):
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
        yield (
            f"{name} stays near a backlog of {figure(row.backlog_from_full, 3)} when its queues start full, so in the "
            "long run it may drop far more."
        )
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
