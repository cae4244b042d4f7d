"""The exact picker under SINR: branch and bound over the sets of edges.

Two facts bound what further edges can add to a set. They only lower the rates of the set's own edges. And they
themselves weigh no more beside the set than each would if it alone were added, nor more than the best set among them
does by itself. To have that last bound, the search first solves for the lightest edge, then the lightest two, and so on
(a Russian doll search: Verfaillie, Lemaître and Schiex, 1996).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model import Network
from mgmw_gym.model.sinr.arrays import SENDS, Radio, RadioWork
from mgmw_gym.model.sinr.rates import can_join, join, leave, silence, write_rates
from mgmw_gym.model.tables import Tables, Workspace, copy
from mgmw_gym.pickers.sinr import begin_pick, end_search, weight_at


class ByBranching(NamedTuple):
    """The exact picker. A *level* is the size of a set, and a *place* is an index into the edges sorted by weight."""

    multiuser: bool
    steps: Floats  # (2,) the rates that all picks have worked out, and the number beyond which they give up
    alone: Floats  # (edges + 1,) the greatest weight of a set of the edges from each place on
    interference: Floats  # (levels, edges) that the set causes
    bounds: Floats  # (levels, edges + 1) the most that the set and edges from each place on can weigh
    places: NDArray[np.int64]  # (levels,) the place of the next edge to add
    best: Indices  # (edges,) starts with the heaviest set so far
    rates: Floats  # (edges,) scratch

    def pick(self, tables: Tables, work: Workspace) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        edges = work.order[: begin_pick(radio, work, air)]
        self.alone[len(edges)], size = 0, 0
        for first in range(len(edges) - 1, -1, -1):
            size = _search_from(self, radio, air, edges, first, size)
        silence(radio, air)
        for edge in self.best[:size]:
            join(radio, air, edge)
        end_search(radio, work, air)


def exact_picker(network: Network, most_edges: int | None = None) -> ByBranching:
    """Return an exact picker without a limit on its steps. At most `most_edges` edges may have a weight."""
    edges = len(network.edges)
    size = min(edges, most_edges or edges) + 1
    return ByBranching(
        multiuser=bool(network.multiuser),
        steps=np.array([0, np.inf]),
        alone=np.zeros(size),
        interference=np.zeros((size, edges)),
        bounds=np.zeros((size, size)),
        places=np.zeros(size, np.int64),
        best=np.zeros(edges, np.uint32),
        rates=np.zeros(edges),
    )


@inline
def _search_from(picker: ByBranching, radio: Radio, air: RadioWork, edges: Indices, first: int, size: int) -> int:
    """Search the sets whose heaviest edge has the place `first`. Returns the size of the heaviest set so far."""
    heaviest, level, place = picker.alone[first + 1], 0, first
    while picker.steps[0] <= picker.steps[1]:
        if can_join(radio, air, edges[place], picker.multiuser):
            level += 1
            weight = _add(picker, radio, air, edges, place, level)
            if weight > heaviest:
                heaviest, size = weight, level
                copy(picker.best, air.sending[:level])
        while level and picker.bounds[level, picker.places[level]] <= heaviest:
            leave(radio, air, air.sending[level - 1])
            level -= 1
        if not level:
            break
        place = picker.places[level]
        picker.places[level] += 1
    picker.alone[first] = heaviest
    return size


@inline
def _add(picker: ByBranching, radio: Radio, air: RadioWork, edges: Indices, place: int, level: int) -> float:
    """Add the edge at this place, write the new level's interference and bounds, and return the set's weight."""
    edge, before, after = edges[place], picker.interference[level - 1], picker.interference[level]
    is_new_sender = air.counts[radio.senders[edge], SENDS] == 0
    join(radio, air, edge)
    for other in edges:
        after[other] = before[other] + is_new_sender * air.cross[edge, other]
    weight = 0.0
    if picker.multiuser:
        weight = write_rates(radio, air, picker.rates)
    else:
        for other in air.sending[:level]:
            weight += weight_at(radio, air, other, after[other])
    picker.places[level], picker.bounds[level, len(edges)], gain = place + 1, 0, 0.0
    for later in range(len(edges) - 1, place, -1):
        if can_join(radio, air, edges[later], picker.multiuser):
            gain = min(gain + max(weight_at(radio, air, edges[later], after[edges[later]]), 0.0), picker.alone[later])
        picker.bounds[level, later] = weight + gain
    picker.steps[0] += level + len(edges) - place
    return weight
