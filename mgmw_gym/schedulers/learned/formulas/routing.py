"""The routing formula, for dynamic routing: backpressure with learned biases.

Each queue gets a bias, as described at `Feedback`. Each edge then chooses its destination, as in `backpressure`.
If it would send s packets with that drop, it weighs

    max(drop − limit, 0) · s  +  min(drop, limit) · 2^a · (s + b · capacity · finishes).

A neural network sets a and b in each slot, within fixed bounds. So the second term is bounded, and the first differs
from plain backpressure's weight by a bounded amount.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, Singles
from mgmw_gym._support.compile.hidden_layer import (
    LOG_INPUTS,
    MOST_EXPONENT,
    UNITS,
    evaluate,
    new_layers,
    power_of_two,
    randomise_relus,
    split_by_shapes,
)
from mgmw_gym._support.compile.jit import inline, zero_if_negligible
from mgmw_gym.model import Feature, Scenario
from mgmw_gym.model.cliques import Unused, covering_cliques, used_edges, used_links, used_tables
from mgmw_gym.model.flows.graph import RoutingGraph
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers.backpressure import (
    NodeQueues,
    Router,
    ShortestPathBackpressure,
    choose_destinations,
    discount_shared_queues,
    new_node_queues,
    new_router,
)
from mgmw_gym.schedulers.base import Rule
from mgmw_gym.schedulers.learned import shipped_weights
from mgmw_gym.schedulers.learned.formulas.base import Formula
from mgmw_gym.schedulers.learned.formulas.scheduling import LOG_FACTOR, MOST_A, MOST_B
from mgmw_gym.schedulers.weights import Finishing, last_slot_share, new_finishing, weigh_with_bonus

_LIMIT = 256.0  # an edge's limit ÷ (its length + its capacity)
_LEAST_VALUE, _MOST_VALUE = 1e-3, 1e6  # the network's inputs are kept between these

# The values whose logarithms are the network's inputs. Trained weights depend on their order. Packets are counted in
# units of the edge's capacity, and are those for its destination unless the name says "all".
_QUEUE = 0  # at the sender
_DROP = 1  # ÷ the edge's length
_LAST_SLOT = 2  # 1 + the share of its last slot that the queue would use
_CHANNEL = 3  # 1 + its capacity in this slot ÷ its capacity without fading
_QUEUE_AHEAD = 4  # 1 + the queue at the receiver
_ALL_HERE = 5  # 1 + all other packets at the sender
_ALL_AHEAD = 6  # 1 + all packets at the receiver
_HOPS_LEFT = 7  # 1 + the fewest hops from the receiver to the destination
_DISTANCE_LEFT = 8  # 1 + the receiver's bias ÷ the edge's length
_PROGRESS = 9  # 2 + the fall in bias along the edge ÷ its length, that ratio being kept from -1 to 2


class RoutedRule(NamedTuple):
    """The rule's constants, and the arrays in which it works."""

    router: Router
    queues: NodeQueues
    lengths: Floats  # (edges,) in packets
    hops: Floats  # (nodes, destinations)
    layers: Singles  # as `evaluate` takes them
    offsets: Singles  # (edges, UNITS)
    finishing: Finishing
    feedback: Feedback
    values: Singles  # (edges, UNITS) in the order of `finishing.busy`

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        update_biases(self.feedback, self.router, self.lengths, self.queues.lengths)
        choose_destinations(self.router, self.queues, tables, work.edge_values, queues)
        count = np.uint64(0)
        for edge in range(np.uint64(len(queues))):
            self.finishing.busy[count] = edge
            count += np.uint64(queues[edge] > 0)
        for place in range(count):
            _write_values(self, self.finishing.busy[place], tables, work, self.values[place])
        for place in range(count):
            busy = self.finishing.busy[place]
            a, b = evaluate(self.values[place], self.offsets[busy], self.layers)
            drop, capacity = work.edge_values[busy], tables.capacities[busy]
            limited = min(drop, _LIMIT * (self.lengths[busy] + capacity))
            bias = limited * np.exp2(min(max(a, np.float32(-MOST_A)), np.float32(MOST_A)))
            work.edge_values[busy] = drop - limited + bias
            self.finishing.bonuses[busy] = bias * min(max(b, -MOST_B), MOST_B) * capacity
        weigh_with_bonus(self.finishing, count, tables, work, queues)
        discount_shared_queues(self.router, self.queues.chosen, tables, work, queues)


@inline
def _write_values(rule: RoutedRule, edge: np.uint32, tables: Tables, work: Workspace, values: Singles) -> None:
    """Write the values of an edge that has something to carry."""
    router, column, count = rule.router, rule.queues.chosen[edge], np.uint64(rule.hops.shape[1])
    sender, receiver = router.senders[edge], router.receivers[edge]
    per_packet, per_length = 1 / tables.capacities[edge], 1 / rule.lengths[edge]
    queue, bias_ahead = rule.queues.lengths[sender * count + column], router.biases[receiver, column]
    values[_QUEUE] = queue * per_packet
    values[_DROP] = work.edge_values[edge] * per_length
    values[_LAST_SLOT] = 1 + last_slot_share(queue * per_packet)
    values[_CHANNEL] = 1 + work.capacities[edge] * per_packet
    values[_QUEUE_AHEAD] = 1 + rule.queues.lengths[receiver * count + column] * per_packet
    values[_ALL_HERE] = 1 + (rule.feedback.totals[sender] - queue) * per_packet
    values[_ALL_AHEAD] = 1 + rule.feedback.totals[receiver] * per_packet
    values[_HOPS_LEFT] = 1 + rule.hops[receiver, column]
    values[_DISTANCE_LEFT] = 1 + bias_ahead * per_length
    values[_PROGRESS] = 2 + min(max((router.biases[sender, column] - bias_ahead) * per_length, -1.0), 2.0)
    for entry in range(len(values)):
        values[entry] = min(max(values[entry], np.float32(_LEAST_VALUE)), np.float32(_MOST_VALUE))


_SWEEP_SLOTS = 8  # the distances are updated once in this many slots
_FACTOR, _STEP, _SHARE, _MOST = range(4)  # the places in `Feedback.settings`


class Feedback(NamedTuple):
    """How the biases follow the queues during a run: what `update_biases` reads, and what it remembers.

    A queue's *penalty* is a multiple of its moving average, and is bounded. Its bias is the sum of its distance from
    the destination, its penalty, and a fixed part. The distance counts the edges' lengths, and a share of the penalty
    of each queue on the way. So a queue that stays long raises the biases of all nodes that send through it, and their
    packets take another way before further queues have built up.
    """

    settings: Floats  # an array, since training overwrites it. See `new_feedback`.
    fixed_biases: Floats  # (nodes, destinations)
    distances: Floats  # (nodes, destinations) 0 at a destination, and infinite where it cannot be reached
    penalties: Floats  # (nodes, destinations)
    totals: Floats  # (nodes,) all packets at each node
    slots: Floats  # (1,) how many slots have been averaged
    shortest: Floats  # (destinations,) scratch for one node


def new_feedback(
    distances: Floats, fixed_biases: Floats, factor: float, step: float, share: float, most: float
) -> Feedback:
    """Return a `Feedback` that starts from these distances and from no penalties.

    Args:
        distances: From each node to each destination, at the edges' lengths.
        fixed_biases: The fixed part of each bias.
        factor: A penalty ÷ the moving average.
        step: The least weight of one slot in that average.
        share: The share of a penalty that counts in the distances of other nodes.
        most: The most packets that the average counts.
    """
    (nodes, destinations), settings = distances.shape, np.array([factor, step, share, most])
    scratch = np.zeros_like(distances), np.zeros(nodes), np.zeros(1), np.zeros(destinations)
    return Feedback(settings, fixed_biases, distances.copy(), *scratch)


@inline
def update_biases(feedback: Feedback, router: Router, lengths: Floats, queues: Floats) -> None:
    """Add this slot's queues to the penalties, and write `router.biases` and the nodes' totals."""
    feedback.slots[0] += 1
    if feedback.slots[0] % _SWEEP_SLOTS == 0:
        _update_distances(feedback, router, lengths)
    factor, most = feedback.settings[_FACTOR], feedback.settings[_MOST]
    step, destinations = max(feedback.settings[_STEP], 1 / feedback.slots[0]), np.uint64(len(feedback.shortest))
    for node in range(np.uint64(len(feedback.totals))):
        total = 0.0
        for column in range(destinations):
            queue, penalty = queues[node * destinations + column], feedback.penalties[node, column]
            penalty += step * (factor * min(queue, most) - penalty)
            feedback.penalties[node, column] = zero_if_negligible(penalty)
            bias = feedback.distances[node, column] + feedback.fixed_biases[node, column]
            router.biases[node, column] = bias + penalty
            total += queue
        feedback.totals[node] = total


@inline
def _update_distances(feedback: Feedback, router: Router, lengths: Floats) -> None:
    """Give each node in turn the least distance that any of its edges offers, by the method of Bellman and Ford."""
    distances, shortest, share = feedback.distances, feedback.shortest, feedback.settings[_SHARE]
    for node in range(np.uint64(len(distances))):
        for column in range(np.uint64(len(shortest))):
            shortest[column] = np.inf if distances[node, column] else 0.0
        for place in range(router.out_start[node], router.out_start[node + np.uint64(1)]):
            edge = router.out_edges[place]
            ahead, length = router.receivers[edge], lengths[edge]
            for column in range(np.uint64(len(shortest))):
                offer = distances[ahead, column] + length + share * feedback.penalties[ahead, column]
                shortest[column] = min(shortest[column], offer)
        for column in range(np.uint64(len(shortest))):
            distances[node, column] = shortest[column]


# Columns of `RoutedFeatures.of_edges`. Trained weights depend on the order of all its columns.
CONSTANT, LOG_SLOWNESS = 0, 1
EDGE_INPUTS = 16

_MOST_BUSY = 0.9  # cliques overstate the load, so the traffic is scaled down until none is busier than this
_IDLE_PRICE = 2.0  # what is added to the prices of an edge's cliques: 1 for each of its two nodes
_ROUNDS, _FEWEST_ROUNDS = 300, 20
_MOST_WORK = 2e7  # a limit on rounds × edges × destinations


class RoutedFeatures(NamedTuple):
    """What the formula knows of a scenario before a run starts: above all, where its traffic will meet congestion."""

    graph: RoutingGraph
    unit: float  # the mean rate of the edges that packets can use, in packets per slot
    congestion: Floats  # (edges,) the lengths at which the model's routes are shortest, × unit
    of_edges: Floats  # (edges, EDGE_INPUTS)


@functools.lru_cache(maxsize=16)
def _routed_features(
    graph: RoutingGraph, arrivals: Any, edge_rates: Any, delivery: Any, burst: float, unused: Unused
) -> RoutedFeatures:
    """The arrays come as tuples, for the cache. `burst` is the mean number of packets that arrive together."""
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
    return RoutedFeatures(graph, unit, (_IDLE_PRICE + own_prices) * unit / rates, of_edges)


def _least_backlog_routes(
    graph: RoutingGraph, cliques: Any, arrivals: Floats, rates: Floats, edges: int
) -> tuple[Floats, Floats, float, float]:
    """Route the flows at their mean rates so as to keep a rough model of the backlog small.

    In that model each clique is one queue, whose length is x ÷ (1 − x) if the clique is busy for the share x of the
    time. A clique's *price* is what more traffic would add to that length (Gallager, 1977). The routes are found by the
    method of Frank and Wolfe, which moves a shrinking part of each flow to its cheapest path.

    Returns what each edge carries, in packets per slot; each clique's price; the busiest clique's share of the time;
    and that share if every flow keeps to its quickest path.
    """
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
    return carried, mean_prices, busiest[-1], busiest[0]


# Each input is (the logarithm of its value − its centre) × its factor, which makes it about 1 in size.
_CENTRES = np.array([0, 0, 0.7, 1, 1, 1, 1, 1.5, 2.5, 1.4])
_FACTORS = np.array([0.7, 0.7, 3, 2, 0.8, 0.8, 0.7, 1, 0.6, 3])
_WEIGHT_FACTOR = 3.0  # on the weights of the lengths and of the other parts of the bias
_TOLL_FACTOR = 1.5
_LEAST_TOLL, _MOST_TOLL = -1.0, 0.95  # as shares of the length. Below 1, a lone packet always moves on.
_MOST_MEAN = 256.0  # a moving average counts no more packets than this × the mean rate


class _Parts(NamedTuple):
    """The weights, in their order.

    Each edge gets a length, which is one part for its rate and one for the congestion around it. A node's bias for a
    destination rises with its distance at those lengths.
    """

    changing: Floats  # from the inputs that change in each slot to the units
    fixed: Floats  # from the edges' fixed inputs
    last: Floats  # from the ReLUs to a and b
    plain_length: Floats  # from the fixed inputs to the logarithm of the first part of the length
    congested_length: Floats  # likewise to that of the factor on the congestion
    toll: Floats  # and to the toll, as a share of the length
    nearness: Floats  # the logarithms of how much steeper the bias is near the destination, and of up to where
    padding: Floats  # `Router.padding`
    feedback: Floats  # from the fixed inputs, averaged, to the logarithms of the factor, step and share of `Feedback`


_SHAPES: list[tuple[int, ...]] = [(LOG_INPUTS, UNITS), (EDGE_INPUTS, UNITS), (2, UNITS - 2)]  # of the neural network
_SHAPES += [(EDGE_INPUTS,), (EDGE_INPUTS,), (EDGE_INPUTS,), (2,), (1,), (3, EDGE_INPUTS)]  # of the biases
SIZE = sum(int(np.prod(shape)) for shape in _SHAPES)


def weight_parts(weights: Floats) -> _Parts:
    """Return views of the weights."""
    return _Parts(*split_by_shapes(weights, _SHAPES))


class RouteChoice(Formula):
    """It has one set of shipped weights."""

    name, sizes = "routing", (SIZE,)
    needs, chooses_routes = frozenset({Feature.FREE_ROUTES}), True

    def shipped(self) -> Floats:
        return np.array(shipped_weights("routing"))

    def new_rule(self, weights: Floats) -> Rule:
        features = self._features
        parts, graph, inputs = weight_parts(weights), features.graph, features.of_edges
        plain = power_of_two(_WEIGHT_FACTOR * inputs @ parts.plain_length)
        congested = power_of_two(_WEIGHT_FACTOR * inputs @ parts.congested_length)
        lengths = features.unit * (plain + congested * features.congestion)
        distances = graph.shortest_paths(lengths).distances
        steepness, reach = power_of_two(_WEIGHT_FACTOR * parts.nearness)
        reach *= graph.flow_distances(distances).mean()
        fixed_biases = steepness * reach * np.log1p(distances / reach)
        tolls = lengths * np.clip(_TOLL_FACTOR * inputs @ parts.toll, _LEAST_TOLL, _MOST_TOLL)
        mean_inputs = np.delete(inputs, self.unused, axis=0).mean(axis=0)
        factor, step, share = power_of_two(_WEIGHT_FACTOR * parts.feedback @ mean_inputs)
        most = _MOST_MEAN * features.unit
        return RoutedRule(
            new_router(graph, distances + fixed_biases, tolls, padding=max(_WEIGHT_FACTOR * parts.padding[0], 0.0)),
            new_node_queues(graph),
            lengths,
            graph.fewest_hops,
            *new_layers(parts.changing, parts.last, inputs @ parts.fixed, _CENTRES, _FACTORS),
            new_finishing(graph.network),
            new_feedback(distances, fixed_biases, factor, min(step, 1), min(share, 1), most),
            values=np.ones((len(lengths), UNITS), np.float32),
        )

    @staticmethod
    def weights_like(member: ShortestPathBackpressure, seed: int = 0) -> Floats:
        weights = np.zeros(SIZE)
        parts = weight_parts(weights)
        randomise_relus([parts.changing, parts.fixed], seed)
        parts.plain_length[CONSTANT] = (np.log2(member.bias) if member.bias else -MOST_EXPONENT) / _WEIGHT_FACTOR
        parts.plain_length[LOG_SLOWNESS] = (member.distance == "rate") / LOG_FACTOR / _WEIGHT_FACTOR
        switched_off = -MOST_EXPONENT / _WEIGHT_FACTOR
        parts.congested_length[CONSTANT] = parts.nearness[0] = parts.feedback[0, CONSTANT] = switched_off
        parts.padding[0] = 0 if member.backlog_aware else 1e3
        return weights

    @functools.cached_property
    def _features(self) -> RoutedFeatures:
        if not isinstance(self.source, Scenario):
            raise InputError(
                "The routing formula needs the flows' destinations. Give it the scenario, not the network."
            )
        compiled, traffic = self.source.compiled, self.source.traffic
        # A recording has no variance, so its default batch stands in.
        bursts = np.where(traffic.variances > 0, traffic.variances, traffic.rates * compiled.routing.batches)
        burst = float(bursts.sum() / traffic.rates.sum()) if traffic.rates.any() else 1.0
        arrays = (tuple(it.tolist()) for it in (traffic.rates, compiled.mean_rates, compiled.delivery))
        return _routed_features(compiled.routing.graph, *arrays, burst, self.unused)
