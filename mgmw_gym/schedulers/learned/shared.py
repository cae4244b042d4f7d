"""One small neural network for any topology. Its weights are shared between edges and between links.

    edge inputs → layer → mean over the conflicting neighbours → layer → sum over each link's edges → layer → priority

Arrays hold a row per unit and a column per edge or link, so that each layer vectorises across the network.
"""

import functools
from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, Indices, InputError, Singles, show
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import used_tables
from mgmw_gym.model.tables import Tables, Workspace, blocked_edges, members, neighbour_places, starts
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Weighted
from mgmw_gym.schedulers.learned import shipped_weights
from mgmw_gym.schedulers.weights import prioritise, weigh_by_rate

_EDGE_INPUTS, _LINK_INPUTS, _UNITS = 7, 5, 6
# The numbers of inputs and outputs of each layer
_LAYERS = ((_EDGE_INPUTS, _UNITS), (2 * _UNITS, _UNITS), (_UNITS + _LINK_INPUTS, _UNITS), (_LINK_INPUTS + _UNITS, 1))


class _SharedRule(NamedTuple):
    layers: tuple[Singles, ...]  # each (outputs, inputs + 1), with the biases last
    tables: Tables  # without the conflicts of unused edges
    blocked_start: Indices  # (links + 1,)
    blocked: Indices  # the edges that each link blocks
    nearby_weight: Floats  # (2, edges) the weight of each edge plus its neighbours; the mean of that over those edges
    edge_inputs: Singles
    hidden: Singles  # each edge's units, then their mean over its neighbours
    edge_outputs: Singles
    link_units: Singles  # each link's sum of `edge_outputs`, its own inputs, then its hidden units
    priorities: Singles  # (1, links)

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        weigh_by_rate(tables, work, queues)
        _write_edge_inputs(self.tables, work, queues, self.nearby_weight, self.edge_inputs)
        _apply_layer(self.layers[0], self.edge_inputs, self.hidden, 0.0)
        _average_neighbours(self.tables, self.hidden)
        _apply_layer(self.layers[1], self.hidden, self.edge_outputs, 0.0)
        _write_link_inputs(self, tables, work)
        _apply_layer(self.layers[2], self.link_units[:-_UNITS], self.link_units[-_UNITS:], 0.0)
        _apply_layer(self.layers[3], self.link_units[_UNITS:], self.priorities, -1.0)
        prioritise(work, self.priorities[0])


@outline
def _apply_layer(weights: Singles, inputs: Singles, outputs: Singles, floor: float) -> None:
    """Apply a dense layer to each column of `inputs`, and raise outputs below `floor` to it. With 0 that is ReLU."""
    for unit in range(len(weights)):
        row = outputs[unit]
        row[:] = weights[unit, len(inputs)]
        for source in range(len(inputs)):
            weight, values = weights[unit, source], inputs[source]
            for column in range(len(row)):
                row[column] += weight * values[column]
        for column in range(len(row)):
            row[column] = max(row[column], np.float32(floor))


@inline
def _write_edge_inputs(tables: Tables, work: Workspace, queues: Floats, nearby_weight: Floats, inputs: Singles) -> None:
    """Write each edge's inputs, and `nearby_weight`. An edge's neighbours are the edges in conflict with it."""
    for edge in range(len(queues)):
        work.edge_values[edge] = queues[edge] / tables.capacities[edge]  # slots to empty the queue
    for edge in range(len(queues)):
        heaviest = total = nearby_slots = 0.0
        for place in neighbour_places(tables, edge):
            other = tables.neighbours[place]
            heaviest = max(heaviest, work.weights[other])
            total += work.weights[other]
            nearby_slots += work.edge_values[other]
        slots, weight, degree = work.edge_values[edge], work.weights[edge] + 1e-300, len(neighbour_places(tables, edge))
        nearby_weight[0, edge] = weight + total
        inputs[0, edge] = 2 * min(slots, 1.0) - 1  # its queue, up to one slot of work
        inputs[1, edge] = 3 * slots / (slots + 3) - 1  # its queue, on a longer scale
        inputs[2, edge] = 4 * weight / (weight + heaviest) - 2  # its weight against its heaviest neighbour's
        inputs[3, edge] = 3 * weight / (weight + total) - 1  # its weight against that of all its neighbours
        inputs[4, edge] = 4 * nearby_slots / (nearby_slots + 10) - 2  # its neighbours' queues
        inputs[5, edge] = 4 * degree / (degree + 6) - 2  # its number of neighbours
        # Its queue against the mean of its neighbours' queues
        inputs[6, edge] = 4 * (slots + 0.5) / (slots + 1 + nearby_slots / max(degree, 1)) - 2
    for edge in range(len(queues)):
        total = nearby_weight[0, edge]
        for place in neighbour_places(tables, edge):
            total += nearby_weight[0, tables.neighbours[place]]
        nearby_weight[1, edge] = total / (1 + len(neighbour_places(tables, edge)))


@inline
def _average_neighbours(tables: Tables, hidden: Singles) -> None:
    """Write to the second half of `hidden` the mean of the first half over each edge's neighbours."""
    for edge in range(hidden.shape[1]):
        a = b = c = d = e = f = np.float32(0)  # one for each of the _UNITS, so that the sums stay in registers
        for place in neighbour_places(tables, edge):
            other = tables.neighbours[place]
            a, b, c = a + hidden[0, other], b + hidden[1, other], c + hidden[2, other]
            d, e, f = d + hidden[3, other], e + hidden[4, other], f + hidden[5, other]
        scale = np.float32(1 / max(len(neighbour_places(tables, edge)), 1))
        for unit, total in enumerate((a, b, c, d, e, f)):
            hidden[_UNITS + unit, edge] = total * scale


@inline
def _write_link_inputs(plan: _SharedRule, tables: Tables, work: Workspace) -> None:
    """For each link with weight, write the sum of its edges' outputs and its own inputs to `plan.link_units`."""
    inputs = plan.link_units
    for link in range(len(work.weights)):
        if work.weights[link] == 0:
            continue  # no priority changes a weight of 0
        sent = unused = remainders = heaviest = typical = blocked = 0.0
        for unit in range(_UNITS):
            inputs[unit, link] = 0
        for member in members(tables, link):
            edge = tables.member_edges[member]
            share, slots = work.member_rates[member] / tables.capacities[edge], work.edge_values[edge]
            sent, unused = sent + min(share, slots), unused + max(share - slots, 0.0)
            remainders, heaviest = remainders + (0 < slots - share < 0.5), max(heaviest, work.weights[edge])
            for unit in range(_UNITS):
                inputs[unit, link] += np.float32(share) * plan.edge_outputs[unit, edge]
            typical += plan.nearby_weight[1, edge] / len(members(tables, link))
        for place in range(plan.blocked_start[link], plan.blocked_start[link + 1]):
            blocked += work.weights[plan.blocked[place]]
        inputs[_UNITS, link] = 2 * sent - 2  # the slots of work that it would send
        inputs[_UNITS + 1, link] = 2 * unused  # the share of its edges' capacities that it would waste
        inputs[_UNITS + 2, link] = remainders  # edges whose leftover packets will waste most of another slot
        inputs[_UNITS + 3, link] = 3 * (work.weights[link] / heaviest - 1)  # its gain over its heaviest edge
        # The weight of the edges that it blocks, against what is typical of the edges around it
        inputs[_UNITS + 4, link] = 10 * (blocked - typical) / (blocked + typical)


class SharedPolicy(Weighted):
    """A learned scheduler that runs unchanged on any network: it sets each link's priority from its neighbourhood.

    The weight of a link is MGMW's times exp(2a), where the priority a, in [-1, 1], comes from a small neural network.
    The default picker is the greedy one.

    The shipped weights were trained on random meshes. Like MGMW, it is not guaranteed to be stable in the whole
    stability region; `Shield` adds that guarantee.

    Args:
        network: The network to schedule.
        weights: The parameters of the neural network: `SharedPolicy.SIZE` numbers, to use instead of the shipped ones.
            With all zeros the scheduler is MGMW.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    SIZE = sum((inputs + 1) * outputs for inputs, outputs in _LAYERS)
    _usual_pick = "greedy"
    _skips_unused = True

    def __init__(self, network: Network, weights: ArrayLike | None = None, **picking: Unpack[PickerSettings]) -> None:
        super().__init__(network, **picking)
        flat = np.array(shipped_weights("shared") if weights is None else weights, np.float32)
        if flat.shape != (self.SIZE,) or not np.isfinite(flat).all():
            raise InputError(f"weights must be {self.SIZE} finite numbers, not {show(flat)}.")
        ends = np.cumsum([(inputs + 1) * outputs for inputs, outputs in _LAYERS])
        parts = zip(np.split(flat, ends[:-1]), _LAYERS, strict=True)
        self._layers = tuple(part.reshape(outputs, inputs + 1) for part, (inputs, outputs) in parts)

    @classmethod
    def initial_weights(cls, seed: int = 0) -> Floats:
        """Return weights to start training from: random hidden layers and a last layer of zeros, which gives MGMW.

        Args:
            seed: The seed of the random weights.

        Returns:
            An array of shape (`SIZE`,), to pass as `weights`.
        """
        generator = np.random.default_rng(seed)
        layers = [generator.normal(0, inputs**-0.5, (inputs + 1) * outputs) for inputs, outputs in _LAYERS]
        return np.concatenate([*layers[:-1], 0 * layers[-1]])

    @property
    def plan_cost(self) -> float:
        return 5 * super().plan_cost - 4 * self.picker.cost + 1_000  # it weighs five times as slowly as MGMW

    def _make_rule(self, generator: np.random.Generator | None) -> _SharedRule:
        edges, links = len(self.network.edges), len(self.network.links)
        shapes = [(_EDGE_INPUTS, edges), (2 * _UNITS, edges), (_UNITS, edges)]
        shapes += [(2 * _UNITS + _LINK_INPUTS, links), (1, links)]
        scratch = (np.zeros(shape, np.float32) for shape in shapes)
        tables = used_tables(self.network, self._unused)
        return _SharedRule(self._layers, tables, *_blocked_edge_lists(self.network), np.zeros((2, edges)), *scratch)


@functools.lru_cache(maxsize=4)
def _blocked_edge_lists(network: Network) -> tuple[Indices, Indices]:
    """Return the `blocked_start` and `blocked` of `_SharedRule`."""
    runs = [sorted(blocked_edges(network.compiled.tables, link)) for link in range(len(network.links))]
    return starts([len(run) for run in runs]), np.concatenate(runs).astype(np.uint32)
