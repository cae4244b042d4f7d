"""A trained neural network as a scheduler. It needs no torch, and runs inside the compiled loop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, Indices, InputError, Singles, flag, one_of
from mgmw_gym._support.compile.jit import inline, kernel, outline
from mgmw_gym.model import Feature, Network, check_features
from mgmw_gym.model.conflicts.rates import follow_capacities
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers import choose_picker
from mgmw_gym.schedulers.base import Decision, Plan, Scheduler
from mgmw_gym.schedulers.weights import action_size, weigh_with_priorities

FEATURES = 4  # inputs for each edge; under fading there is one more


class Perceptron(NamedTuple):
    """Dense layers with ReLU between them, in a form that kernels can evaluate."""

    sizes: Indices  # (layers + 1,)
    parameters: Singles  # each layer's weights (inputs, outputs), then its biases
    units: Singles  # (layers + 1, widest layer) inputs go in the first row, and outputs come in the last


def perceptron(layers: Sequence[tuple[ArrayLike, ArrayLike]]) -> Perceptron:
    """Build a `Perceptron` from (weights, biases) pairs, with weights of shape (outputs, inputs) as in torch."""
    arrays = [(np.asarray(weights, np.float32), np.asarray(biases, np.float32)) for weights, biases in layers]
    sizes = [arrays[0][0].shape[-1], *(biases.size for _, biases in arrays)]
    for index, (weights, biases) in enumerate(arrays):
        if weights.shape != (sizes[index + 1], sizes[index]) or not np.isfinite([weights.sum(), biases.sum()]).all():
            raise InputError(f"Layer {index} must hold finite weights of shape {(sizes[index + 1], sizes[index])}.")
    parameters = np.concatenate([part.T.ravel() for layer in arrays for part in layer])
    return Perceptron(np.array(sizes, np.uint32), parameters, np.zeros((len(sizes), max(sizes)), np.float32))


@outline
def forward(net: Perceptron) -> None:
    """Evaluate the network on the inputs in `net.units[0]`, and write the outputs to `net.units[-1]`."""
    start = np.int64(0)
    for layer in range(len(net.sizes) - 1):
        count, width = np.int64(net.sizes[layer]), np.int64(net.sizes[layer + 1])
        inputs, outputs = net.units[layer], net.units[layer + 1]
        biases = net.parameters[start + count * width :]
        for unit in range(width):
            outputs[unit] = biases[unit]
        for source in range(count):
            value = inputs[source]
            if value > 0 or layer == 0:  # ReLU, except on the network's inputs
                weights = net.parameters[start + source * width :]
                for unit in range(width):
                    outputs[unit] += value * weights[unit]
        start += (count + 1) * width


@inline
def _write_features(nominal: Floats, capacities: Floats, queues: Floats, features: Singles) -> None:
    """Write the policy's inputs to `features`: the first input of every edge, then the second, and so on.

    The first three are the slots that the queue takes to send, on a short, a medium and a long scale. The fourth is the
    edge's weight relative to the mean. Under fading, the fifth is the slot's capacity relative to `nominal`, the
    network's own.

    They are free of units, and tend to a limit as all queues grow together. So what is learnt on moderate backlogs
    carries over to any size.
    """
    edges, mean = len(queues), 0.0
    for edge in range(edges):
        mean += (queues[edge] + nominal[edge]) * nominal[edge] / edges
    for edge in range(edges):
        slots = queues[edge] / nominal[edge]  # to empty this queue
        weight = queues[edge] * capacities[edge] / mean
        features[edge] = 2 * min(slots, 1.0) - 1
        features[edges + edge] = 4 * slots / (slots + 2) - 2
        features[2 * edges + edge] = 4 * slots / (slots + 12) - 1
        features[3 * edges + edge] = 6 * weight / (weight + 1) - 2
        if len(features) > FEATURES * edges:
            features[4 * edges + edge] = 2 * capacities[edge] / nominal[edge] - 1


@kernel
def _write_feature_rows(nominal: Floats, seen: Floats, features: Singles) -> None:
    edges = len(nominal)
    for row in range(len(seen)):
        capacities = seen[row, edges : 2 * edges] if features.shape[1] > FEATURES * edges else nominal
        _write_features(nominal, capacities, seen[row, :edges], features[row])


def features_of(network: Network, seen: ArrayLike, faded: bool) -> Singles:
    """Return the policy's inputs for each row of raw observations in `seen`, with shape (rows, inputs).

    A row starts with the queues, which the slot's capacities follow if `faded` is true.
    """
    rows = np.array(seen, np.float64, order="C", ndmin=2)
    features = np.empty((len(rows), (FEATURES + faded) * len(network.edges)), np.float32)
    _write_feature_rows(network.compiled.tables.capacities, rows, features)
    return features


class _PriorityRule(NamedTuple):
    """A weight rule: MGMW's weights, scaled by the priorities that the neural network outputs."""

    net: Perceptron

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _write_features(tables.capacities, work.capacities, queues, self.net.units[0, : self.net.sizes[0]])
        forward(self.net)
        weigh_with_priorities(tables, work, queues, self.net.units[-1])


class _AllocationPlan(NamedTuple):
    """Takes the allocation to which the neural network gives the highest score."""

    net: Perceptron
    rows: Floats  # (allocations, edges) the rates of each allocation
    masked: bool  # whether to skip allocations that serve no packet, unless none serves any

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _write_features(tables.capacities, work.capacities, queues, self.net.units[0, : self.net.sizes[0]])
        forward(self.net)
        scores, best, best_serves = self.net.units[-1], 0, False
        for row in range(len(self.rows)):
            if best_serves and scores[row] <= scores[best]:
                continue
            serves = not self.masked
            for edge in range(len(queues)):
                serves |= self.rows[row, edge] * queues[edge] * work.capacities[edge] > 0
            if serves or (not best_serves and scores[row] > scores[best]):
                best, best_serves = row, serves
        follow_capacities(tables, work, self.rows[best])


class NeuralPolicy(Scheduler):
    """A ReLU network over features of the queues: what `learning.train` makes and `learning.load_agent` returns.

    With `action="priority"`, the weight of a link is MGMW's times exp(2a), where a is its output clipped to [-1, 1],
    and the picker is the greedy one. With `action="allocation"`, the allocation with the highest output is taken.

    Args:
        network: The network that the policy was trained for.
        layers: (weights, biases) for each layer, with weights of shape (outputs, inputs).
        action: The outputs are a "priority" per link, or a score per "allocation", as in the environment.
        masked: With `action="allocation"`, skip allocations that would serve no packet.
    """

    def __init__(
        self,
        network: Network,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        action: str = "priority",
        masked: bool = False,
    ) -> None:
        super().__init__(network)
        self._net, self._masked = perceptron(layers), flag("masked", masked)
        self.parameter_count = self._net.parameters.size
        is_scored = one_of("action mode", action, ("priority", "allocation")) == "allocation"
        if is_scored:
            check_features(network, "An agent that chooses among allocations", [Feature.CONFLICTS])
        self._allocations = network.allocations() if is_scored else None
        inputs = FEATURES * len(network.edges)  # a policy for fading has one more for each edge
        outputs = action_size(network.compiled.tables) if self._allocations is None else len(self._allocations)
        if int(self._net.sizes[0]) - inputs not in (0, len(network.edges)) or self._net.sizes[-1] != outputs:
            raise InputError(
                f"The policy has {self._net.sizes[0]} inputs and {self._net.sizes[-1]} outputs, but this network needs "
                f"{inputs} and {outputs}. Train one for this network."
            )

    @property
    def plan_cost(self) -> float:
        return 2 * super().plan_cost + 0.1 * self.parameter_count + 500

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        net = self._net._replace(units=self._net.units.copy())
        if self._allocations is None:
            greedy = choose_picker(self.network, "the agent", pick="greedy")
            return Decision(_PriorityRule(net), greedy.new_picker())
        return _AllocationPlan(net, self._allocations, self._masked)
