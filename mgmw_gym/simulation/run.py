"""The slot loop."""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._checks import Floats, InputError, show
from mgmw_gym._jit import bind, inline, kernel
from mgmw_gym.network.feasibility import admit, explain_fault
from mgmw_gym.network.tables import Workspace, new_workspace
from mgmw_gym.network.variable import follow_capacities
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import Shield
from mgmw_gym.schedulers.base import AnyScheduler, compiles, decide, extras_for
from mgmw_gym.schedulers.memory import restart
from mgmw_gym.simulation.slot import Model, State, begin_slot, build_model, end_slot, new_states, start, state_of, tune

BLOCKS = 64
_SECONDS_PER_CALL = 0.05  # Python handles Ctrl-C only between kernel calls


class InfeasibleError(InputError):
    """A scheduler returned something that is not a feasible vector of rates."""


class Course(NamedTuple):
    """How a run went, in up to `BLOCKS` stretches of equal length."""

    ends: Floats  # slots run by the end of each stretch
    backlogs: Floats  # the mean over each stretch
    queues: Floats  # (stretches, queues) likewise
    served: Floats  # (stretches, sources) packets delivered per slot
    early: Floats  # (queues,) after a quarter of the run
    last: Floats  # (queues,) at its end

    @property
    def lengths(self) -> Floats:
        return np.diff(self.ends, prepend=0)


class _Totals(NamedTuple):
    arrived: Floats  # (sources,)
    served: Floats  # (sources,)
    just_served: Floats  # (sources,) in the last slot
    waited: Floats  # (queues,) each queue after service, summed over the slots of the current stretch
    backlog: Floats  # (1,) likewise


def check_run(scenario: Scenario, scheduler: AnyScheduler) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario, such as load_scenario('star'), not {show(scenario)}.")
    if not callable(scheduler) or isinstance(scheduler, type):
        raise InputError(f"A scheduler maps queues to rates, as MGMW(network) does; {show(scheduler)} does not.")


class Run:
    """One scheduler on one scenario, in memory that does not depend on the number of slots."""

    def __init__(
        self, scenario: Scenario, scheduler: AnyScheduler, seed: int | np.random.Generator, queues: Any = None
    ) -> None:
        generator = np.random.default_rng(seed)
        self.scenario, self.slots, self.seconds = scenario, 0, 0.0
        self._model, self._states = build_model(scenario), new_states(scenario, 1)
        self._work = new_workspace(self._model.tables)
        self.queues = self._states.queues[0]
        start(self._model, self._states, 0, generator, scenario, queues)
        self.totals = _Totals._make(map(np.zeros, [len(scenario.traffic.rates)] * 3 + [len(self.queues), 1]))
        arguments = (self._model, self._states, self._work, self.totals)
        plan = scheduler._plan(generator) if compiles(scheduler, scenario.network) else None  # type: ignore[attr-defined]
        if plan is None:
            restart(scheduler, seed if isinstance(seed, int) else int(generator.integers(2**31)))
        self._acted = (scheduler._acted if plan is None else plan.acted) if isinstance(scheduler, Shield) else None
        self._acted_before = 0.0 if self._acted is None else self._acted[0]
        self._advance = self._calling(scheduler, arguments) if plan is None else self._compiled(plan, arguments)

    def follow(self, slots: int) -> Course:
        """Run this many more slots."""
        ends = np.unique(np.arange(BLOCKS + 1) * slots // BLOCKS)
        lengths, totals, early = np.diff(ends), self.totals, self.queues.copy()
        backlogs, queues = np.zeros(len(lengths)), np.zeros((len(lengths), len(early)))
        served = np.tile(totals.served, (len(ends), 1))
        began = time.perf_counter()
        for stretch, length in enumerate(lengths.tolist()):
            if stretch == len(lengths) // 4:
                early = self.queues.copy()
            totals.backlog[0] = totals.waited[:] = 0
            self._advance(length)
            backlogs[stretch], queues[stretch], served[stretch + 1] = totals.backlog[0], totals.waited, totals.served
        self.seconds += time.perf_counter() - began
        queues, served = queues / lengths[:, None], np.diff(served, axis=0) / lengths[:, None]
        return Course(ends[1:].astype(float), backlogs / lengths, queues, served, early, self.queues.copy())

    @property
    def shield_share(self) -> float | None:
        return None if self._acted is None else float((self._acted[0] - self._acted_before) / self.slots)

    def _compiled(self, plan: Any, arguments: tuple[Any, ...]) -> Callable[[int], None]:
        count, stride = np.zeros(1, np.int64), 64
        run_slots = bind(_run_slots, plan, *arguments, count)

        def advance(slots: int) -> None:
            nonlocal stride
            while slots:
                count[0] = length = min(slots, stride)
                began = time.perf_counter()
                run_slots()
                stride = 1 + int(length * _SECONDS_PER_CALL / max(time.perf_counter() - began, 1e-6))
                slots -= length
                self.slots += length

        return advance

    def _calling(self, scheduler: AnyScheduler, arguments: tuple[Any, ...]) -> Callable[[int], None]:
        scenario, pressures = self.scenario, self._states.pressures[0]
        offered = {"capacities": self._states.capacities[0]} if scenario.fading else {}
        offered |= {"flow_queues": self.queues} if scenario.flows else {}
        extras = extras_for(scheduler, offered, scenario.network)
        # A scheduler that is blind to fading answers for the network's own capacities, and is checked against those.
        is_blind = "capacities" in offered and "capacities" not in extras
        checked, rates = scenario.network._workspace() if is_blind else self._work, np.zeros_like(pressures)
        begin, end = bind(_begin, *arguments), bind(_end, *arguments, checked, is_blind, rates)

        def advance(slots: int) -> None:
            for _ in itertools.repeat(None, slots):
                begin()
                answer = scheduler(pressures.copy(), **{name: values.copy() for name, values in extras.items()})
                rates[:] = self._as_vector(answer)
                if (edge := end()) >= 0:
                    why = explain_fault(scenario.network.edges, self._model.tables, checked, rates, edge)
                    raise InfeasibleError(f"In slot {self.slots} the scheduler's rates are infeasible: {why}.")
                self.slots += 1

        return advance

    def _as_vector(self, answer: Any) -> Floats:
        edges = len(self.scenario.network.edges)
        try:
            rates = np.asarray(answer, dtype=np.float64)
            if rates.shape == (edges,):
                return rates
        except (TypeError, ValueError):
            pass
        raise InfeasibleError(
            f"In slot {self.slots} the scheduler returned {show(answer)}, not a rate for each of the {edges} edges."
        )


@inline
def _end_and_count(model: Model, state: State, work: Workspace, totals: _Totals) -> None:
    totals.backlog[0] += end_slot(model, state, work, totals.just_served)
    for source in range(len(totals.arrived)):
        totals.arrived[source] += state.arrivals[source]
        totals.served[source] += totals.just_served[source]
    for queue in range(len(state.queues)):
        totals.waited[queue] += state.queues[queue]


@kernel
def _run_slots(plan: Any, model: Model, states: State, work: Workspace, totals: _Totals, count: Any) -> None:
    state = state_of(states, 0)
    for _ in range(count[0]):
        begin_slot(model, state)
        tune(model, state, work)
        decide(plan, model.tables, work, state.pressures)
        _end_and_count(model, state, work, totals)


@kernel
def _begin(model: Model, states: State, work: Workspace, totals: _Totals) -> None:
    begin_slot(model, state_of(states, 0))
    tune(model, state_of(states, 0), work)


@kernel
def _end(
    model: Model, states: State, work: Workspace, totals: _Totals, checked: Workspace, is_blind: bool, rates: Floats
) -> int:
    fault = admit(model.tables, checked, rates)
    if fault < 0:
        if is_blind:
            follow_capacities(model.tables, work, checked.rates)
        _end_and_count(model, state_of(states, 0), work, totals)
    return fault
