"""The slot loop."""

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.compile.calls import Call, in_sequence, run
from mgmw_gym._support.compile.user_jit import with_current_values
from mgmw_gym._support.labels import in_order
from mgmw_gym.model import Scenario
from mgmw_gym.model.packets.delays import DelayHistogram
from mgmw_gym.model.scenario import Copies
from mgmw_gym.model.sinr.chosen_powers import attached_powers
from mgmw_gym.model.slot import Routing, Slot, slot_of
from mgmw_gym.model.tables import copy
from mgmw_gym.pickers.distributed import RoundsUsed, rounds_used
from mgmw_gym.pickers.exact.solver import steps_spent
from mgmw_gym.schedulers import Shield
from mgmw_gym.schedulers.backpressure import NodeQueues, on_queues
from mgmw_gym.schedulers.base import AnyScheduler, Plan, asks_for_ages, compiles, decision_call, extras_for, fitted_to
from mgmw_gym.schedulers.batched import BatchedScheduler, Policy
from mgmw_gym.schedulers.memory import restart
from mgmw_gym.schedulers.own_weights import random_state_for
from mgmw_gym.simulation.lockstep import Seat

BLOCKS = 64
_SECONDS_PER_CALL = 0.05  # Python handles Ctrl-C only between kernel calls
# Only a long run on a small network gains from a loop that is compiled as one piece. See `Call.repeated`.
_FUSED_FROM_SLOTS, _FUSED_UP_TO_LINKS = 1_000_000, 64
_TIES = 1e-7  # in `Run.cost`: what one packet's wait of one slot costs, where a drop costs 1


class InfeasibleError(InputError):
    """A scheduler returned something that is not a feasible vector of rates."""


class OutOfStepsError(Exception):
    """The exact picker has searched for longer than a run's `most_steps`."""


class Trajectory(NamedTuple):
    """How a run went, in up to `BLOCKS` stretches of equal length."""

    ends: Floats  # slots run by the end of each stretch
    backlogs: Floats  # the mean over each stretch
    queues: Floats  # (stretches, queues) likewise
    served: Floats  # (stretches, sources) packets delivered per slot
    early: Floats  # (queues,) after a quarter of the run
    last: Floats  # (queues,) at its end
    held: Floats  # (stretches, flows) under dynamic routing, each flow's mean backlog; otherwise it has no columns
    powers: Floats = np.zeros(0)  # the mean over each stretch, summed over the edges

    @property
    def lengths(self) -> Floats:
        return np.diff(self.ends, prepend=0)

    def source_backlogs(self, routing: Routing, weights: Floats) -> Floats:
        """Return each source's backlog, summed over the stretches with these weights."""
        return weights @ self.held if self.held.size else routing.by_source(weights @ self.queues)


class _Totals(NamedTuple):
    arrived: Floats  # (sources,)
    served: Floats  # (sources,)
    waited: Floats  # (queues,) each queue after service, summed over the slots of the current stretch
    held: Floats  # `State.held`, summed in the same way
    sent: Floats  # (hops,) with flows, the packets that each hop has carried
    energy: Floats  # (edges,) each edge's power, summed over the slots


def check_run(scenario: Scenario, scheduler: AnyScheduler) -> None:
    """Raise `InputError` unless these are a scenario and something that can be called as a scheduler."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario, such as load_scenario('star'), not {show(scenario)}.")
    if not callable(scheduler) or isinstance(scheduler, type):
        raise InputError(f"A scheduler maps queues to rates, as MGMW(network) does; {show(scheduler)} does not.")


class Run:
    """One scheduler on one scenario, in memory that does not depend on the number of slots.

    Args:
        scenario: What to run on.
        scheduler: A built-in one runs inside the compiled loop, and a `BatchedScheduler` beside other runs if it can.
            Any other is called once a slot, and checked.
        seed: Fixes the arrivals, the channel, the losses and the scheduler's random choices.
        queues: Those at the start, if not the scenario's own.
        histogram: Where to record each packet's delay, if anywhere.
        magnification: A factor for each edge. The scheduler is then shown the queues times these factors.
    """

    def __init__(
        self,
        scenario: Scenario,
        scheduler: AnyScheduler,
        seed: int | np.random.Generator,
        queues: Any = None,
        histogram: DelayHistogram | None = None,
        magnification: Floats | None = None,
    ) -> None:
        generator = np.random.default_rng(seed)
        self.scenario, self.slots, self.seconds = scenario, 0, 0.0
        parts = scenario.compiled.parts(asks_for_ages(scheduler), histogram)
        self._copies = Copies(scenario.compiled, 1, parts)
        self._copies.start(0, generator, scenario.initial_queues if queues is None else queues)
        self._work, self.queues = self._copies.new_workspace(), self._copies.state.queues[0]
        state, self._routing = self._copies.state, scenario.compiled.routing
        counted = state.arrivals, state.served, state.queues, state.held, state.sent, state.edge_queues
        self.totals = _Totals(*(np.zeros(rows.shape[1]) for rows in counted))
        self._magnification, self._is_fused, self.most_steps = magnification, False, math.inf

        # The scheduler decides through its compiled plan if it has one, and is otherwise called from Python.
        self._scheduler = scheduler = fitted_to(scenario, with_current_values(scheduler))
        plan: Any = None
        if magnification is None and compiles(scheduler, scenario.network):
            plan = scheduler.make_plan(generator)
        seed = seed if isinstance(seed, int) else int(generator.integers(2**31))
        self._random_state = random_state_for(scheduler, seed, is_compiled=plan is not None)
        if plan is None:
            with self._random_state:
                restart(scheduler, seed)
        if is_routing := plan is not None and getattr(scheduler, "chooses_routes", False):
            plan = on_queues(plan, NodeQueues(self.queues, state.chosen[0]))
        self.plan = plan
        self._acted = scheduler.counter(plan) if isinstance(scheduler, Shield) else None
        self._acted_before = 0.0 if self._acted is None else self._acted[0]

        # A slot is the steps before the decision, the decision, and the steps after it.
        steps = self._copies.steps(self._work, not is_routing, self.totals.energy[None])
        counts = (_count, _count_flows) if self._routing.has_separate_queues else (_count,)
        self._before_decision = steps.begin + steps.tune
        self._commit = steps.commit
        self._after_decision = steps.serve + in_sequence(Call(it, slot_of(state), self.totals) for it in counts)
        self._seat: Seat | None = None
        self._run_slots: Callable[[int], None]
        if isinstance(scheduler, BatchedScheduler) and scheduler.batch_key(scenario):
            self._run_slots = self._seated(scheduler.policy_in(self._copies, self._work))
        else:
            self._run_slots = self._calling(scheduler) if plan is None else self._compiled(plan)

    def _advance(self, slots: int) -> None:
        with self._random_state:
            self._run_slots(slots)

    def restart(self, seed: int, queues: Floats | None) -> None:
        """Go on with these queues, and the arrivals of a new run with this seed. The plan and the totals stay."""
        self._copies.start(0, np.random.default_rng(seed), self.scenario.initial_queues if queues is None else queues)

    def prepare(self, slots: int) -> None:
        """Compile the loop for a run of this many slots."""
        self._is_fused = slots >= _FUSED_FROM_SLOTS and len(self.scenario.network.links) <= _FUSED_UP_TO_LINKS
        self._advance(0)

    def follow(self, slots: int, until: Callable[[Floats], bool] | None = None) -> Trajectory:
        """Run this many more slots, and return how they went.

        `until` is called with the queues after each stretch. If it returns True, the trajectory ends there.
        """
        self.prepare(slots)  # so that compiling is not counted as the run's time
        ends = np.unique(np.arange(BLOCKS + 1) * slots // BLOCKS)
        lengths, totals, early = np.diff(ends), self.totals, self.queues.copy()
        queues, held = (np.zeros((len(lengths), len(each))) for each in (early, totals.held))
        served, energy = np.tile(totals.served, (len(ends), 1)), np.full(len(ends), totals.energy.sum())
        began = time.perf_counter()
        for stretch, length in enumerate(lengths.tolist()):
            if stretch == len(lengths) // 4:
                early = self.queues.copy()
            totals.waited[:] = totals.held[:] = 0
            self._advance(length)
            queues[stretch], held[stretch], served[stretch + 1] = totals.waited, totals.held, totals.served
            energy[stretch + 1] = totals.energy.sum()
            if until and until(self.queues):
                ends, lengths = ends[: stretch + 2], lengths[: stretch + 1]
                queues, held, served = queues[: stretch + 1], held[: stretch + 1], served[: stretch + 2]
                break
        self.seconds = self._seat.seconds if self._seat else self.seconds + time.perf_counter() - began
        queues, held, served = (each / lengths[:, None] for each in (queues, held, np.diff(served, axis=0)))
        last, powers = self.queues.copy(), np.diff(energy[: len(ends)]) / lengths
        return Trajectory(ends[1:].astype(float), queues.sum(axis=1), queues, served, early, last, held, powers)

    @property
    def waiting(self) -> Floats:
        """The packets of each source that are in the queues now."""
        held = self._copies.state.held[0]
        return held.copy() if held.size else self._routing.by_source(self.queues)

    @property
    def carried(self) -> Floats:
        """The packets that have crossed each edge so far."""
        routing, totals = self._routing, self.totals
        sent = totals.sent if routing.has_separate_queues else totals.served
        return np.bincount(routing.hop_edges, sent, len(self.scenario.network.edges)).astype(float)

    def dropped(self, cause: str | None = None) -> Floats:
        """The packets dropped so far from each source, for the cause "overflowed" or "expired", or else for both."""
        found = (drops.total[0] for name, drops in self._copies.drops.items() if cause in (None, name))
        return sum(found, np.zeros_like(self.totals.served))

    def cost(self, slots: int) -> float:
        """Run this many more slots, and return what tuning and training make small: the mean backlog.

        Where packets can be dropped it is the share of them that are, and the backlog only settles ties.
        """
        before, self.totals.waited[:] = self.dropped().sum(), 0
        self.prepare(slots)
        self._advance(slots)
        backlog = float(self.totals.waited.sum() / slots)
        if not self.scenario.compiled.can_drop:
            return backlog
        rate = float(self.scenario.traffic.rates.sum()) or 1.0
        return float((self.dropped().sum() - before) / slots + _TIES * backlog) / rate

    @property
    def search_steps(self) -> int:
        """The steps that the exact picker's search has taken so far."""
        return steps_spent(self.plan)

    @property
    def rounds(self) -> RoundsUsed | None:
        """The rounds that a distributed picker has used so far; None for any other."""
        return rounds_used(self.plan or getattr(self._scheduler, "called_plans", None))

    @property
    def shield_share(self) -> float | None:
        """For a `Shield`, the share of slots in which max-weight took over; otherwise None."""
        return None if self._acted is None else float((self._acted[0] - self._acted_before) / self.slots)

    def _compiled(self, plan: Plan) -> Callable[[int], None]:
        """Return a function that runs a number of slots in compiled code, in pieces short enough for Ctrl-C."""
        count, stride = np.zeros(1, np.int64), 64
        tables, edge_queues = self.scenario.network.compiled.tables, self._copies.state.edge_queues[0]
        decide = decision_call(plan, tables, self._work, edge_queues)
        slot = self._before_decision + decide + self._commit + self._after_decision
        run_slots = functools.cache(functools.partial(slot.repeated, count))

        def advance(slots: int) -> None:
            nonlocal stride
            repeat = run_slots(self._is_fused)
            while slots:
                count[0] = length = min(slots, stride)
                began = time.perf_counter()
                repeat()
                stride = 1 + int(length * _SECONDS_PER_CALL / max(time.perf_counter() - began, 1e-6))
                slots -= length
                self.slots += length
                if self.most_steps < math.inf and self.search_steps > self.most_steps:
                    raise OutOfStepsError

        return advance

    def _seated(self, policy: Policy) -> Callable[[int], None]:
        """Return a function that runs a number of slots in lockstep with any other runs of this policy."""
        before, decide = self._before_decision, policy.decide
        if self._magnification is not None:
            true = np.zeros_like(queues := self._copies.state.edge_queues[0])
            before, decide = (
                before + Call(_magnify, queues, true, self._magnification),
                decide + Call(copy, queues, true),
            )
        after = decide + self._commit + self._after_decision
        self._seat = seat = Seat(policy, before + policy.update, after, self._random_state)
        self._random_state = contextlib.nullcontext()  # the thread that calls the model enters it

        def advance(slots: int) -> None:
            seat.advance(slots)
            self.slots += slots

        return advance

    def _calling(self, scheduler: AnyScheduler) -> Callable[[int], None]:
        """Return a function that runs a number of slots, and calls the scheduler from Python in each."""
        network, model = self.scenario.network, self.scenario.network.compiled
        offered = {name: rows[0] for name, rows in self._copies.shown.items()}
        edge_queues = offered.pop("queues")
        extras = extras_for(scheduler, offered | self._copies.static_inputs, network)
        # A scheduler that is blind to fading answers for the network's own channel, and is checked against that.
        is_blind = model.channel_key in offered.keys() - extras.keys()
        checked, (rates, powers) = model.workspace() if is_blind else self._work, np.zeros((2, len(edge_queues)))

        def ending(first_fault: Call, in_true_channel: Callable[[], Any]) -> Callable[[], Any]:
            commit = self._commit + in_true_channel() if is_blind else self._commit  # making a call compiles it
            return Call(_finish_if_feasible, first_fault, commit + self._after_decision).quick

        start = self._before_decision.quick
        end = ending(model.feasibility_call(checked, rates), lambda: model.fading_call(self._work, checked.rates))
        at_powers = model.powers_call(checked, powers, rates)
        end_at_powers = at_powers and ending(at_powers, lambda: model.powers_call(self._work, powers, rates))
        factors = self._magnification
        shown = edge_queues.copy if factors is None else lambda: edge_queues * factors

        def advance(slots: int) -> None:
            for _ in itertools.repeat(None, slots):
                start()
                answer = scheduler(shown(), **{name: values.copy() for name, values in extras.items()})
                rates[:] = self._as_vector(answer)
                is_sent = False
                if end_at_powers and (attached := attached_powers(answer)) is not None:
                    powers[:] = attached
                    is_sent = end_at_powers() < 0
                if not is_sent and end() >= 0:
                    why = model.why_infeasible(checked, rates)
                    raise InfeasibleError(f"In slot {self.slots} the scheduler's rates are infeasible: {why}.")
                self.slots += 1

        return advance

    def _as_vector(self, answer: Any) -> Floats:
        edges = self.scenario.network.edges
        answer = in_order("the scheduler's rates", answer, edges)
        try:
            rates = np.asarray(answer, dtype=np.float64)
        except (TypeError, ValueError):
            rates = np.zeros(0)
        if rates.shape == (len(edges),):
            return rates
        try:
            return self._routing.routed_rates(rates, self._copies.state)
        except InputError as error:
            raise InfeasibleError(f"In slot {self.slots} the scheduler returned {show(answer)}, but {error}.") from None


def _count(slot: Slot, totals: _Totals) -> None:
    """Add one slot's arrivals, deliveries and queues to the totals."""
    for source in range(len(slot.arrivals)):
        totals.arrived[source] += slot.arrivals[source]
        totals.served[source] += slot.served[source]
    for queue in range(len(slot.queues)):
        totals.waited[queue] += slot.queues[queue]


def _count_flows(slot: Slot, totals: _Totals) -> None:
    """Add to the totals what only a run with flows has."""
    for flow in range(len(slot.held)):
        totals.held[flow] += slot.held[flow]
    for hop in range(len(slot.sent)):
        totals.sent[hop] += slot.sent[hop]


def _magnify(queues: Floats, true: Floats, factors: Floats) -> None:
    for edge in range(len(queues)):
        true[edge], queues[edge] = queues[edge], queues[edge] * factors[edge]


def _finish_if_feasible(first_fault: Call, finish: Call) -> int:
    """Finish the slot and return -1 if the scheduler's rates are feasible. Otherwise return an edge at fault."""
    edge = run(first_fault, 0)
    if edge < 0:
        run(finish, 0)
    return edge
