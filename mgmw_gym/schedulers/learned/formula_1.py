"""Formula 1 of `BiasedMaxWeight`: one small neural network for all edges chooses the environment's bias action."""

from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.network.unused import Unused
from mgmw_gym.schedulers.learned.edge_features import INPUTS, EdgeFeatures, new_edge_features, write_edge_inputs
from mgmw_gym.schedulers.learned.fixed_features import FIXED_INPUTS, FixedFeatures
from mgmw_gym.schedulers.learned.perceptron import Singles
from mgmw_gym.schedulers.learned.urgency import PACKET_INPUTS, PacketInputs, add_packet_inputs, new_packet_inputs
from mgmw_gym.schedulers.rules.bias import Bias, new_bias, weigh_with_bias
from mgmw_gym.schedulers.weighted import Rule
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import outline

SOFTNESS = 3  # an output x becomes the action x ÷ (SOFTNESS + |x|)

_UNITS = 16  # in the hidden layer. The first two are linear and are added straight to a and b; the rest are ReLUs.
_FIRST_LAYER = (INPUTS + FIXED_INPUTS + 1) * _UNITS  # the number of weights in the first layer, with its biases
_INITIAL_DEVIATION = 0.3  # the standard deviation of the first layer's weights before training

SIZE = _FIRST_LAYER + 2 * (_UNITS - 2)
FULL_SIZE = SIZE + PACKET_INPUTS * _UNITS


class _LearnedRule(NamedTuple):
    """The weight rule: the neural network sets each edge's a and b, which `weigh_with_bias` then applies."""

    bias: Bias
    features: EdgeFeatures
    first: Singles  # (INPUTS, units) the first layer's weights for the inputs that change in each slot
    offsets: Singles  # (edges, units) what the fixed inputs and the biases add to each unit
    last: Singles  # (2, units - 2) the weights from the ReLUs to a and b
    units: Singles  # (units,) scratch
    action: Floats  # (2 edges,) every edge's a, then every edge's b

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _compute_action(self, write_edge_inputs(self.features, self.bias, tables.capacities, work.capacities, queues))
        weigh_with_bias(self.bias, tables, work, queues, self.action)


class _PacketAwareRule(NamedTuple):
    """`_LearnedRule` with the inputs of `urgency` too."""

    rule: _LearnedRule
    packets: PacketInputs

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        rule = self.rule
        count = write_edge_inputs(rule.features, rule.bias, tables.capacities, work.capacities, queues)
        add_packet_inputs(self.packets, work.edge_info, rule.features.busy[:count], tables, queues, rule.offsets)
        _compute_action(rule, count)
        weigh_with_bias(rule.bias, tables, work, queues, rule.action)


@outline
def _compute_action(rule: _LearnedRule, count: np.uint64) -> None:
    """Run the neural network for each of the `count` edges with packets, and write a and b to `rule.action`."""
    units, edges = rule.units, len(rule.offsets)
    for edge in rule.features.busy[:count]:
        for unit in range(_UNITS):
            units[unit] = rule.offsets[edge, unit]
        for source in range(INPUTS):
            value, weights = rule.features.inputs[edge, source], rule.first[source]
            for unit in range(len(units)):
                units[unit] += value * weights[unit]
        a, b = units[0], units[1]
        for unit in range(2, _UNITS):
            a += rule.last[0, unit - 2] * max(units[unit], np.float32(0))
            b += rule.last[1, unit - 2] * max(units[unit], np.float32(0))
        rule.action[edge], rule.action[edges + edge] = a / (SOFTNESS + abs(a)), b / (SOFTNESS + abs(b))


def split_weights(weights: Any, fixed: Any) -> tuple[Any, Any, Any]:
    """Return the `first`, `offsets` and `last` of `_LearnedRule`, from the flat weights and the fixed inputs.

    The arguments may be numpy arrays or torch tensors.
    """
    first = weights[:_FIRST_LAYER].reshape(-1, _UNITS)
    return first[:INPUTS], fixed @ first[INPUTS:-1] + first[-1], weights[_FIRST_LAYER:].reshape(2, -1)


def initial_weights(seed: int) -> Floats:
    """Return weights with random hidden units, and a = b = 0 on every edge."""
    first = np.random.default_rng(seed).normal(0, _INITIAL_DEVIATION, (_FIRST_LAYER // _UNITS, _UNITS))
    first[:, :2] = 0
    return np.concatenate([first.ravel(), np.zeros(SIZE - _FIRST_LAYER)])


def new_rule(network: Network, unused: Unused, fixed: FixedFeatures, weights: Floats) -> Rule:
    """Return the weight rule with these weights, with arrays of its own."""
    basic, for_packets = np.split(weights, [SIZE])
    first, offsets, last = (part.astype(np.float32) for part in split_weights(basic, fixed.inputs))
    scratch = np.zeros(_UNITS, np.float32), np.zeros(2 * len(offsets))
    rule = _LearnedRule(new_bias(network, unused), new_edge_features(fixed), first, offsets, last, *scratch)
    if not for_packets.size:
        return rule
    return _PacketAwareRule(rule, new_packet_inputs(for_packets, offsets, fixed.clique_start, fixed.cliques))
