"""The cases in which a theorem says that a scheduler is stable, which spares it the runs from long queues."""

from mgmw_gym import fading
from mgmw_gym.model import Scenario
from mgmw_gym.schedulers import BiasedMaxWeight, MaxWeight, PowerMaxWeight, ShortestPathBackpressure
from mgmw_gym.schedulers.base import AnyScheduler, picker_of
from mgmw_gym.theory import TimeSharing
from mgmw_gym.theory.stability_region.solver import ROUNDING
from mgmw_gym.traffic import Bernoulli, Correlated, OnOff, Poisson

# The proofs need arrivals and channels whose averages over a long frame come close to their means, from any start.
_TRAFFIC = (Bernoulli, Correlated, OnOff, Poisson)
_FADING = (type(None), fading.Independent, fading.Markov, fading.Rayleigh)


def is_throughput_optimal(scheduler: AnyScheduler, scenario: Scenario) -> bool:
    """Whether the scheduler is proven stable here at every load below 1. A user's subclass never counts."""
    is_covered = type(scenario.fading) in _FADING and getattr(scheduler, "network", None) == scenario.network
    if not is_covered or picker_of(scheduler) != "exact":
        return False
    if type(scheduler) is PowerMaxWeight:
        return (scheduler.alpha, scheduler.beta, scheduler.gamma) == (1, 2, 0) or not scenario.flows
    if type(scheduler) is BiasedMaxWeight:
        return scheduler.suits_flows or not scenario.flows
    return type(scheduler) in (MaxWeight, ShortestPathBackpressure)


def is_proven_stable(scheduler: AnyScheduler, scenario: Scenario, load: TimeSharing) -> bool:
    """Whether the scheduler is proven stable under the scenario's own traffic, whose load has these bounds.

    It is false with buffers or deadlines, where there is nothing to prove, and if the load rests on a sample.
    """
    is_inside = load.load < 1 - ROUNDING and not load.sampled
    is_covered = type(scenario.traffic) in _TRAFFIC and not scenario.compiled.can_drop
    return is_inside and is_covered and is_throughput_optimal(scheduler, scenario)
