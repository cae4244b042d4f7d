"""The scheduling formula, which the shipped weights and "evolution" use wherever the routes are fixed.

An edge's *work* x is queue ÷ (capacity × delivery): the slots that its queue is expected to take. If it would send the
share s of its capacity, it weighs

    slope · max(x − limit, 0) · s  +  scale · pressure · 2^a · (s + b · finishes).

The *pressure* is a sum of the work in the edge's cliques, in which no edge counts for more than its limit. A neural
network sets a and b in each slot, within fixed bounds. So the second term is bounded. The slope, the scale and the
limit never change during a run, which the proof of stability needs.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices, Singles
from mgmw_gym._support.compile.hidden_layer import (
    B_FACTOR,
    LOG_INPUTS,
    MOST_EXPONENT,
    UNITS,
    evaluate,
    new_layers,
    power_of_two,
    randomise_relus,
    split_by_shapes,
)
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.cliques import Unused, covering_cliques, used_edges, used_links
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers.base import Rule
from mgmw_gym.schedulers.learned import shipped_weights
from mgmw_gym.schedulers.learned.features import (
    ABOUT_TRAFFIC,
    PACKET_INPUTS,
    FixedFeatures,
    PacketInputs,
    add_packet_inputs,
    fixed_features_of,
    new_packet_inputs,
)
from mgmw_gym.schedulers.learned.formulas.base import Formula
from mgmw_gym.schedulers.learned.traits import traits_of
from mgmw_gym.schedulers.power import Nodes, PowerMaxWeight, nodes_of
from mgmw_gym.schedulers.weights import Finishing, last_slot_share, list_busy_edges, new_finishing, weigh_with_bonus

MOST_WORK = 256.0  # an edge's limit ÷ its time unit, which `ScaledFeatures` explains
MOST_A, MOST_B = 12.0, 4.0  # the limits on the size of a and b

# The values whose logarithms are the network's inputs. Trained weights depend on their order. An edge's *ready packets*
# are those that it would expect to deliver alone in this slot, and its *partners* share a multiuser link with it.
# The pressure and the work are measured in the edge's time unit.
QUEUE = 0  # queue ÷ capacity
PRESSURE = 1
_LAST_SLOT = 2  # 1 + the share of its last slot that its queue would use
_CHANNEL = 3  # 1 + its capacity in this slot ÷ its capacity without fading
_MAIN_WORK = 4  # 1 + the work of the other edges in its main clique
_MAIN_READY = 5  # 1 + their ready packets ÷ its own capacity × delivery
_ELSEWHERE_WORK = 6  # likewise, summed over its other cliques
_ELSEWHERE_READY = 7
_PARTNER_WORK = 8  # 1 + the work of its partners
_PARTNERS_READY = 9  # 1 + the sum over its partners of min(queue ÷ capacity, 1)

# The columns of `ScaledRule.constants`
PER_CAPACITY = 0  # 1 ÷ capacity
PER_RATE = 1  # 1 ÷ (capacity × delivery)
DELIVERY = 2
SCALE = 3
SLOPE = 4
OWN_PRICE = 5  # what a slot of its own work adds to its pressure, beside what it adds through its cliques
BASE_PRESSURE = 6  # its pressure without any work
LIMIT = 7  # in slots of work
PER_TIME_UNIT = 8  # 1 ÷ its time unit

# The columns of `ScaledRule.by_edge`. The first two are also those of `by_clique`.
_WORK, _READY, _FILL = range(3)


class ScaledRule(NamedTuple):
    """The rule's constants, and the arrays in which it works."""

    constants: Floats  # (edges, 9)
    clique_start: Indices  # this and `cliques` are as in `FixedFeatures`
    cliques: Indices
    prices: Floats  # (cliques,) what a slot of work in a clique adds to the pressure of its edges
    partner_start: Indices  # (edges + 1,) where each edge's run of `partners` starts
    partners: Indices
    layers: Singles  # as `evaluate` takes them
    offsets: Singles  # (edges, UNITS)
    finishing: Finishing
    by_edge: Floats  # (edges, 3) work, ready packets and min(queue ÷ capacity, 1); all 0 between slots
    by_clique: Floats  # (cliques, 2) the sums of the first two
    values: Singles  # (edges, UNITS) in the order of `finishing.busy`
    packets: PacketInputs | None

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        count = list_busy_edges(self.finishing, tables, work, queues)
        add_packet_inputs(self.packets, work.edge_info, self.finishing.busy[:count], tables, queues, self.offsets)
        sum_over_cliques(self, count, work, queues)
        for place in range(count):
            edge = self.finishing.busy[place]
            work.edge_values[edge] = write_values(self, edge, work.capacities[edge], queues[edge], self.values[place])
        for place in range(count):
            edge = self.finishing.busy[place]
            constants, pressure = self.constants[edge], work.edge_values[edge]
            a, b = evaluate(self.values[place], self.offsets[edge], self.layers)
            bias = constants[SCALE] * pressure * np.exp2(min(max(a, np.float32(-MOST_A)), np.float32(MOST_A)))
            excess = max(queues[edge] * constants[PER_RATE] - constants[LIMIT], 0.0)
            work.edge_values[edge] = (constants[SLOPE] * excess + bias) * constants[PER_RATE]
            self.finishing.bonuses[edge] = bias * min(max(b, -MOST_B), MOST_B) / constants[DELIVERY]
            self.by_edge[edge, _WORK] = self.by_edge[edge, _FILL] = 0
        weigh_with_bonus(self.finishing, count, tables, work, queues)


@inline
def sum_over_cliques(rule: ScaledRule, count: np.uint64, work: Workspace, queues: Floats) -> None:
    """Write the busy edges' rows of `rule.by_edge`, and all of `rule.by_clique`."""
    for clique in range(np.uint64(len(rule.by_clique))):
        rule.by_clique[clique, _WORK] = rule.by_clique[clique, _READY] = 0
    for edge in rule.finishing.busy[:count]:
        constants, own = rule.constants[edge], rule.by_edge[edge]
        own[_WORK] = own_work = min(queues[edge] * constants[PER_RATE], constants[LIMIT])
        own[_READY] = ready = min(queues[edge], work.capacities[edge]) * constants[DELIVERY]
        own[_FILL] = min(queues[edge] * constants[PER_CAPACITY], 1.0)
        for place in range(rule.clique_start[edge], rule.clique_start[edge + np.uint32(1)]):
            rule.by_clique[rule.cliques[place], _WORK] += own_work
            rule.by_clique[rule.cliques[place], _READY] += ready


@inline
def write_values(rule: ScaledRule, edge: np.uint32, capacity: float, queue: float, values: Singles) -> float:
    """Write a busy edge's values, and return its pressure."""
    constants, sums = rule.constants[edge], rule.by_clique
    own_work, own_ready = rule.by_edge[edge, _WORK], rule.by_edge[edge, _READY]
    main = rule.cliques[rule.clique_start[edge]]
    pressure = constants[BASE_PRESSURE] + constants[OWN_PRICE] * own_work + rule.prices[main] * sums[main, _WORK]
    other_work = other_ready = partner_work = partners_ready = 0.0
    for place in range(rule.clique_start[edge] + np.uint32(1), rule.clique_start[edge + np.uint32(1)]):
        clique = rule.cliques[place]
        pressure += rule.prices[clique] * sums[clique, _WORK]
        other_work += sums[clique, _WORK] - own_work
        other_ready += sums[clique, _READY] - own_ready
    for place in range(rule.partner_start[edge], rule.partner_start[edge + np.uint32(1)]):
        partner_work += rule.by_edge[rule.partners[place], _WORK]
        partners_ready += rule.by_edge[rule.partners[place], _FILL]
    values[QUEUE] = own_work * constants[DELIVERY]
    values[PRESSURE] = pressure * constants[PER_TIME_UNIT]
    values[_LAST_SLOT] = 1 + last_slot_share(queue * constants[PER_CAPACITY])
    values[_CHANNEL] = 1 + capacity * constants[PER_CAPACITY]
    values[_MAIN_WORK] = 1 + (sums[main, _WORK] - own_work) * constants[PER_TIME_UNIT]
    values[_MAIN_READY] = 1 + (sums[main, _READY] - own_ready) * constants[PER_RATE]
    values[_ELSEWHERE_WORK] = 1 + other_work * constants[PER_TIME_UNIT]
    values[_ELSEWHERE_READY] = 1 + other_ready * constants[PER_RATE]
    values[_PARTNER_WORK] = 1 + partner_work * constants[PER_TIME_UNIT]
    values[_PARTNERS_READY] = 1 + partners_ready
    return pressure


LOG_FACTOR = 0.5  # a base-2 logarithm is multiplied by this, so that inputs are about 1 in size

# The first columns of `ScaledFeatures.of_edges`. Trained weights depend on the order of all its columns.
LOG_RATE, LOG_DELIVERY, TIGHTNESS, LOG_DEGREE = range(4)
EDGE_INPUTS = 12
CLIQUE_INPUTS = 6


class ScaledFeatures(NamedTuple):
    """What the formula knows of a scenario before a run starts. `learned.features` explains busy times and loads.

    An edge's *rate* is its capacity × its delivery. Rates are relative to their geometric mean, so no unit matters.

    Losses make a clique's work swing further. If its edges need ten attempts for a transmission, it behaves much like a
    clique without losses in which time runs ten times as slowly. So an edge's *time unit* is the mean of 1 ÷ delivery
    over its main clique, weighted by busy time. It is 1 slot where there are no losses.
    """

    of_edges: Floats  # (edges, EDGE_INPUTS)
    of_cliques: Floats  # (cliques, CLIQUE_INPUTS)
    of_leaves: Floats  # (edges, CLIQUE_INPUTS) those of a clique that holds only this edge
    fixed: FixedFeatures
    nodes: Nodes
    partner_start: Indices  # (edges + 1,) where each edge's run of `partners` starts
    partners: Indices  # the edges that share a multiuser link with it
    delivery: Floats
    time_units: Floats  # (edges,) in slots
    is_used: NDArray[np.bool_]  # (edges,)
    is_single_hop: bool  # whether the traffic is known to have no flows, and each queue only one edge


def scaled_features_of(source: Network | Scenario, unused: Unused = ()) -> ScaledFeatures:
    """Return the `ScaledFeatures` of a scenario. A network counts as free of losses, with equally busy edges."""
    network = source.network if isinstance(source, Scenario) else source
    delivery = source.compiled.delivery if isinstance(source, Scenario) else np.ones(len(network.edges))
    has_flows = isinstance(source, Scenario) and bool(source.flows)
    fixed, nodes = fixed_features_of(source, unused), nodes_of(network, unused)
    cliques, main = covering_cliques(network, unused), fixed.cliques[fixed.clique_start[:-1]]
    rates, sizes, is_used = network.capacities * delivery, np.diff(cliques.indptr), used_edges(network, unused)
    mean_rates = source.compiled.mean_rates if isinstance(source, Scenario) else rates
    log_rates = LOG_FACTOR * np.log2(rates / rates[is_used].max())
    log_rates -= log_rates[is_used].mean()
    clique_rates = cliques @ log_rates / sizes
    gains = np.clip(cliques @ fixed.busy_times / np.maximum(fixed.loads, 1e-9), 1, 2)
    shares = fixed.busy_times + 1e-9  # a clique may have no traffic
    columns = [
        log_rates,
        LOG_FACTOR * np.log2(delivery),
        _tightness(fixed.loads)[main],
        np.log2(nodes.degrees) - 3,
        np.clip(log_rates - clique_rates[main], -3, 3),
        np.full(len(rates), 2.0 * has_flows),
        *fixed.inputs[:, ABOUT_TRAFFIC].T,
        2 * np.log2(mean_rates / rates).clip(-3, 3),  # an edge whose channel is seldom good must take its chances
    ]
    return ScaledFeatures(
        np.column_stack(columns),
        _clique_inputs(fixed.loads, gains, sizes, clique_rates),
        _clique_inputs(np.minimum(fixed.busy_times, 1), np.ones(len(rates)), np.ones(len(rates)), log_rates),
        fixed,
        nodes,
        *_partners(network, unused),
        delivery,
        (cliques @ (shares / delivery) / (cliques @ shares))[main],
        is_used,
        is_single_hop=isinstance(source, Scenario) and not source.compiled.routing.has_separate_queues,
    )


def _tightness(loads: Floats) -> Floats:
    """Return a number that rises steeply as a load nears the greatest one, as a queue's length does."""
    return -np.log2(1.15 - loads) - 1.3


def _clique_inputs(loads: Floats, gains: Floats, sizes: Floats, log_rates: Floats) -> Floats:
    columns = np.ones(len(loads)), _tightness(loads), 3 * loads - 2, 3 * gains - 3.5, np.log2(sizes) - 1.5, log_rates
    return np.column_stack(columns)


def _partners(network: Network, unused: Unused) -> tuple[Indices, Indices]:
    from scipy import sparse

    tables = network.compiled.tables
    holds = sparse.csr_array((np.ones(len(tables.member_edges)), tables.member_edges, tables.link_start))
    holds = holds[np.flatnonzero(used_links(network, unused))]
    shared = sparse.csr_array(holds.T @ holds)
    shared.setdiag(0)
    shared.eliminate_zeros()
    shared.sort_indices()
    return shared.indptr.astype(np.uint32), shared.indices.astype(np.uint32)


# Each input is (the logarithm of its value − its centre) × its factor, which makes it about 1 in size.
CENTRES = np.array([0, 2, 0.7, 1, 1.5, 1, 1, 1, 1, 0.7])
FACTORS = np.array([0.7, 0.5, 3, 2, 0.6, 0.9, 0.6, 0.9, 0.6, 1.2])
_PRICE_FACTOR = 4.0  # a price is 2 to the power of this × a weighted sum of inputs
_STEEPNESS = 16.0  # an edge's slope ÷ its scale


class _Parts(NamedTuple):
    """The weights, in their order."""

    changing: Floats  # from the inputs that change in each slot to the units
    fixed: Floats  # from the edges' fixed inputs, and from a 1. Those to the first unit give the scale's logarithm.
    last: Floats  # from the ReLUs to a and b
    clique_price: Floats
    own_price: Floats
    base_pressure: Floats
    degree_price: Floats  # what each edge at an edge's nodes adds to its pressure
    packets: Floats  # from the packet inputs to the units; empty if it does not see those


_OWN_INPUTS, _BASE_INPUTS, _DEGREE_INPUTS = [LOG_RATE, LOG_DEGREE], [LOG_RATE, LOG_DELIVERY, TIGHTNESS], [LOG_RATE]
_SHAPES = [(LOG_INPUTS, UNITS), (EDGE_INPUTS + 1, UNITS), (2, UNITS - 2), (CLIQUE_INPUTS,)]
_SHAPES += [(1 + len(inputs),) for inputs in (_OWN_INPUTS, _BASE_INPUTS, _DEGREE_INPUTS)]
_SIZE = sum(int(np.prod(shape)) for shape in _SHAPES)  # without those for the packet inputs


def _weight_parts(weights: Floats) -> _Parts:
    """Return views of the weights."""
    return _Parts(*split_by_shapes(weights, [*_SHAPES, (-1, UNITS)]))


def _constants(features: ScaledFeatures, capacities: Floats, parts: _Parts, scales: Floats) -> Floats:
    """Return `ScaledRule.constants`."""

    def price(weights: Floats, inputs: list[int]) -> Floats:
        return power_of_two(_PRICE_FACTOR * (weights[0] + features.of_edges[:, inputs] @ weights[1:]))

    rates, nodes = capacities * features.delivery, features.nodes
    leaf_prices = power_of_two(_PRICE_FACTOR * features.of_leaves @ parts.clique_price)
    degree_prices = price(parts.degree_price, _DEGREE_INPUTS)
    # Backpressure is proven stable only if queue × rate counts alike on all edges. The steepest edge sets the slope.
    slopes = scales if features.is_single_hop else np.max((scales / rates**2)[features.is_used]) * rates**2
    columns = {
        PER_CAPACITY: 1 / capacities,
        PER_RATE: 1 / rates,
        DELIVERY: features.delivery,
        SCALE: scales,
        SLOPE: _STEEPNESS * slopes,
        OWN_PRICE: price(parts.own_price, _OWN_INPUTS) + nodes.leaves * leaf_prices,
        BASE_PRESSURE: price(parts.base_pressure, _BASE_INPUTS) + nodes.degrees * degree_prices,
        LIMIT: MOST_WORK * features.time_units,
        PER_TIME_UNIT: 1 / features.time_units,
    }
    return np.column_stack([columns[index] for index in range(len(columns))])


class Scheduling(Formula):
    """Its shipped weights follow from the scenario's traits. Where packets can be dropped, they see the limits too."""

    name, sizes = "scheduling", (_SIZE, _SIZE + PACKET_INPUTS * UNITS)

    @property
    def suits_flows(self) -> bool:  # type: ignore[override]
        return not self.features.is_single_hop

    def shipped(self) -> Floats:
        traits = traits_of(self.source, self.unused)
        return np.dot(traits, shipped_weights("scheduling")).round(6)[: self.sizes[bool(traits.drops)]]

    def new_rule(self, weights: Floats) -> Rule:
        features, parts, edges = self.features, _weight_parts(weights), len(self.network.edges)
        offsets = features.of_edges @ parts.fixed[:-1] + parts.fixed[-1]
        scales = power_of_two(offsets[:, 0])
        offsets[:, 0] = 0
        layers, offsets = new_layers(parts.changing, parts.last, offsets, CENTRES, FACTORS)
        return ScaledRule(
            _constants(features, self.network.capacities, parts, scales),
            features.fixed.clique_start,
            features.fixed.cliques,
            power_of_two(_PRICE_FACTOR * features.of_cliques @ parts.clique_price),
            features.partner_start,
            features.partners,
            layers,
            offsets,
            new_finishing(self.network),
            by_edge=np.zeros((edges, 3)),
            by_clique=np.zeros((len(features.of_cliques), 2)),
            values=np.ones((edges, UNITS), np.float32),
            packets=new_packet_inputs(parts.packets, offsets, features.fixed),
        )

    @staticmethod
    def weights_like(member: PowerMaxWeight, seed: int = 0) -> Floats:
        """The two agree while no node holds over 200 slots of work, up to rounding.

        An alpha other than 1 needs b = node = degree = 0, as in every member that is tuned. The node rule differs in
        two ways, which are slight if `node` is large: its bonus for finishing then counts x + b too, and its term x
        becomes x ÷ delivery.
        """

        def exponent(price: float) -> float:
            return (np.log2(price / (1 + member.node)) if price else -MOST_EXPONENT) / _PRICE_FACTOR

        weights = np.zeros(_SIZE)
        parts = _weight_parts(weights)
        randomise_relus([parts.changing, parts.fixed], seed)
        # Work is x ÷ delivery, so the terms x and b differ by a factor of the delivery.
        parts.changing[QUEUE, 0] = (member.alpha - 1) / FACTORS[QUEUE]
        power_of_delivery = 1 - member.gamma - member.beta + (not member.node)
        parts.fixed[[LOG_RATE, LOG_DELIVERY], 0] = np.array([member.beta, power_of_delivery]) / LOG_FACTOR
        parts.fixed[-1, 1] = member.finish / B_FACTOR if member.node or member.degree else 0
        parts.clique_price[0], parts.own_price[0] = exponent(member.node), exponent(1)
        parts.base_pressure[0], parts.degree_price[0] = exponent(member.b), exponent(member.degree)
        parts.base_pressure[1 + _BASE_INPUTS.index(LOG_DELIVERY)] = -(not member.node) / LOG_FACTOR / _PRICE_FACTOR
        return weights

    @functools.cached_property
    def features(self) -> ScaledFeatures:
        return scaled_features_of(self.source, self.unused)
