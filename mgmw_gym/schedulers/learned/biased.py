"""A learned bias on max-weight's weights. One small neural network, shared by all edges, sets each edge's a and b."""

from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym.network import Network
from mgmw_gym.network.cliques import covering_cliques
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.learned.edge_features import INPUTS, EdgeFeatures, new_edge_features, write_edge_inputs
from mgmw_gym.schedulers.learned.fixed_features import FIXED_INPUTS, fixed_features_of
from mgmw_gym.schedulers.learned.perceptron import Singles
from mgmw_gym.schedulers.learned.shipped import shipped_weights
from mgmw_gym.schedulers.learned.urgency import PACKET_INPUTS, write_packet_inputs
from mgmw_gym.schedulers.rules.bias import Bias, new_bias, weigh_with_bias
from mgmw_gym.schedulers.weighted import Rule, Weighted
from mgmw_gym.support.checks import Floats, InputError, show
from mgmw_gym.support.jit import outline

SOFTNESS = 3  # an output x becomes the action x ÷ (SOFTNESS + |x|)

# A conflict graph gets the weights for random graphs if it has more edges than this, and this many cliques per edge.
_FEW_EDGES = 64
_MANY_CLIQUES = 0.9

_UNITS = 16  # in the hidden layer. The first two are linear and are added straight to a and b; the rest are ReLUs.
_FIRST_LAYER = (INPUTS + FIXED_INPUTS + 1) * _UNITS  # the number of weights in the first layer, with its biases
_INITIAL_DEVIATION = 0.3  # the standard deviation of the first layer's weights before training
_LARGEST_WEIGHT = 1e6  # weights must be smaller than this in size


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
    """`_LearnedRule` with the inputs of `urgency` too, whose effect is added to the rule's offsets in each slot."""

    rule: _LearnedRule
    offsets: Singles  # (edges, units) the offsets before that is added
    first: Singles  # (PACKET_INPUTS, units)
    inputs: Singles  # (edges, PACKET_INPUTS)
    clique_urgency: Floats  # (cliques,) scratch

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        rule = self.rule
        count = write_edge_inputs(rule.features, rule.bias, tables.capacities, work.capacities, queues)
        write_packet_inputs(
            work.edge_info, rule.features, count, tables.capacities, queues, self.clique_urgency, self.inputs
        )
        for edge in rule.features.busy[:count]:
            for unit in range(_UNITS):
                offset = self.offsets[edge, unit]
                for source in range(PACKET_INPUTS):
                    offset += self.inputs[edge, source] * self.first[source, unit]
                rule.offsets[edge, unit] = offset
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


class BiasedMaxWeight(Weighted):
    """Max-weight with a learned, bounded bias. It runs on any network.

    The weight of an edge is queue × min(rate, queue), plus a bias that a small neural network sets from the queues of
    the edge and of those in conflict with it. The bias vanishes as the longest queue grows. The default picker is the
    exact one, and with that the scheduler is throughput-optimal whatever `weights` are.

    Args:
        network: The network, or better a scenario, whose mean arrival rates tell it where the bottlenecks are. Only
            their proportions count. Given a network alone, it takes them to be in proportion to the capacities.
        weights: The parameters of the neural network: `BiasedMaxWeight.SIZE` numbers, to use instead of the shipped
            ones. With `FULL_SIZE` of them, it also sees each edge's deadline, buffer and probability of delivery.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    SIZE = _FIRST_LAYER + 2 * (_UNITS - 2)
    FULL_SIZE = SIZE + PACKET_INPUTS * _UNITS

    def __init__(
        self, network: Network | Scenario, weights: ArrayLike | None = None, **picking: Unpack[PickerSettings]
    ) -> None:
        self._keeps_ties = weights is not None  # a saved agent makes the same choices in every release
        super().__init__(network.network if isinstance(network, Scenario) else network, **picking)
        self.weights = checked_weights(default_weights(self.network) if weights is None else weights)
        self._fixed_features = fixed_features_of(network)

    @classmethod
    def initial_weights(cls, seed: int = 0) -> Floats:
        """Return weights to start training from: random hidden units, and a = b = 0 on every edge.

        Args:
            seed: The seed of the random weights.

        Returns:
            An array of shape (`SIZE`,), to pass as `weights`.
        """
        first = np.random.default_rng(seed).normal(0, _INITIAL_DEVIATION, (_FIRST_LAYER // _UNITS, _UNITS))
        first[:, :2] = 0
        return np.concatenate([first.ravel(), np.zeros(cls.SIZE - _FIRST_LAYER)])

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        basic, for_packets = np.split(self.weights, [self.SIZE])
        first, offsets, last = (part.astype(np.float32) for part in split_weights(basic, self._fixed_features.inputs))
        bias, features = new_bias(self.network), new_edge_features(self._fixed_features)
        rule = _LearnedRule(
            bias, features, first, offsets, last, np.zeros(_UNITS, np.float32), np.zeros(2 * len(offsets))
        )
        if not for_packets.size:
            return rule
        layer, inputs = (
            for_packets.reshape(-1, _UNITS).astype(np.float32),
            np.zeros((len(offsets), PACKET_INPUTS), np.float32),
        )
        return _PacketAwareRule(rule, offsets.copy(), layer, inputs, np.zeros(len(features.sums)))


def default_weights(network: Network) -> Floats:
    """Return the shipped weights for this network. Large random conflict graphs have a set of their own.

    A mesh has far fewer cliques than edges, also when it is given as a conflict graph. In a random graph each edge is
    in many small cliques, and there the weights for meshes would starve the edges with the most conflicts.
    """
    edges = len(network.edges)
    is_large_graph = network.endpoints is None and edges > _FEW_EDGES
    is_random = is_large_graph and covering_cliques(network).shape[0] >= _MANY_CLIQUES * edges
    return np.array(shipped_weights("biased_graph" if is_random else "biased"))


def checked_weights(weights: ArrayLike) -> Floats:
    """Return a copy of weights for `BiasedMaxWeight` as floats. Raises if their number or their size is wrong."""
    flat, size, full = np.array(weights, float), BiasedMaxWeight.SIZE, BiasedMaxWeight.FULL_SIZE
    if flat.shape not in ((size,), (full,)) or not (abs(flat) < _LARGEST_WEIGHT).all():
        raise InputError(f"weights must be {size} numbers below a million in size, or {full}, not {show(flat)}.")
    return flat
