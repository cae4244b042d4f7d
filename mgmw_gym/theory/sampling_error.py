"""Turning the load on a sample of channel states into a bracket around the true load.

At any prices, the true load is at least prices · demand ÷ the mean value of the best allocation, with equality at the
best prices. A sample of n states has each edge's own mean capacity right, so it errs in that value only by how often
edges are good together. For two edges that conflict, that error has a standard deviation of up to 1 ÷ 2√n of the value.
We take that for all networks, and tests against the listed states bear it out.

- The upper end: the sample's load is at least its bound at the best prices, which it had no part in choosing. So
  three such deviations are added. On a small network, fresh samples may show that the deviation is far smaller.
- The lower end: the sample's own prices favour wherever it happens to be crowded, without limit if states are rare. So
  they are valued again on fresh samples, and four deviations of that mean are taken off. A state rarer than 1 ÷ n
  would meet others too often in any sample. So the fresh ones round each capacity down, and what that takes from an
  edge is valued as if the edge were always served.

The bracket is therefore statistical, and no proof (compare Mak, Morton and Wood, 1999).
"""

import math
import time

import numpy as np

from mgmw_gym.fading import Fading
from mgmw_gym.fading.gains import sampling_bias
from mgmw_gym.network import Network, SinrNetwork
from mgmw_gym.theory.load_solver import Solution, exact_pricing
from mgmw_gym.theory.pricing import heuristic_pricing

_FRESH_SAMPLES = 16
_FEWEST_FRESH_SAMPLES = 2  # where the exact picker is too slow, and each needs a costly proof
_FEW_EDGES = 20  # up to this size the deviation is measured,
_CAUTION = 1.3  # and multiplied by this, as it comes from few samples
_EFFORT, _PROOF_STEPS = 30, 5e8  # of local search there, and for such a proof


def with_sampling_error(network: Network, fading: Fading, found: Solution, seconds: float) -> Solution:
    """Return the solution with bounds that allow for its sample. `seconds` limits the exact picker's searches."""
    schedule, deadline, edges = found.schedule, time.monotonic() + seconds, len(network.edges)
    prices, values, whole_values = schedule.prices, list[float](), list[float]()
    for fresh in range(1, 1 + _FRESH_SAMPLES):
        best, states, _ = exact_pricing(network, fading, prices, deadline, fresh)
        if best is None:
            values.append(heuristic_pricing(network, states, _EFFORT).proven(prices, _PROOF_STEPS)[1])
            if fresh == _FEWEST_FRESH_SAMPLES:
                break
            continue
        values.append(best(prices)[1])
        if edges <= _FEW_EDGES:
            means = states.shares @ states.capacities
            whole_values.append(best(1 / np.where(means > 0, means, np.inf))[1])
    deviation = 1 / (2 * math.sqrt(found.states))
    if whole_values:
        # The true bottleneck may be other than the sample's. At even prices its error is diluted by the other edges.
        seen = max(_spread(values), _spread(whole_values) * math.sqrt(edges))
        deviation = min(deviation, _CAUTION * seen + 1 / found.states)
    value = float(np.mean(values)) * (1 + 4 * deviation / math.sqrt(len(values)))
    if isinstance(network, SinrNetwork):
        bias = sampling_bias(network, states.capacities)
    else:
        bias, rounded_off = 1.0, fading.strata(network, found.states).mean(axis=0) - states.capacities.mean(axis=0)
        value += float(prices @ rounded_off.clip(0))
    value = max(value, 1.0) * bias
    factor = (1 + 3 * deviation) * bias
    widened = schedule._replace(
        lower=schedule.lower / value,
        prices=prices / value,
        upper=schedule.upper * factor,
        shares=schedule.shares * factor,
    )
    return found._replace(schedule=widened)


def _spread(values: list[float]) -> float:
    return float(np.std(values, ddof=1) / (np.mean(values) or 1))
