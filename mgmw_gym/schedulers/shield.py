"""`Shield`, which wraps any scheduler and lets max-weight take over when the backlog is large."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number, show, warn
from mgmw_gym._support.compile.calls import Call, run
from mgmw_gym._support.labels import in_order
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.cliques import Unused
from mgmw_gym.model.rate_model import PerEdge
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers.base import (
    OFFERED,
    AnyScheduler,
    Plan,
    Scheduler,
    asks_for_ages,
    compiles,
    decision_call,
    extras_for,
    fitted_to,
    under_fading,
)
from mgmw_gym.schedulers.max_weight import affordable_max_weight
from mgmw_gym.schedulers.memory import restart

# The default threshold is what all edges could send in this many slots, each at its capacity. On the built-in
# scenarios that is at least 9 times max-weight's backlog.
_DEFAULT_THRESHOLD_SLOTS = 20


class _ShieldPlan(NamedTuple):
    inner: Plan
    fallback: Plan
    threshold: float
    takeovers: Floats  # (1,) the number of slots in which the fallback decided

    def as_call(self, tables: Tables, work: Workspace, queues: Floats) -> Call:
        inner, fallback = (decision_call(plan, tables, work, queues) for plan in (self.inner, self.fallback))
        return Call(_decide_with_shield, inner, fallback, queues, self.threshold, self.takeovers)


def _decide_with_shield(inner: Call, fallback: Call, queues: Floats, threshold: float, takeovers: Floats) -> None:
    backlog = 0.0
    for queue in queues:
        backlog += queue
    if backlog > threshold:
        takeovers[0] += 1
        run(fallback, 0)
    else:
        run(inner, 0)


class Shield(Scheduler):
    """Lets `scheduler` decide while the sum of the queues is at most `threshold`, and max-weight above that.

    Stability depends only on what happens at large backlogs, so this keeps the whole stability region. Results report
    the share of slots in which max-weight took over, and `compare` adds a row for the scheduler without the shield.
    Where the exact picker is too slow, `LocalSearch` takes max-weight's place, with a warning.

    Args:
        scheduler: Any scheduler that is not itself a `Shield`.
        network: The network to schedule. Needed only if `scheduler` is not a built-in one.
        threshold: In packets. By default, 20 times the sum of the capacities of the edges that packets can use.
    """

    def __init__(self, scheduler: AnyScheduler, network: Network | None = None, threshold: float | None = None) -> None:
        if not callable(scheduler) or isinstance(scheduler, Shield):
            raise InputError(f"A shield takes a scheduler that has none yet, not {show(scheduler)}.")
        super().__init__(getattr(scheduler, "network", None) if network is None else network)  # type: ignore[arg-type]
        self.scheduler, self._skips_unused = scheduler, threshold is None
        self.threshold = self._default_threshold(()) if threshold is None else number("threshold", threshold)
        self.knows_rates, self.origin = (getattr(scheduler, name, None) for name in ("knows_rates", "origin"))  # type: ignore[assignment]
        self.fallback, self._takeovers = affordable_max_weight(self.network), np.zeros(1)
        if self.fallback.pick != "exact":
            warn("Max-weight is too slow or cannot run here, so local-search takes over, which has a weaker guarantee.")
        self.picker = getattr(scheduler, "picker", None)  # so that results can name the picker
        self.has_memory = self.fallback.has_memory or getattr(scheduler, "has_memory", False) is True
        self.uses_ages = asks_for_ages(scheduler)
        # The keyword arguments that the scheduler takes, each with the value to pass if a call gives none.
        # Those that are still None then are left out.
        without_defaults = dict.fromkeys(set(OFFERED) - {"capacities", "delivery", "snr"})
        self._extras = extras_for(scheduler, dict.fromkeys(OFFERED), self.network)
        self._extras |= extras_for(scheduler, without_defaults, self.network)

    def _default_threshold(self, unused: Unused) -> float:
        return _DEFAULT_THRESHOLD_SLOTS * float(np.delete(self.network.capacities, unused).sum())

    def __call__(
        self,
        queues: PerEdge,
        capacities: PerEdge | None = None,
        flow_queues: Any = None,
        *,
        delivery: PerEdge | None = None,
        buffers: PerEdge | None = None,
        ages: PerEdge | None = None,
        deadlines: PerEdge | None = None,
        flow_ages: Any = None,
        snr: Any = None,
    ) -> Floats:
        """Choose the rates for one slot, and pass on to the wrapped scheduler the arguments that it takes.

        Args:
            queues: The packets that are waiting on each edge.
            capacities: Under fading, each edge's capacity in this slot, in packets per slot.
            flow_queues: With flows, the queues split by flow.
            delivery: The probability that a transmission succeeds, for each edge.
            buffers: The most packets that each edge's queue can hold.
            ages: The age of each edge's oldest packet, in slots.
            deadlines: The greatest age at which each edge may send a packet, in slots.
            flow_ages: With flows, the ages split by flow.
            snr: On an SINR network under fading, this slot's `network.snr`.

        Returns:
            The rate of each edge, of shape (edges,), in packets per slot.
        """
        queues = self.network.compiled.vector("queues", queues)
        if sum(queues.tolist()) > self.threshold:
            self._takeovers += 1
            return self.fallback(queues, capacities, delivery=delivery, snr=snr)
        arguments = capacities, flow_queues, delivery, buffers, ages, deadlines, flow_ages, snr
        given = dict(zip(OFFERED, arguments, strict=True))
        extras = {name: default if given[name] is None else given[name] for name, default in self._extras.items()}
        rates = self.scheduler(queues, **{name: values for name, values in extras.items() if values is not None})
        state = given[key := self.network.compiled.channel_key]
        if state is None or key in self._extras:
            return np.asanyarray(in_order("the scheduler's rates", rates, self.network.edges))
        return under_fading(self.network, state, rates)  # the scheduler does not take the channel state

    def for_scenario(self, scenario: Scenario) -> Self:
        if (fitted := super().for_scenario(scenario)) is not self:
            fitted.threshold = self._default_threshold(scenario.unused)
        if (inner := fitted_to(scenario, self.scheduler)) is not self.scheduler:
            fitted = copy.copy(fitted)
            fitted.scheduler, fitted.knows_rates = inner, getattr(inner, "knows_rates", False)
        return fitted

    def reset(self, seed: int | None = None) -> None:
        """Start a new run: reset the fallback, and the wrapped scheduler if it has a `reset` method.

        Args:
            seed: Is passed to the wrapped scheduler's `reset`, if that has a parameter `seed`.
        """
        self.fallback.reset()
        restart(self.scheduler, seed)

    def counter(self, plan: Plan | None) -> Floats:
        """Return the counter of the slots in which max-weight took over.

        Args:
            plan: The compiled form that a run uses, or None for the counter of direct calls.

        Returns:
            An array of shape (1,), which the shield keeps updating.
        """
        return plan.takeovers if isinstance(plan, _ShieldPlan) else self._takeovers

    @property
    def is_compiled(self) -> bool:
        is_own = type(self).__call__ is Shield.__call__
        return is_own and compiles(self.scheduler, self.network) and not self.scheduler.chooses_routes

    @property
    def plan_cost(self) -> float:
        return max(self.fallback.plan_cost, self.scheduler.plan_cost if isinstance(self.scheduler, Scheduler) else 0)

    def make_plan(self, generator: np.random.Generator | None = None) -> _ShieldPlan:
        assert isinstance(self.scheduler, Scheduler)
        return _ShieldPlan(self.scheduler.make_plan(generator), self.fallback.make_plan(), self.threshold, np.zeros(1))
