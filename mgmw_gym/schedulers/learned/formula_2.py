"""Formula 2 of `BiasedMaxWeight`: what each of its weights means. `scaled_rule` has the formula itself.

The weights are as many as those of formula 1, so that a program can change either kind in the same way. The first is
`MARK`, which is too large for formula 1, and so tells the two apart wherever the numbers are stored.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.schedulers.classical import PowerMaxWeight
from mgmw_gym.schedulers.learned import scaled_rule
from mgmw_gym.schedulers.learned.hidden_layer import (
    B_FACTOR,
    LOG_INPUTS,
    MOST_EXPONENT,
    UNITS,
    new_layers,
    power_of_two,
    randomise_relus,
    split_by_shapes,
)
from mgmw_gym.schedulers.learned.scaled_features import (
    CLIQUE_INPUTS,
    EDGE_INPUTS,
    LOG_DEGREE,
    LOG_DELIVERY,
    LOG_FACTOR,
    LOG_RATE,
    TIGHTNESS,
    ScaledFeatures,
)
from mgmw_gym.schedulers.learned.scaled_rule import PacketAwareScaledRule, ScaledRule
from mgmw_gym.schedulers.learned.urgency import new_packet_inputs
from mgmw_gym.schedulers.rules.finishing import new_finishing
from mgmw_gym.support.checks import Floats

MARK = 2e9

# Each input is (the logarithm of its value − its centre) × its factor, which makes it about 1 in size.
_CENTRES = np.array([0, 2, 0.7, 1, 1.5, 1, 1, 1, 1, 0.7])
_FACTORS = np.array([0.7, 0.5, 3, 2, 0.6, 0.9, 0.6, 0.9, 0.6, 1.2])
_PRICE_FACTOR = 4.0  # a price is 2 to the power of this × a weighted sum of inputs
_STEEPNESS = 16.0  # an edge's slope ÷ its scale


class _Parts(NamedTuple):
    """The weights after the mark, in their order."""

    changing: Floats  # from the inputs that change in each slot to the units
    fixed: Floats  # from the edges' fixed inputs, and from a 1. Those to the first unit give the scale's logarithm.
    last: Floats  # from the ReLUs to a and b
    clique_price: Floats
    own_price: Floats
    base_pressure: Floats
    degree_price: Floats  # what each edge at an edge's nodes adds to its pressure
    packets: Floats  # from the inputs of `urgency` to the units; empty if it does not see those


_OWN_INPUTS, _BASE_INPUTS, _DEGREE_INPUTS = [LOG_RATE, LOG_DEGREE], [LOG_RATE, LOG_DELIVERY, TIGHTNESS], [LOG_RATE]
_SHAPES = [(LOG_INPUTS, UNITS), (EDGE_INPUTS + 1, UNITS), (2, UNITS - 2), (CLIQUE_INPUTS,)]
_SHAPES += [(1 + len(inputs),) for inputs in (_OWN_INPUTS, _BASE_INPUTS, _DEGREE_INPUTS)]
_SIZE = 1 + sum(int(np.prod(shape)) for shape in _SHAPES)  # without those for `urgency`


def _parts(weights: Floats) -> _Parts:
    """Return views of the weights."""
    return _Parts(*split_by_shapes(weights[1:], [*_SHAPES, (-1, UNITS)]))


def new_rule(network: Network, features: ScaledFeatures, weights: Floats) -> ScaledRule | PacketAwareScaledRule:
    """Return the weight rule with these weights, with arrays of its own."""
    parts, nodes, edges = _parts(weights), features.nodes, len(features.capacities)
    offsets = features.of_edges @ parts.fixed[:-1] + parts.fixed[-1]
    scales = power_of_two(offsets[:, 0])
    offsets[:, 0] = 0
    rule = ScaledRule(
        _constants(features, parts, scales),
        nodes.clique_start,
        nodes.cliques,
        power_of_two(_PRICE_FACTOR * features.of_cliques @ parts.clique_price),
        features.partner_start,
        features.partners,
        *new_layers(parts.changing, parts.last, offsets, _CENTRES, _FACTORS),
        new_finishing(network),
        by_edge=np.zeros((edges, 3)),
        by_clique=np.zeros((len(features.of_cliques), 2)),
        values=np.ones((edges, UNITS), np.float32),
    )
    if not parts.packets.size:
        return rule
    return PacketAwareScaledRule(
        rule, new_packet_inputs(parts.packets, rule.offsets, nodes.clique_start, nodes.cliques)
    )


def _constants(features: ScaledFeatures, parts: _Parts, scales: Floats) -> Floats:
    """Return `ScaledRule.constants`."""

    def price(weights: Floats, inputs: list[int]) -> Floats:
        return power_of_two(_PRICE_FACTOR * (weights[0] + features.of_edges[:, inputs] @ weights[1:]))

    rates, nodes = features.capacities * features.delivery, features.nodes
    leaf_prices = power_of_two(_PRICE_FACTOR * features.of_leaves @ parts.clique_price)
    # Backpressure is proven stable only if queue × rate counts alike on all edges. The steepest edge sets the slope.
    slopes = scales if features.is_single_hop else np.max((scales / rates**2)[features.is_used]) * rates**2
    columns = {
        scaled_rule.PER_CAPACITY: 1 / features.capacities,
        scaled_rule.PER_RATE: 1 / rates,
        scaled_rule.DELIVERY: features.delivery,
        scaled_rule.SCALE: scales,
        scaled_rule.SLOPE: _STEEPNESS * slopes,
        scaled_rule.OWN_PRICE: price(parts.own_price, _OWN_INPUTS) + nodes.leaves * leaf_prices,
        scaled_rule.BASE_PRESSURE: price(parts.base_pressure, _BASE_INPUTS)
        + nodes.degrees * price(parts.degree_price, _DEGREE_INPUTS),
        scaled_rule.LIMIT: scaled_rule.MOST_WORK * features.time_units,
        scaled_rule.PER_TIME_UNIT: 1 / features.time_units,
    }
    return np.column_stack([columns[index] for index in range(len(columns))])


def weights_like(member: PowerMaxWeight, seed: int = 0) -> Floats:
    """Return the weights with which formula 2 is this closed-form rule. The ReLUs get random weights, but no effect.

    The two agree while no node holds over 200 slots of work, up to rounding. An alpha other than 1 needs
    b = node = degree = 0, as in every member that is tuned. The node rule differs in two ways, which are slight if
    `node` is large: its bonus for finishing then counts x + b too, and its term x becomes x ÷ delivery.
    """

    def exponent(price: float) -> float:
        return (np.log2(price / (1 + member.node)) if price else -MOST_EXPONENT) / _PRICE_FACTOR

    weights = np.zeros(_SIZE)
    parts, weights[0] = _parts(weights), MARK
    randomise_relus([parts.changing, parts.fixed], seed)
    # Work is x ÷ delivery, so the terms x and b differ by a factor of the delivery.
    parts.changing[scaled_rule.QUEUE, 0] = (member.alpha - 1) / _FACTORS[scaled_rule.QUEUE]
    power_of_delivery = 1 - member.gamma - member.beta + (not member.node)
    parts.fixed[[LOG_RATE, LOG_DELIVERY], 0] = np.array([member.beta, power_of_delivery]) / LOG_FACTOR
    parts.fixed[-1, 1] = member.finish / B_FACTOR if member.node or member.degree else 0
    parts.clique_price[0], parts.own_price[0] = exponent(member.node), exponent(1)
    parts.base_pressure[0], parts.degree_price[0] = exponent(member.b), exponent(member.degree)
    parts.base_pressure[1 + _BASE_INPUTS.index(LOG_DELIVERY)] = -(not member.node) / LOG_FACTOR / _PRICE_FACTOR
    return weights
