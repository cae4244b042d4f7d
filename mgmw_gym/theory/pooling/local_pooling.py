"""The multiuser local pooling factors of Section III-A, and proven bounds on MGMW's efficiency ratio."""

import time
from dataclasses import dataclass

from mgmw_gym._support.checks import InputError, number, show, whole
from mgmw_gym.model import Feature, Network, Scenario, check_features
from mgmw_gym.theory.pooling.factors import PoolingFactors, every_group, sampled_groups
from mgmw_gym.theory.pooling.lower_bounds import drift_bound, interference_degree
from mgmw_gym.theory.pooling.variable_rates import VariableRateFactors
from mgmw_gym.theory.pooling.witness import Rates, Witness

# By what share of the time limit each step of `local_pooling` must end. The last step may use all that remains.
_DEGREE_SHARE = 0.25  # computing the interference degree
_LISTING_SHARE = 0.5  # listing the candidate subsets
_EXAMINING_SHARE = 0.9  # examining them all
_LEAST_DEGREE_SECONDS = 0.5  # the interference degree gets this long, however short the limit


@dataclass(frozen=True)
class LocalPooling:
    """The local pooling factors of a network, and the bounds that they give on MGMW's efficiency ratio (γ*).

    The efficiency ratio lies between `guarantee` and `upper`. The paper's own lower bound, `lower`, can be above it.

    With rate regions the answer is never `exact`. `upper` is then the least value of σ̂ (Theorem 5) that a search over
    rate points found. The value of `lower_witness` is then the weighted condition of Definition 3 at the worst point
    found. That appears to be the useful form of σ* (Theorem 4), but it is not a proven bound.

    Attributes:
        lower: The paper's σ^L if `exact`, and otherwise `degree_bound`. Theorem 1 claims that σ^L is a lower bound on
            the efficiency ratio, but that is false on some networks. Use `guarantee` instead.
        upper: σ^U (Theorem 2) if `exact`, and otherwise the least value among the subsets examined.
        exact: Whether every candidate subset was accounted for.
        quick: The paper's eq. 4, which is never above σ^L. It adds rates to squared rates, so it depends on the unit in
            which capacities are given. None unless `exact`.
        degree_bound: 1 / `interference_degree`, a lower bound on the efficiency ratio for a network of any size.
        lower_witness: The subset with the least σ^L among those examined.
        upper_witness: The subset that attains `upper`.
        quick_witness: The subset with the least value of eq. 4 among those examined.
        examined: The number of candidate subsets examined.
        drift_bound: A lower bound on the efficiency ratio, from a corrected form of Theorem 1. None with rate regions,
            and where there are too many candidate subsets.
        drift_rates: The arrival rates, in packets per slot by edge name, at which the proof of `drift_bound` stops
            working. MGMW may or may not be unstable there. None if `drift_bound` is None.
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
    """Compute MGMW's multiuser local pooling factors σ^L and σ^U, and bounds on its efficiency ratio.

    For the classical local pooling factor of GMM, pass `network.without_multiuser()`.

    Args:
        network: A network, or a scenario whose network is used. The scenario must have no `extensions`.
        seconds: The time limit. If it runs out, the bounds still hold but may be looser, and `exact` may be false.
        samples: How many random subsets to try, if time allows, where there are too many to examine them all.

    Returns:
        The factors and bounds, each a share of the stability region, and a witness for each factor.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> pooling = local_pooling(load_scenario("hexagon").network)
        >>> round(pooling.lower, 4), round(pooling.upper, 4), pooling.exact
        (0.6667, 0.6667, True)
    """
    network = network_for_pooling(network)
    began, seconds, samples = time.monotonic(), number("seconds", seconds), whole("samples", samples, at_least=0)
    degree_bound = 1 / interference_degree(network, max(seconds * _DEGREE_SHARE, _LEAST_DEGREE_SECONDS))
    exact, drift = False, None
    factors: PoolingFactors
    if network.has_regions:
        factors = VariableRateFactors(network)
        factors.search(samples, began + seconds)
    else:
        factors = PoolingFactors(network)
        groups = every_group(network.compiled.tables, factors.solver, began + seconds * _LISTING_SHARE)
        if groups is not None and factors.examine_all(groups(), began + seconds * _EXAMINING_SHARE):
            exact = True
            drift = drift_bound(network.compiled.tables, groups(), factors.solver, began + seconds)
        else:
            factors.examine_all(sampled_groups(network.compiled.tables, factors.solver, samples), began + seconds)
    lower, upper, quick = (factors.witnesses[kind] for kind in ("lower", "upper", "quick"))
    drift_rates = None
    if drift is not None:
        drift_rates = {edge: rate for edge, rate in zip(network.edges, drift.service.tolist(), strict=True) if rate}
    return LocalPooling(
        lower=min(lower.value if exact else degree_bound, upper.value),  # only rounding could put it above `upper`
        upper=upper.value,
        exact=exact,
        quick=min(quick.value, lower.value) if exact else None,
        degree_bound=degree_bound,
        lower_witness=lower,
        upper_witness=upper,
        quick_witness=quick,
        examined=factors.examined,
        drift_bound=None if drift is None else drift.bound,
        drift_rates=drift_rates,
    )


def theorems_apply(scenario: Scenario) -> bool:
    """Whether the paper's theorems apply to the scenario, which they do if it has no `extensions`."""
    return not scenario.extensions


def check_no_packet_drops(scenario: Scenario) -> None:
    """Raise an `InputError` if the scenario drops packets, because its queues then stay bounded at every load."""
    if scenario.compiled.can_drop:
        raise InputError(
            "An efficiency ratio is the share of the load at which queues stay bounded. With buffers or deadlines they "
            "are bounded at any load, as packets are dropped, so it does not apply. Leave those out, or see the share "
            "dropped with mgmw compare."
        )


def network_for_pooling(source: Network | Scenario) -> Network:
    """Return the network of a scenario, or the network itself. Raise an `InputError` if the theorems do not apply."""
    if not isinstance(source, Network | Scenario):
        raise InputError(f"Expected a Network or a Scenario, not {show(source)}.")
    network = source.network if isinstance(source, Scenario) else source
    check_features(network, "Local pooling", [Feature.CONFLICTS])
    if isinstance(source, Scenario) and not theorems_apply(source):
        check_no_packet_drops(source)
        raise InputError(
            f"Local pooling does not cover {' and '.join(source.extensions)}, so it has no bounds "
            "for this scenario. Measure instead, with mgmw efficiency or efficiency_ratio."
        )
    return network
