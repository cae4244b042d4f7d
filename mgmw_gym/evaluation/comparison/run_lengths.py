"""Choosing the lengths of a comparison's runs at one load, within a budget of time.

1. Every row makes short calibration runs, and gets its verdict on stability. An unstable row needs nothing longer.
2. A row that has not settled repeats them, at the length that their correlation suggests.
3. The measured runs are then made once. They are long enough to settle, and for a narrow interval of the ratio.

No choice depends on a measured run, so a lucky interval cannot end the runs early (Stein's two-stage procedure). Times
are estimates from `schedulers.costs`, and no clock is read, so a command gives the same results every time.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.evaluation.comparison.calibration import is_replay, stretch_in_correlation_times
from mgmw_gym.evaluation.comparison.cases import Case, Preview
from mgmw_gym.model import Scenario
from mgmw_gym.simulation.run import BLOCKS
from mgmw_gym.simulation.stability import MIN_SLOTS, STARTS

SECONDS = 120.0  # the default budget for one load, in the time of one core

# Shares of the budget
_FIRST_ROUND = 0.25  # for the first calibration runs and the verdicts
_FIRST_ROUND_AT_MOST = 0.6  # they may take this much, if less would leave no time for a verdict
_BLIND_TRY = 0.25  # for one row's longer runs, if nothing says how long they need to be
_SLOW_ROWS = 0.5  # for all the rows that are too slow to keep up with the others

_MOST_FIRST_SLOTS = 200_000
_FEWEST_SLOTS = 100
_LEAST_LENGTHENING = 1.4  # calibration runs are not repeated unless they can be longer by this factor,
_LEAST_SHARE_OF_NEED = 0.7  # and reach this share of the length that they seem to need
_EQUAL_LENGTHS_FACTOR = 1.5  # the measured runs may take this many times as long so that their lengths are equal
_BUDGET_MARGIN = 1.5  # the budget that is advised to a user is this many times the estimate
_LENGTHS = [int(digits * 10**power) for power in range(1, 12) for digits in (10, 15, 20, 30, 40, 50, 70)]

_MAX_SEARCH_STEPS = 2.5e9  # of the exact picker, for one row's verdict: about 25 seconds
_MAX_EDGES_WITHOUT_STEP_LIMIT = 64

# A scheduler gets shorter runs of its own if its slot takes longer than both of these.
_SLOW_SECONDS = 4e-4
_SLOW_FACTOR = 10  # times the slot of the quickest scheduler

# Estimating from calibration runs how long a row's runs must be
WIDTH = 0.06  # the interval of a ratio should be narrower than this share of the ratio
_WIDTH_CONFIDENCE = 0.995  # the width varies by chance, and should be below that with this probability
_AIMED_CORRELATION = 0.2  # safely below the correlation at which runs count as settled
_MOST_CORRELATION = 0.9  # above this, the correlation says little about the length that is needed
_BLIND_LENGTHENING = 10  # the factor by which runs are then lengthened
_STRETCHES_PER_BATCH = 8  # a run that has settled is cut into batches so long that they are nearly independent


class Round(NamedTuple):
    """Runs of one length for each seed of one row."""

    case: Case
    slots: int
    starts: int  # the runs from long queues, for each seed

    @property
    def seconds(self) -> float:
        return self.case.seconds_per_slot * self.slots * (1 + self.starts)


class Planner:
    """Plans the runs of the rows at one load. `baseline` is one of the `cases`, or None."""

    def __init__(self, cases: Sequence[Case], baseline: Case | None, seconds: float) -> None:
        self._cases, self._baseline, self._seconds, self._spent = cases, baseline, seconds, 0.0
        self._scenario, self._starts = cases[0].subject.scenario, math.ceil(STARTS / cases[0].seeds)
        self._lengths: dict[Case, int] = {}  # of the measured runs, as planned so far
        self._wanted: dict[Case, int] = {}  # for the rows that the budget has cut short
        self._unjudged: list[Case] = []  # the rows for whose runs from long queues there was no time,
        self._verdict_seconds = 0.0  # and the time that those would have taken

    def next_previews(self) -> list[Round]:
        """Return the next calibration runs to make, or none if the measured runs should follow."""
        rounds = self._longer_previews() if self._lengths else self._first_previews()
        self._spent += sum(each.seconds for each in rounds)
        return rounds

    def measured_runs(self) -> list[Round]:
        """Return the measured runs. The baseline has runs of every length that another row has."""
        live, base = [case for case in self._cases if not case.grows], self._baseline
        if live and not is_replay(self._scenario, min(self._lengths.values())):
            if base in live and base.settled:
                self._lengthen_for_precision([case for case in live if case.settled and case is not base], base)
            self._equalise(live)
        for case, slots in self._lengths.items():
            case.slots = slots
        return [Round(case, slots, 0) for case, slots in self._with_baseline(self._lengths)]

    def needs(self) -> dict[Case, tuple[int, float]]:
        """Return the slots and the budget that each row needs, if it was cut short. One budget is enough for all."""
        wanted = {case: slots for case, slots in self._wanted.items() if slots > self._lengths[case]}
        wanted = {case: max(MIN_SLOTS, self._lengths[case]) for case in self._unjudged} | wanted
        if not (wanted := {case: slots for case, slots in wanted.items() if not case.grows}):
            return {}
        previews = sum(case.seconds_per_slot * slots for case, slots in wanted.items() if not case.settled)
        seconds = self._spent + previews + self._measuring_seconds(self._lengths | wanted)
        seconds = max(_BUDGET_MARGIN * seconds, self._verdict_seconds / _FIRST_ROUND_AT_MOST, 2 * self._seconds)
        # Lengths are round numbers from 100 on, and so these seconds are round numbers from 1 on.
        return {case: (slots, float(math.ceil(_round_up(100 * seconds) / 100))) for case, slots in wanted.items()}

    def _first_previews(self) -> list[Round]:
        """All rows get the same length, so that they see the same traffic, unless one is too slow to keep up."""
        cheapest = min(case.seconds_per_slot for case in self._cases)
        limit = max(self._cases[0].seeds * _SLOW_SECONDS, _SLOW_FACTOR * cheapest)
        slow = [case for case in self._cases if case.seconds_per_slot > limit]
        others = [case for case in self._cases if case not in slow]
        rounds = self._first_round(others, self._seconds * (1 - _SLOW_ROWS if slow else 1))
        for case in slow:
            rounds += self._first_round([case], self._seconds * _SLOW_ROWS / len(slow))
        self._lengths = {each.case: each.slots for each in rounds}
        return rounds

    def _first_round(self, cases: Sequence[Case], seconds: float) -> list[Round]:
        rounds = [Round(case, 1, self._starts_for(case)) for case in cases]
        per_slot = sum(each.seconds for each in rounds)
        slots = max(_FIRST_ROUND * seconds / per_slot, MIN_SLOTS)
        if per_slot * slots > _FIRST_ROUND_AT_MOST * seconds:
            self._verdict_seconds += per_slot * slots * self._seconds / seconds
            self._unjudged += [each.case for each in rounds if each.starts]
            rounds = [each._replace(starts=0) for each in rounds]
            slots = _FIRST_ROUND * seconds / sum(each.seconds for each in rounds)
        slots = self._whole_passes(_round_down(min(slots, _MOST_FIRST_SLOTS)))
        return [each._replace(slots=slots) for each in rounds]

    def _longer_previews(self) -> list[Round]:
        """Lengthen the rows that have not settled: the baseline first, and then those that need the least time."""
        needs = {
            case: slots_to_settle(case)
            for case in self._cases
            if not (case.grows or case.settled or is_replay(self._scenario, case.calibrated_slots))
        }
        rounds: list[Round] = []
        for case in sorted(needs, key=lambda it: (it is not self._baseline, it.seconds_per_slot * needs[it].slots)):
            need, is_known = needs[case]
            self._wanted[case] = wanted = _round_up(need)
            least = max(_LEAST_LENGTHENING * case.calibrated_slots, _LEAST_SHARE_OF_NEED * need * is_known)
            planned = sum(each.seconds for each in rounds) + self._measuring_seconds(self._lengths)
            limit = self._seconds - self._spent - planned
            for slots in (it for it in reversed(_LENGTHS) if least <= it <= wanted):
                longer = Round(case, self._whole_passes(slots), 0)
                extra = self._measuring_seconds(self._lengths | {case: longer.slots}) + longer.seconds
                extra -= self._measuring_seconds(self._lengths)
                if extra > (limit if is_known else min(limit, _BLIND_TRY * self._seconds)):
                    continue
                # An undecided row gets another verdict too, if there is time.
                with_verdict = longer._replace(starts=self._starts_for(case) * (case.stability == "undecided"))
                is_affordable = extra + with_verdict.seconds <= min(limit, _BLIND_TRY * self._seconds)
                rounds.append(with_verdict if is_affordable else longer)
                self._lengths[case] = longer.slots
                del self._wanted[case]
                break
        return rounds

    def _lengthen_for_precision(self, cases: Sequence[Case], baseline: Case) -> None:
        """Give each of these rows the length that makes its ratio precise, or as much of it as the budget allows."""
        needs = {case: max(slots_for_precision(case, baseline), baseline.calibrated_slots) for case in cases}
        for case in sorted(cases, key=lambda it: it.seconds_per_slot * needs[it]):
            if needs[case] <= self._lengths[case]:
                continue
            self._wanted[case] = wanted = _round_up(needs[case])
            for slots in (it for it in reversed(_LENGTHS) if self._lengths[case] < it <= wanted):
                if self._fits(lengths := self._lengths | {case: self._whole_passes(slots)}):
                    self._lengths = lengths
                    break

    def _equalise(self, cases: Sequence[Case]) -> None:
        """Lengthen the shorter runs to a length that another row has, as far as that takes little more time."""
        most = _EQUAL_LENGTHS_FACTOR * self._measuring_seconds(self._lengths)
        for slots in sorted({self._lengths[case] for case in cases}, reverse=True):
            lengths = self._lengths | {case: max(slots, self._lengths[case]) for case in cases}
            if self._fits(lengths) and self._measuring_seconds(lengths) <= most:
                self._lengths = lengths
                return

    def _fits(self, lengths: Mapping[Case, int]) -> bool:
        return self._spent + self._measuring_seconds(lengths) <= self._seconds

    def _measuring_seconds(self, lengths: Mapping[Case, int]) -> float:
        """The time for measured runs of these lengths. Counting drops or delays takes a second run."""
        runs = 1 + (self._scenario.compiled.can_drop or self._cases[0].subject.delays)
        return runs * sum(case.seconds_per_slot * slots for case, slots in self._with_baseline(lengths))

    def _with_baseline(self, lengths: Mapping[Case, int]) -> list[tuple[Case, int]]:
        """Return the rows with their lengths, and the baseline with each further length that it needs for the pairs.

        A baseline that is too slow for the other rows' first runs is not paired with them.
        """
        base, found = self._baseline, list(lengths.items())
        if base is None or base.grows:
            return found
        paired = [case for case in lengths if not case.grows and min(case.previews) <= min(base.previews)]
        return found + [(base, slots) for slots in sorted({lengths[case] for case in paired} - {lengths[base]})]

    def _starts_for(self, case: Case) -> int:
        return 0 if case.subject.is_proven_stable or self._scenario.compiled.can_drop else self._starts

    def _whole_passes(self, slots: int) -> int:
        """Round `slots` up, so that any recorded trace is played a whole number of times."""
        return math.ceil(slots / self._scenario.compiled.period) * self._scenario.compiled.period


def most_steps(scenario: Scenario, seeds: int) -> float:
    """Return the limit on the exact picker's search steps for one seed's verdict. A small network has none."""
    is_large = len(scenario.network.edges) > _MAX_EDGES_WITHOUT_STEP_LIMIT
    return _MAX_SEARCH_STEPS / seeds if is_large else math.inf


def _round_up(value: float) -> int:
    return _LENGTHS[min(int(np.searchsorted(_LENGTHS, value)), len(_LENGTHS) - 1)]


def _round_down(value: float) -> int:
    return max(length for length in _LENGTHS if length <= max(value, _FEWEST_SLOTS))


class SettlingLength(NamedTuple):
    """The length at which a row's runs should settle."""

    slots: float
    is_known: bool  # if not, `slots` is only the next length to try


def slots_to_settle(case: Case) -> SettlingLength:
    """Estimate the length that a row needs, whose latest calibration runs have not settled."""
    correlation, slots = float(np.mean(case.correlations)), case.calibrated_slots
    if correlation > _MOST_CORRELATION:
        return SettlingLength(_BLIND_LENGTHENING * slots, is_known=False)
    factor = stretch_in_correlation_times(_AIMED_CORRELATION) / stretch_in_correlation_times(correlation)
    # A correlation of 1 means that a warm-up did not end, or that a queue still rose.
    return SettlingLength(max(factor, 2 * (max(case.correlations) == 1)) * slots, is_known=True)


def slots_for_precision(case: Case, baseline: Case) -> float:
    """Estimate the length at which the interval of a row's ratio is narrower than `WIDTH`. Both rows have settled.

    Each row's spread comes from its longest calibration runs, and their correlation from the longest that they share.
    """
    from scipy.special import chdtri, stdtrit

    pair = case, baseline
    if (freedom := case.seeds - 1) == 0 or not all(each.latest[0].calibration.backlogs for each in pair):
        return 0.0
    own, base = (_spread(each.latest) for each in pair)
    shared = max(case.previews.keys() & baseline.previews.keys(), default=0)
    correlation = _correlation(case.previews[shared], baseline.previews[shared]) if shared else 0
    variance = own**2 + base**2 - 2 * own * base * correlation
    widest = 2 * stdtrit(freedom, 0.975) * math.sqrt(chdtri(freedom, 1 - _WIDTH_CONFIDENCE) / freedom)
    warm_up = max(it.calibration.cut * it.calibration.slots / BLOCKS for each in pair for it in each.latest)
    return float(warm_up + variance / case.seeds * (widest / WIDTH) ** 2)


def _spread(previews: list[Preview]) -> float:
    """Return the standard deviation of a run's mean backlog as a share of that mean, times √slots."""
    means = _batch_means(previews, max(it.calibration.cut for it in previews))
    batch_slots = previews[0].calibration.slots * _STRETCHES_PER_BATCH / BLOCKS
    return float(means.std(ddof=1) / (means.mean() or 1) * math.sqrt(batch_slots))


def _correlation(first: list[Preview], second: list[Preview]) -> float:
    """Return the correlation of two rows' backlogs on the same arrivals."""
    cut = max(it.calibration.cut for it in first + second)
    mine, theirs = _batch_means(first, cut), _batch_means(second, cut)
    is_constant = len(mine) < 2 or not (mine.std() and theirs.std())
    return 0.0 if is_constant else float(np.corrcoef(mine, theirs)[0, 1])


def _batch_means(previews: list[Preview], cut: int) -> Floats:
    """Return the mean backlogs in batches of stretches, of all seeds, without the first `cut` stretches of each."""
    backlogs = np.array([preview.calibration.backlogs for preview in previews])
    kept = (backlogs.shape[1] - cut) // _STRETCHES_PER_BATCH * _STRETCHES_PER_BATCH
    return backlogs[:, backlogs.shape[1] - kept :].reshape(-1, _STRETCHES_PER_BATCH).mean(axis=1)
