"""The search over loads and kinds of traffic. Loads are whole percents here.

It saves work in three ways. A kind that is stable at one load counts as stable at all lower ones. The likeliest kinds
go first, so the others are tried at one load only. And a verdict that is needed to be "stable" ends as soon as it
cannot be.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mgmw_gym.evaluation.efficiency.directions import REFINED_DIRECTIONS, worst_directions
from mgmw_gym.evaluation.efficiency.hard_traffic import (
    Adversary,
    Bounds,
    Candidate,
    Family,
    adversaries,
    known_directions,
)
from mgmw_gym.evaluation.efficiency.results import Efficiency, Trial
from mgmw_gym.evaluation.lineup import knows_rates, stands_for
from mgmw_gym.evaluation.running.sweeps import Job, Procedure
from mgmw_gym.model import Scenario
from mgmw_gym.schedulers import Shield
from mgmw_gym.schedulers.base import AnyScheduler, picker_of
from mgmw_gym.simulation.proven import is_throughput_optimal
from mgmw_gym.simulation.stability import STARTS, Stability

_HIGHEST = 99  # the greatest load that is tried
_NARROW = 2  # if at most this many loads lie inside the bracket, new kinds are first tried at the highest
_STEPS_ABOVE_LOW = (1, 2, 3, 5, 8, 15, 30, 99)  # where to look for an unstable load above the stable one

# For the estimate of the time left: the share of the work that is usually done at the end of each stage, and the share
# of what is left of a stage that one round of verdicts takes
_DONE_AFTER = {"witnesses": 0.05, "adversaries": 0.2, "known directions": 0.5, "refining": 0.55}
_DONE_AFTER |= {"refined directions": 0.8, "high": 1.0, "end": 1.0}
_ROUND_SHARE = 0.15

# Fewer runs from long queues than usual are made
_STARTS_TO_SCREEN = 4  # where growth would only lower `high`, and its absence is not taken for stability;
_STARTS_IF_OPTIMAL = 2  # and for a throughput-optimal scheduler, which has no rare start from which it diverges.


class Search:
    """One measurement of the efficiency ratio, as a procedure.

    `bounds` come from `find_bounds`. `report` gets the fields of `Interim` from `low` to `done`, when they change.
    """

    def __init__(self, candidate: Candidate, bounds: Bounds, report: Callable[..., None] | None = None) -> None:
        self._candidate, self._bounds, self._report = candidate, bounds, report
        self._is_optimal = is_throughput_optimal(candidate.scheduler, candidate.scenario)
        self._kinds: dict[str, Family] = {}
        self._verdicts: dict[tuple[str, int], Stability] = {}
        self._growth_starts: dict[tuple[str, int], int] = {}  # the runs from long queues in which growth was sought
        self._low, self._limiting = _HIGHEST, list[str]()  # the kind that set `_low`, if any
        self._covered: tuple[int, int] | None = None  # a load, and how many kinds are all stable at it
        self._all_kinds, self._reported = 0, tuple[Any, ...]()
        self._done = self._done_after_stage = 0.0  # shares of the work

    def run(self) -> Procedure[Efficiency]:
        """Make the measurement."""
        candidate, first = self._candidate, adversaries(self._candidate.scenario, self._bounds)
        directions = known_directions(candidate.scenario, self._bounds)
        self._all_kinds = len(first) + len(directions) + REFINED_DIRECTIONS
        self._begin("witnesses")
        yield from self._try_witnesses(first)
        self._begin("adversaries")
        yield from self._add(first)
        self._begin("known directions")
        yield from self._add(dict(zip(directions, (yield list(map(Job, directions.values()))), strict=True)))
        self._begin("refining")
        refined = yield from worst_directions(candidate)
        self._begin("refined directions")
        yield from self._add({f"refined direction {rank}": kind for rank, kind in enumerate(refined, 1)})
        self._begin("high")
        yield from self._lower_high()
        guaranteed, shares = (yield from self._guaranteed_load()), []
        if isinstance(candidate.scheduler, Shield) and self._low:
            load = self._low / 100
            shares = yield [Job(functools.partial(candidate.shield_share, it, load)) for it in self._kinds.values()]
        self._begin("end")
        return self._result(guaranteed, max(shares, default=None))

    def _begin(self, stage: str) -> None:
        self._done, self._done_after_stage = self._done_after_stage, _DONE_AFTER[stage]
        self._report_changes()

    @property
    def _high(self) -> int:
        return min((percent for (_, percent), it in self._verdicts.items() if it == "unstable"), default=100)

    def _try_witnesses(self, kinds: Mapping[str, Adversary]) -> Procedure[None]:
        """Keep `_low` below the value of each witness whose adversary makes this scheduler unstable.

        Under that traffic the queues grow at any load above the value, even if too slowly for a run to show it.
        """
        self._kinds |= kinds
        slots = self._candidate.slots
        percents = {name: min(math.ceil(100 * kind.visible_load(slots)), _HIGHEST) for name, kind in kinds.items()}
        yield from self._judge(percents.items(), growth_starts=STARTS)
        for name, percent in percents.items():
            limit = min(math.floor(100 * kinds[name].witness.value + 1e-7), percent - 1)
            if self._verdicts[name, percent] == "unstable" and limit < self._low:
                self._low, self._limiting = limit, [name]

    def _add(self, kinds: Mapping[str, Family]) -> Procedure[None]:
        """Add kinds of traffic, and lower `_low` until all kinds are stable at it."""
        self._kinds |= kinds
        if self._covered and 0 < self._high - 1 - self._low <= _NARROW:
            # Most are stable there too, and one verdict then shows that they can lower neither end of the bracket.
            yield from self._judge((name, self._high - 1) for name in kinds)
        while self._low:
            yield from self._judge((name, self._low) for name in self._kinds if not self._is_stable(name, self._low))
            if not (failed := [name for name in self._kinds if not self._is_stable(name, self._low)]):
                break
            worst = min(failed, key=lambda name: self._verdicts[name, self._low] != "unstable")
            self._low, self._limiting = (yield from self._last_stable(worst, self._low)), [worst]
        self._covered = (self._low, len(self._kinds)) if self._kinds else None
        self._report_changes()

    def _last_stable(self, name: str, failing: int) -> Procedure[int]:
        """Return the greatest load below `failing` at which this kind is stable, or 0, by bisection.

        A verdict of "stable" takes the most runs, so the search steps down from `failing` in steps that start small.
        """
        step = 1
        while (stable := max(failing - step, 0)) and not (yield from self._proves_stable(name, stable)):
            failing, step = stable, 2 * step
        while failing - stable > 1:
            middle = (stable + failing) // 2
            stable, failing = (middle, failing) if (yield from self._proves_stable(name, middle)) else (stable, middle)
        return stable

    def _lower_high(self) -> Procedure[None]:
        """Look for unstable loads between `_low` and `_high`.

        Growth shows best at the highest of those, so a kind is tried at lower ones only if it is unstable there.
        """
        if self._low + 1 < self._high:
            yield from self._judge([(name, self._low + 1) for name in self._limiting], growth_starts=STARTS)
        while (top := self._high - 1) > self._low:
            yield from self._judge([(name, top) for name in self._limiting], growth_starts=STARTS)
            if self._high > top:
                unsure = [(name, top) for name in self._kinds if not self._is_stable(name, top)]
                yield from self._judge(unsure, growth_starts=_STARTS_TO_SCREEN)
            if self._high > top:
                return
            self._limiting = [next(name for name in self._kinds if self._verdicts.get((name, top)) == "unstable")]
            for step in _STEPS_ABOVE_LOW:
                if self._low + step < self._high:
                    yield from self._judge([(self._limiting[0], self._low + step)], growth_starts=STARTS)

    def _guaranteed_load(self) -> Procedure[int]:
        """Return the greatest true load, up to `_low`, at which all kinds are stable.

        Where a load is known only as a bracket, the true one may be lower. So the kind is also tried with its lower
        end scaled to `_low`.
        """
        guaranteed = low = self._low
        shares = {name: kind.least_share(low / 100) for name, kind in self._kinds.items()} if low else {}
        higher = {name: math.ceil(low / share) for name, share in shares.items() if share < 1}
        yield from self._judge(it for it in higher.items() if it[1] <= _HIGHEST and not self._is_stable(*it))
        for name, percent in higher.items():
            guaranteed = min(guaranteed, low if self._is_stable(name, percent) else math.floor(low * shares[name]))
        return guaranteed

    def _is_stable(self, name: str, percent: int) -> bool:
        """Whether this kind was stable at this load or a higher one, and has had no other verdict up to there."""
        verdicts = sorted((load, it) for (kind, load), it in self._verdicts.items() if kind == name and load >= percent)
        return bool(verdicts) and verdicts[0][1] == "stable"

    def _proves_stable(self, name: str, percent: int) -> Procedure[bool]:
        if not self._is_stable(name, percent):
            yield from self._judge([(name, percent)])
        return self._is_stable(name, percent)

    def _judge(self, trials: Iterable[tuple[str, int]], growth_starts: int = 0) -> Procedure[None]:
        """Get the verdicts on these kinds at these loads, unless they are known.

        With `growth_starts`, that many runs from long queues look for growth, even once the verdict cannot be "stable".
        """
        needed = _STARTS_IF_OPTIMAL if self._is_optimal else STARTS  # for a verdict of "stable"
        starts = min(growth_starts or needed, needed)
        unsure = (trial for trial in trials if self._verdicts.get(trial, "undecided") == "undecided")
        new = [trial for trial in unsure if growth_starts > self._growth_starts.get(trial, -1)]
        judge = functools.partial(self._candidate.verdict, starts=starts, seeks_growth=growth_starts > 0)
        found = yield [self._candidate.job(judge, self._kinds[name], percent / 100) for name, percent in new]
        for trial, verdict in zip(new, found, strict=True):
            if verdict != "stable" or starts == needed:  # fewer runs are not enough for "stable"
                self._verdicts[trial] = verdict
                self._growth_starts[trial] = growth_starts
        self._done += bool(new) * _ROUND_SHARE * (self._done_after_stage - self._done)
        self._report_changes()

    def _report_changes(self) -> None:
        low, kinds = self._covered if self._covered and self._covered[0] < self._high else (None, 0)
        state: Any = (None if low is None else low / 100, self._high / 100, kinds, self._all_kinds, self._done)
        if self._report and state != self._reported:
            self._report(*state)
        self._reported = state

    def _result(self, guaranteed: int, shield_share: float | None) -> Efficiency:
        trials = tuple(Trial(name, percent / 100, verdict) for (name, percent), verdict in self._verdicts.items())
        worst = min((trial for trial in trials if trial.stability == "unstable"), key=lambda it: it.load, default=None)
        traffic = worst and dataclasses.replace(
            self._kinds[worst.traffic](worst.load),
            name=self._candidate.scenario.name,
            description=f"Found unstable at load {worst.load:g}: {worst.traffic}",
        )
        return Efficiency(
            low=guaranteed / 100,
            high=self._high / 100,
            broken_by=worst.traffic if worst else None,
            slots=self._candidate.slots,
            shield_share=shield_share,
            traffic=traffic or None,
            trials=trials,
            nominal_low=None if guaranteed == self._low else self._low / 100,
            **known_fields(self._candidate.scheduler, self._candidate.scenario),
        )


def known_fields(scheduler: AnyScheduler, scenario: Scenario) -> dict[str, Any]:
    """Return the fields of `Efficiency` that need no run."""
    return {
        "picker": picker_of(scheduler),
        "proven_optimal": is_throughput_optimal(scheduler, scenario),
        "stands_for": stands_for(scheduler),
        "knows_rates": knows_rates(scheduler),
    }
