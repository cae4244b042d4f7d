"""The exact picker for meshes whose slots may be *crowded*, which means that most edges have packets.

The packing solver's time grows quickly with the number of edges that have packets, and a circuit's does not depend on
it. So a crowded slot goes to the circuit, and any other to the solver. Both find the greatest weight, but they may
break ties differently.
"""

import functools
from typing import NamedTuple

from mgmw_gym.network import Network
from mgmw_gym.network.cliques import is_node_exclusive
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.pickers.circuit import ByCircuit, Circuit, pick_by_circuit
from mgmw_gym.pickers.elimination import eliminate
from mgmw_gym.pickers.exact import layout_of
from mgmw_gym.pickers.packing.picker import ByPacking, Packing, pick_by_packing

# The limits on the circuit's size. Beyond these the solver is usually the quicker one, even in a crowded slot.
_MOST_OPTIONS_PER_LINK = 100
_MOST_OPTIONS = 400_000


@functools.lru_cache(maxsize=8)
def crowded_circuit(network: Network) -> Circuit | None:
    """Return the circuit for this network's crowded slots, or None if it needs none or the circuit is too large."""
    if not is_node_exclusive(network) or not isinstance(layout := layout_of(network), Packing):
        return None
    return eliminate(layout.needs, min(_MOST_OPTIONS, _MOST_OPTIONS_PER_LINK * len(network.links)))


class ByCrowding(NamedTuple):
    """Picks by the circuit if more than half of the edges have weight, and otherwise by the packing solver."""

    circuit: ByCircuit
    packing: ByPacking

    def pick(self, tables: Tables, work: Workspace) -> None:
        with_weight = 0
        for edge in range(len(work.rates)):
            with_weight += work.weights[edge] > 0
        if 2 * with_weight > len(work.rates):
            pick_by_circuit(self.circuit, tables, work)
        else:
            pick_by_packing(self.packing, tables, work)
