"""A learned bias on max-weight's weights. One small neural network, shared by all edges, sets each edge's a and b."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.learned.perceptron import Singles
from mgmw_gym.schedulers.learned.shipped import shipped_weights
from mgmw_gym.schedulers.learned.surroundings import FIXED_INPUTS, surroundings_of
from mgmw_gym.schedulers.rules.bias import Bias, has_packets, longest_of, new_bias, remnant_of, weigh_with_bias
from mgmw_gym.schedulers.weighted import Weighted
from mgmw_gym.support.checks import Floats, Indices, InputError, show
from mgmw_gym.support.jit import inline, outline

_INPUTS, _UNITS = 12, 16  # the first two units are linear, and begin a and b
_FIRST_LAYER = (_INPUTS + FIXED_INPUTS + 1) * _UNITS


class _Learned(NamedTuple):
    bias: Bias
    clique_start: Indices
    cliques: Indices
    first: Singles  # (inputs, units)
    offsets: Singles  # (edges, units) what the fixed inputs add
    last: Singles  # (2, units)
    busy: Indices  # (edges,) those with packets
    sums: Floats  # (cliques, 3) slots of work, busy edges, and packets that could be sent at once
    inputs: Singles
    units: Singles
    action: Floats

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _act(self, tables.capacities, work.capacities, queues)
        weigh_with_bias(self.bias, tables, work, queues, self.action)


@inline
def _level(value: float, half: float) -> float:
    """From -1 at 0 towards 2, and halfway at `half`."""
    return 3 * value / (value + half) - 1


@outline
def _act(rule: _Learned, usual: Floats, capacities: Floats, queues: Floats) -> None:
    count, sums, inputs, units = np.uint64(0), rule.sums, rule.inputs, rule.units
    for index in range(len(queues)):
        rule.busy[count] = index
        count += np.uint64(has_packets(queues[index], usual[index]))
    sums[:] = 0
    for edge in rule.busy[:count]:
        slots, ready = queues[edge] / usual[edge], min(queues[edge], capacities[edge]) / rule.bias.unit
        for place in range(rule.clique_start[edge], rule.clique_start[edge + np.uint32(1)]):
            sums[rule.cliques[place], 0] += slots
            sums[rule.cliques[place], 1] += 1
            sums[rule.cliques[place], 2] += ready
    inputs[0] = _level(longest_of(rule.bias, queues), 10)
    for edge in rule.busy[:count]:
        slots, ready = queues[edge] / usual[edge], min(queues[edge], capacities[edge]) / rule.bias.unit
        main, waiting, rivals, sendable = rule.cliques[rule.clique_start[edge]], 0.0, 0.0, 0.0
        for place in range(rule.clique_start[edge] + np.uint32(1), rule.clique_start[edge + np.uint32(1)]):
            waiting += sums[rule.cliques[place], 0] - slots
            rivals += sums[rule.cliques[place], 1] - 1
            sendable += sums[rule.cliques[place], 2] - ready
        inputs[1], inputs[2], inputs[3] = 3 * min(slots, 1.0) - 2, _level(slots, 2) - 0.3, _level(slots, 15)
        inputs[4], inputs[5] = 3 * remnant_of(slots) - 2, min(capacities[edge] / usual[edge], 3.0) - 1
        inputs[6], inputs[7] = _level(sums[main, 0] - slots, 3) - 0.3, _level(sums[main, 0], 25)
        inputs[8], inputs[9] = _level(sums[main, 1] - 1, 2) - 0.3, _level(waiting, 4)
        inputs[10], inputs[11] = _level(rivals, 2), _level(sendable, 2)
        for unit in range(_UNITS):
            units[unit] = rule.offsets[edge, unit]
        for source in range(_INPUTS):
            value, weights = inputs[source], rule.first[source]
            for unit in range(len(units)):
                units[unit] += value * weights[unit]
        a, b = units[0], units[1]
        for unit in range(2, _UNITS):
            a += rule.last[0, unit - 2] * max(units[unit], np.float32(0))
            b += rule.last[1, unit - 2] * max(units[unit], np.float32(0))
        rule.action[edge], rule.action[len(queues) + edge] = a / (3 + abs(a)), b / (3 + abs(b))


class BiasedMaxWeight(Weighted):
    """Max-weight with a learned, bounded bias. It runs on any network, and is throughput-optimal whatever its weights.

    Args:
        network: Or better a scenario, whose mean arrival rates tell it where the bottlenecks are. Only their
            proportions count. Given a network alone, it takes them to be those of the capacities.
        weights: `BiasedMaxWeight.SIZE` numbers, to use instead of the shipped ones.
    """

    SIZE = _FIRST_LAYER + 2 * (_UNITS - 2)
    _is_exact = True

    def __init__(self, network: Network | Scenario, weights: ArrayLike | None = None) -> None:
        scenario = network if isinstance(network, Scenario) else None
        super().__init__(network.network if isinstance(network, Scenario) else network)
        self.weights = np.array(shipped_weights("biased") if weights is None else weights, float)
        if self.weights.shape != (self.SIZE,) or not (abs(self.weights) < 1e6).all():
            raise InputError(f"weights must be {self.SIZE} numbers below a million in size, not {show(self.weights)}.")
        times = np.zeros(len(self.network.edges))
        if scenario:
            means = np.maximum(scenario.compiled.channel.means, 0.01 * self.network.capacities)
            times = scenario.compiled.routing.edge_rates(scenario.traffic.rates) / means
        times = (times / times.max()).round(9) if times.any() else times + 1
        self._surroundings = surroundings_of(self.network, tuple(times.tolist()))

    @classmethod
    def initial_weights(cls, seed: int = 0) -> Floats:
        """Where to start training: random hidden units, and a = b = 0 on every edge."""
        first = np.random.default_rng(seed).normal(0, 0.3, (_FIRST_LAYER // _UNITS, _UNITS))
        first[:, :2] = 0
        return np.concatenate([first.ravel(), np.zeros(cls.SIZE - _FIRST_LAYER)])

    def _make_rule(self, generator: np.random.Generator | None) -> _Learned:
        first, last = self.weights[:_FIRST_LAYER].reshape(-1, _UNITS), self.weights[_FIRST_LAYER:].reshape(2, -1)
        start, cliques, fixed = self._surroundings
        return _Learned(
            new_bias(self.network),
            start,
            cliques,
            first=first[:_INPUTS].astype(np.float32),
            offsets=(fixed @ first[_INPUTS:-1] + first[-1]).astype(np.float32),
            last=last.astype(np.float32),
            busy=np.zeros(len(fixed), np.uint32),
            sums=np.zeros((cliques.max() + 1, 3)),
            inputs=np.zeros(_INPUTS, np.float32),
            units=np.zeros(_UNITS, np.float32),
            action=np.zeros(2 * len(fixed)),
        )
