"""What formula 3 knows of a scenario before a run starts: above all, where its traffic will meet congestion.

The flows are routed at their mean rates so as to keep a rough model of the backlog small. In that model each clique is
one queue, whose length is x ÷ (1 − x) if the clique is busy for the share x of the time. A clique's *price* is what
more traffic would add to that length (Gallager, 1977). The routes are found by the method of Frank and Wolfe, which
moves a shrinking part of each flow to its cheapest path.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.flows.graph import RoutingGraph
from mgmw_gym.network.cliques import covering_cliques
from mgmw_gym.network.unused import Unused, used_edges, used_links, used_tables
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.learned.scaled_features import LOG_FACTOR
from mgmw_gym.support.checks import Floats

# Columns of `RoutedFeatures.of_edges`. Trained weights depend on the order of all its columns.
CONSTANT, LOG_SLOWNESS = 0, 1
EDGE_INPUTS = 16

_MOST_BUSY = 0.9  # cliques overstate the load, so the traffic is scaled down until none is busier than this
_IDLE_PRICE = 2.0  # what is added to the prices of an edge's cliques: 1 for each of its two nodes
_ROUNDS, _FEWEST_ROUNDS = 300, 20
_MOST_WORK = 2e7  # a limit on rounds × edges × destinations


class RoutedFeatures(NamedTuple):
    """The fixed inputs of formula 3."""

    graph: RoutingGraph
    unused: Unused
    unit: float  # the mean rate of the other edges, in packets per slot
    congestion: Floats  # (edges,) the lengths at which the model's routes are shortest, × unit
    of_edges: Floats  # (edges, EDGE_INPUTS)


def routed_features_of(scenario: Scenario) -> RoutedFeatures:
    """Return the `RoutedFeatures` of a scenario with dynamic routing."""
    compiled, traffic = scenario.compiled, scenario.traffic
    # The packets that arrive together, on average. A recording has no variance, so its default batch stands in.
    bursts = np.where(traffic.variances > 0, traffic.variances, traffic.rates * compiled.routing.batches)
    burst = float(bursts.sum() / traffic.rates.sum()) if traffic.rates.any() else 1.0
    arrays = (tuple(it.tolist()) for it in (traffic.rates, compiled.mean_rates, compiled.delivery))
    return _features(compiled.routing.graph, *arrays, burst, scenario.unused)


@functools.lru_cache(maxsize=16)
def _features(
    graph: RoutingGraph, arrivals: Any, edge_rates: Any, delivery: Any, burst: float, unused: Unused
) -> RoutedFeatures:
    network, rates, arrivals = graph.network, np.array(edge_rates), np.array(arrivals)
    cliques, is_used = covering_cliques(network, unused).astype(float), used_edges(network, unused)
    unit = float(rates[is_used].mean())
    carried, prices, most_busy, busy_on_quickest = _least_backlog_routes(graph, cliques, arrivals, rates, is_used.sum())
    times, own_prices = carried / rates, cliques.T @ prices
    importance = times * (1 + own_prices) + 1e-12 * (times.max() or 1)
    slowness = LOG_FACTOR * np.log2(unit / rates)
    typical_slowness = np.average(slowness[is_used], weights=importance[is_used])
    degrees = np.diff(used_tables(network, unused).neighbour_start)
    load = 3 * min(most_busy, _MOST_BUSY) - 2
    columns = [
        1.0,
        slowness,
        LOG_FACTOR * np.log2(delivery),
        LOG_FACTOR * np.log2(1 + own_prices) - 1,
        2 * times / (times + 0.03 * (most_busy or 1)) - 1,  # whether the model's routes use the edge
        LOG_FACTOR * np.log2(1 + degrees) - 2,
        LOG_FACTOR * np.log2((1 + burst / rates) / (1 + burst / unit)),  # for the slots that a lone burst takes
        slowness * load,
        # The rest are the same for all edges.
        load,
        np.clip(most_busy - 1, -0.2, 1) * 2,
        typical_slowness,
        slowness[is_used].std() - 0.4,
        np.clip(LOG_FACTOR * np.log2(burst / unit) + typical_slowness, -3, 2),
        float(used_links(network, unused).sum() > is_used.sum()) - 0.5,
        LOG_FACTOR * np.log2(len(graph.destinations)) - 1,
        min(5 * (busy_on_quickest / (most_busy or 1) - 1), 1.5) - 0.5,  # how much the traffic needs detours
    ]
    of_edges = np.column_stack(np.broadcast_arrays(*columns))
    return RoutedFeatures(graph, unused, unit, (_IDLE_PRICE + own_prices) * unit / rates, of_edges)


class _Routes(NamedTuple):
    carried: Floats  # (edges,) in packets per slot
    prices: Floats  # (cliques,)
    most_busy: float  # the busiest clique's share of the time
    busy_on_quickest: float  # the same if every flow keeps to its quickest path


def _least_backlog_routes(graph: RoutingGraph, cliques: Any, arrivals: Floats, rates: Floats, edges: int) -> _Routes:
    rounds = int(np.clip(_MOST_WORK / edges / len(graph.destinations), _FEWEST_ROUNDS, _ROUNDS))
    carried, prices, mean_prices = np.zeros(len(rates)), np.zeros(cliques.shape[0]), np.zeros(cliques.shape[0])
    busiest = []
    for done in range(rounds):
        paths = graph.flow_paths(graph.shortest_paths((_IDLE_PRICE + cliques.T @ prices) / rates))
        step = 2 / (done + 2)
        carried += step * (arrivals @ paths - carried)
        busy = cliques @ (carried / rates)
        busiest.append(float(busy.max()))
        prices = (1 - busy * _MOST_BUSY / max(busiest[-1], _MOST_BUSY)) ** -2.0 - 1
        mean_prices += min(2 * step, 1) * (prices - mean_prices)
    return _Routes(carried, mean_prices, busiest[-1], busiest[0])
