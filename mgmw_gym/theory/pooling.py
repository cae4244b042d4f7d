"""The local pooling factors of Section III-A, and the bounds on MGMW's efficiency ratio that really hold."""

import time
from dataclasses import dataclass

from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import InputError, number, show, whole
from mgmw_gym.theory.degree import interference_degree
from mgmw_gym.theory.drift import drift_bound
from mgmw_gym.theory.factors import Factors
from mgmw_gym.theory.search import every_group, sampled_groups
from mgmw_gym.theory.variable_rate_factors import VariableRateFactors
from mgmw_gym.theory.witness import Rates, Witness


@dataclass(frozen=True)
class LocalPooling:
    """MGMW's efficiency ratio lies between `guarantee` and `upper`. The paper's `lower` can be above it.

    With rate regions the answer is never `exact`. `upper` is then σ̂ of Theorem 5, as far as a search over rate points
    reached it. The value of `lower_witness` is Definition 3's weighted condition at the worst point found: it looks
    like the right form of Theorem 4's σ*, but bounds nothing.

    Attributes:
        lower: The paper's σ^L if `exact`, and otherwise `degree_bound`. Theorem 1 calls σ^L a lower bound, and is
            false on some networks: use `guarantee`.
        upper: σ^U (Theorem 2) if `exact`, and otherwise the least value among the subsets examined.
        exact: Whether every candidate subset was accounted for.
        quick: The paper's eq. 4, never above σ^L. It adds rates to squared rates, so it depends on the unit in which
            capacities are given. None unless `exact`.
        degree_bound: 1 / `interference_degree`, a lower bound on the efficiency ratio at any size.
        lower_witness: The subset with the least σ^L among those examined.
        upper_witness: The subset that attains `upper`.
        quick_witness: The subset with the least value of eq. 4 among those examined.
        examined: How many candidate subsets.
        drift_bound: Theorem 1 mended: a lower bound on the efficiency ratio. None with rate regions, and where there
            are too many candidate subsets.
        drift_rates: Arrival rates at which the argument for `drift_bound` ends. MGMW may or may not fail there.
    """

    lower: float
    upper: float
    exact: bool
    quick: float | None
    degree_bound: float
    lower_witness: Witness
    upper_witness: Witness
    quick_witness: Witness
    examined: int
    drift_bound: float | None = None
    drift_rates: Rates | None = None

    @property
    def guarantee(self) -> float:
        """MGMW is proven stable at every load below this: the greater of `drift_bound` and `degree_bound`."""
        return max(self.drift_bound or 0.0, self.degree_bound)


def local_pooling(network: Network | Scenario, seconds: float = 50.0, *, samples: int = 10_000) -> LocalPooling:
    """MGMW's multiuser local pooling factors. For GMM's classical factor, pass `network.without_multiuser()`.

    Args:
        seconds: When this time is up, the answer is a sound bracket with `exact` false.
        samples: How many random subsets to try, time allowing, where there are too many to examine them all.

    >>> from mgmw_gym import load_scenario
    >>> pooling = local_pooling(load_scenario("hexagon").network)
    >>> round(pooling.lower, 4), round(pooling.upper, 4), pooling.exact
    (0.6667, 0.6667, True)
    """
    network = covered_network(network)
    began, seconds, samples = time.monotonic(), number("seconds", seconds), whole("samples", samples, at_least=0)
    degree_bound = 1 / interference_degree(network, max(seconds / 4, 0.5))
    if network.has_regions:
        factors: Factors = (variable := VariableRateFactors(network))
        variable.search(samples, began + seconds)
        exact, drift = False, None
    else:
        factors = Factors(network)
        groups = every_group(network.compiled.tables, factors.solver, began + seconds / 2)
        exact = groups is not None and factors.examine_all(groups(), began + seconds * 0.9)
        drift = (
            drift_bound(network.compiled.tables, groups(), factors.solver, began + seconds)
            if groups and exact
            else None
        )
        if not exact:
            factors.examine_all(sampled_groups(network.compiled.tables, factors.solver, samples), began + seconds)
    lower, upper, quick = (factors.witnesses[kind] for kind in ("lower", "upper", "quick"))
    return LocalPooling(
        lower=min(lower.value if exact else degree_bound, upper.value),  # they differ by rounding at most
        upper=upper.value,
        exact=exact,
        quick=min(quick.value, lower.value) if exact else None,
        degree_bound=degree_bound,
        lower_witness=lower,
        upper_witness=upper,
        quick_witness=quick,
        examined=factors.examined,
        drift_bound=drift and drift.bound,
        drift_rates=drift and {edge: it for edge, it in zip(network.edges, drift.service.tolist(), strict=True) if it},
    )


def is_covered(scenario: Scenario) -> bool:
    """Whether the paper's theorems apply."""
    return not scenario.extensions


def check_can_grow(scenario: Scenario) -> None:
    if scenario.compiled.can_drop:
        raise InputError(
            "An efficiency ratio is the share of the load at which queues stay bounded. With buffers or deadlines they "
            "are bounded at any load, as packets are dropped, so it does not apply. Leave those out, or see the share "
            "dropped with mgmw compare."
        )


def covered_network(source: Network | Scenario) -> Network:
    if isinstance(source, Scenario) and not is_covered(source):
        check_can_grow(source)
        raise InputError(
            f"Local pooling does not cover {' and '.join(source.extensions)}, so it has no bounds "
            "for this scenario. Measure instead, with mgmw efficiency or efficiency_ratio."
        )
    if not isinstance(source, Network | Scenario):
        raise InputError(f"Expected a Network or a Scenario, not {show(source)}.")
    return source.network if isinstance(source, Scenario) else source
