"""What is known of a scheduler's stability without running it. Each scheduler states its own part.

A proof spares it the runs from long queues. Some stable rules fill for longer than any run lasts, so that a rise proves
nothing. With concave weights such as queue^0.1, an edge beside one that is ten times as fast must hold 10¹⁰ times as
many packets before its weight is as large. A bounded bias may outweigh hundreds of slots of work.
"""

from mgmw_gym import fading
from mgmw_gym.model import Scenario
from mgmw_gym.schedulers.base import AnyScheduler, is_built_in, picker_of
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.schedulers.own_weights import OwnWeights
from mgmw_gym.theory import TimeSharing
from mgmw_gym.theory.stability_region.solver import ROUNDING
from mgmw_gym.traffic import Bernoulli, Correlated, OnOff, Poisson

# The proofs need arrivals and channels whose averages over a long frame come close to their means, from any start.
_TRAFFIC = (Bernoulli, Correlated, OnOff, Poisson)
_FADING = (type(None), fading.Independent, fading.Markov, fading.Rayleigh)


def is_throughput_optimal(scheduler: AnyScheduler, scenario: Scenario) -> bool:
    """Whether the scheduler is proven stable here at every load below 1. A user's subclass never counts."""
    is_covered = type(scenario.fading) in _FADING and getattr(scheduler, "network", None) == scenario.network
    is_exact = picker_of(scheduler) == "exact" and not scenario.staleness
    return is_covered and is_exact and is_built_in(scheduler) and scheduler.has_proof_on(scenario)


def is_proven_stable(scheduler: AnyScheduler, scenario: Scenario, load: TimeSharing) -> bool:
    """Whether the scheduler is proven stable under the scenario's own traffic, whose load has these bounds.

    It is false with buffers or deadlines, where there is nothing to prove, and if the load rests on a sample.
    """
    is_inside = load.load < 1 - ROUNDING and not load.sampled
    is_covered = type(scenario.traffic) in _TRAFFIC and not scenario.compiled.can_drop
    return is_inside and is_covered and is_throughput_optimal(scheduler, scenario)


def may_fill_for_long(factory: SchedulerFactory, scenario: Scenario) -> bool:
    """Whether a slight rise should not count as growth under this scheduler."""
    scheduler = factory.fresh() if isinstance(factory.original, OwnWeights) else factory.original
    return is_built_in(scheduler) and scheduler.fills_slowly_on(scenario, is_throughput_optimal(scheduler, scenario))
