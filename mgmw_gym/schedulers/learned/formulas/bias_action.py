"""The bias-action formula: one small neural network for all edges chooses the environment's bias action.

An edge is *busy* if it has packets. Its *work* is queue ÷ capacity, the slots that the queue takes to send. Its *main
clique* is defined in `learned.features`.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, Indices, Singles
from mgmw_gym._support.compile.jit import inline, kernel, outline
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers.base import Rule
from mgmw_gym.schedulers.learned import shipped_weights
from mgmw_gym.schedulers.learned.features import (
    FIXED_INPUTS,
    PACKET_INPUTS,
    FixedFeatures,
    PacketInputs,
    add_packet_inputs,
    fixed_features_of,
    new_packet_inputs,
)
from mgmw_gym.schedulers.learned.formulas.base import Formula
from mgmw_gym.schedulers.learned.traits import traits_of
from mgmw_gym.schedulers.weights import Bias, has_packets, last_slot_share, longest_queue, new_bias, weigh_with_bias

_FEW_EDGES, _MANY = 64, 0.9  # above these edges and cliques for each edge, the weights for random graphs do better

# The columns of `EdgeFeatures.inputs`. The shipped weights depend on their order.
_LONGEST_QUEUE = 0  # the longest queue in the whole network, divided by the mean capacity
_WORK_UP_TO_A_SLOT = 1  # the edge's work, up to 1 slot
_WORK_SHORT_SCALE = 2  # its work, on a scale of 2 slots
_WORK_LONG_SCALE = 3  # its work, on a scale of 15 slots
_LAST_SLOT_SHARE = 4  # the share of its last slot that its queue would use
_CHANNEL_QUALITY = 5  # its capacity in this slot ÷ its capacity without fading, up to 3
_MAIN_OTHERS_WORK = 6  # the work of the other edges in its main clique
_MAIN_TOTAL_WORK = 7  # the work of all edges in its main clique
_MAIN_OTHERS_BUSY = 8  # the number of other busy edges in its main clique
_ELSEWHERE_WORK = 9  # the work of the other edges, summed over its other cliques
_ELSEWHERE_BUSY = 10  # the number of other busy edges, summed over its other cliques
_ELSEWHERE_SENDABLE = 11  # what those edges could each send in this slot, summed and divided by the mean capacity
INPUTS = 12

# The columns of `EdgeFeatures.sums`, each a sum over a clique's busy edges
_WORK = 0  # in slots
_BUSY = 1  # the number of those edges
_SENDABLE = 2  # min(queue, capacity in this slot), divided by the mean capacity

SOFTNESS = 3  # an output x becomes the action x ÷ (SOFTNESS + |x|)

_UNITS = 16  # in the hidden layer. The first two are linear and are added straight to a and b; the rest are ReLUs.
_FIRST_LAYER = (INPUTS + FIXED_INPUTS + 1) * _UNITS  # the number of weights in the first layer, with its biases
_INITIAL_DEVIATION = 0.3  # the standard deviation of the first layer's weights before training

SIZE = _FIRST_LAYER + 2 * (_UNITS - 2)


class _LearnedRule(NamedTuple):
    """The weight rule: the neural network sets each edge's a and b, which `weigh_with_bias` then applies."""

    bias: Bias
    features: EdgeFeatures
    first: Singles  # (INPUTS, units) the first layer's weights for the inputs that change in each slot
    offsets: Singles  # (edges, units) what the fixed inputs and the biases add to each unit
    last: Singles  # (2, units - 2) the weights from the ReLUs to a and b
    units: Singles  # (units,) scratch
    action: Floats  # (2 edges,) every edge's a, then every edge's b
    packets: PacketInputs | None

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        count = _write_edge_inputs(self.features, self.bias, tables.capacities, work.capacities, queues)
        add_packet_inputs(self.packets, work.edge_info, self.features.busy[:count], tables, queues, self.offsets)
        _compute_action(self, count)
        weigh_with_bias(self.bias, tables, work, queues, self.action)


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


class EdgeFeatures(NamedTuple):
    """The inputs that change in each slot, and the arrays in which they are computed."""

    clique_start: Indices  # this and `cliques` are as in `FixedFeatures`
    cliques: Indices
    busy: Indices  # (edges,) starts with the list of the busy edges
    sums: Floats  # (cliques, 3) with the columns _WORK, _BUSY and _SENDABLE
    inputs: Singles  # (edges, INPUTS) only the rows of busy edges are written


def new_edge_features(fixed: FixedFeatures) -> EdgeFeatures:
    """Return `EdgeFeatures` with arrays of their own."""
    edges = len(fixed.inputs)
    sums, inputs = np.zeros((len(fixed.loads), 3)), np.zeros((edges, INPUTS), np.float32)
    return EdgeFeatures(fixed.clique_start, fixed.cliques, np.zeros(edges, np.uint32), sums, inputs)


@inline
def _squash(value: float, half: float) -> float:
    """Map [0, ∞) to [-1, 2), so that `half` goes to the middle of that range."""
    return 3 * value / (value + half) - 1


@outline
def _write_edge_inputs(
    features: EdgeFeatures, bias: Bias, nominal: Floats, capacities: Floats, queues: Floats
) -> np.uint64:
    """List the busy edges in `features.busy`, write their rows of `features.inputs`, and return their number.

    `nominal` holds the network's own capacities, and `capacities` those of this slot.
    """
    count, sums, start, cliques = np.uint64(0), features.sums, features.clique_start, features.cliques
    for index in range(len(queues)):
        features.busy[count] = index
        count += np.uint64(has_packets(queues[index], nominal[index]))
    sums[:] = 0
    for edge in features.busy[:count]:
        slots, ready = queues[edge] / nominal[edge], min(queues[edge], capacities[edge]) / bias.unit
        for place in range(start[edge], start[edge + np.uint32(1)]):
            sums[cliques[place], _WORK] += slots
            sums[cliques[place], _BUSY] += 1
            sums[cliques[place], _SENDABLE] += ready
    longest = _squash(longest_queue(bias, queues), 10)
    for edge in features.busy[:count]:
        slots, ready = queues[edge] / nominal[edge], min(queues[edge], capacities[edge]) / bias.unit
        inputs, main, waiting, others_busy, sendable = features.inputs[edge], cliques[start[edge]], 0.0, 0.0, 0.0
        for place in range(start[edge] + np.uint32(1), start[edge + np.uint32(1)]):
            waiting += sums[cliques[place], _WORK] - slots
            others_busy += sums[cliques[place], _BUSY] - 1
            sendable += sums[cliques[place], _SENDABLE] - ready
        inputs[_LONGEST_QUEUE] = longest
        inputs[_WORK_UP_TO_A_SLOT] = 3 * min(slots, 1.0) - 2
        inputs[_WORK_SHORT_SCALE] = _squash(slots, 2) - 0.3
        inputs[_WORK_LONG_SCALE] = _squash(slots, 15)
        inputs[_LAST_SLOT_SHARE] = 3 * last_slot_share(slots) - 2
        inputs[_CHANNEL_QUALITY] = min(capacities[edge] / nominal[edge], 3.0) - 1
        inputs[_MAIN_OTHERS_WORK] = _squash(sums[main, _WORK] - slots, 3) - 0.3
        inputs[_MAIN_TOTAL_WORK] = _squash(sums[main, _WORK], 25)
        inputs[_MAIN_OTHERS_BUSY] = _squash(sums[main, _BUSY] - 1, 2) - 0.3
        inputs[_ELSEWHERE_WORK] = _squash(waiting, 4)
        inputs[_ELSEWHERE_BUSY] = _squash(others_busy, 2)
        inputs[_ELSEWHERE_SENDABLE] = _squash(sendable, 2)
    return count


@kernel
def edge_feature_rows(
    features: EdgeFeatures, bias: Bias, nominal: Floats, capacities: Floats, queues: Floats, found: Singles
) -> None:
    """For each row of `queues`, write each busy edge's inputs to `found`, followed by a 1 that marks it as busy.

    `found` has shape (rows, edges, INPUTS + 1). The entries of the other edges are left as they are.
    """
    for row in range(len(queues)):
        for edge in features.busy[: _write_edge_inputs(features, bias, nominal, capacities[row], queues[row])]:
            for source in range(INPUTS):
                found[row, edge, source] = features.inputs[edge, source]
            found[row, edge, INPUTS] = 1


class BiasAction(Formula):
    """What `EdgePolicy` and "bias-ppo" train. Large random graphs and SINR have shipped weights of their own."""

    name, sizes = "bias-action", (SIZE, SIZE + PACKET_INPUTS * _UNITS)
    is_default = has_large_bias = False

    def shipped(self) -> Floats:
        traits, edges = traits_of(self.network, self.unused), len(self.network.edges) - len(self.unused)
        is_graph = traits.sinr or (
            self.network.endpoints is None and edges > _FEW_EDGES and traits.many_cliques >= _MANY
        )
        return np.array(shipped_weights("bias-action-graph" if is_graph else "bias-action"))

    def new_rule(self, weights: Floats) -> Rule:
        basic, for_packets = np.split(weights, [SIZE])
        first, offsets, last = (part.astype(np.float32) for part in split_weights(basic, self._fixed.inputs))
        bias, features = new_bias(self.network, self.unused), new_edge_features(self._fixed)
        scratch = np.zeros(_UNITS, np.float32), np.zeros(2 * len(offsets))
        packets = new_packet_inputs(for_packets, offsets, self._fixed)
        return _LearnedRule(bias, features, first, offsets, last, *scratch, packets)

    @functools.cached_property
    def _fixed(self) -> FixedFeatures:
        return fixed_features_of(self.source, self.unused)
