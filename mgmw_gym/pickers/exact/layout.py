"""Chooses the method of the exact picker for a network: a circuit, the packing solver, or one for each kind of slot.

The last is for meshes whose slots may be *crowded*, which means that most edges have packets. The packing solver's time
grows quickly with the number of those, and a circuit's does not depend on it. So a crowded slot goes to the circuit,
and any other to the solver. Both find the greatest weight, but they may break ties differently.
"""

import functools
from typing import NamedTuple, TypeAlias

from mgmw_gym._support.compile.jit import method
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import is_node_exclusive
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers.exact.circuit import ByCircuit, Circuit, Limits, lay_out
from mgmw_gym.pickers.exact.elimination import eliminate
from mgmw_gym.pickers.exact.packing import ByPacking, Packing, packing_of

# A *layout* is what the exact picker computes once for a network. Its `cost` is the rough time of a pick in
# nanoseconds, and its method `picker(budget)` makes a picker with arrays of its own.
Layout: TypeAlias = Circuit | Packing

GREEDY_COST = 25.0  # nanoseconds for each link, of the greedy pick when all queues have packets

# Under node-exclusive interference the packing solver is quick, and only a small circuit beats it. Elsewhere its bounds
# are weak, and it can take a thousand times as long as a circuit.
_SMALL_CIRCUIT = Limits(steps=20_000, options=8_000, width=1_000)
_LARGE_CIRCUIT = Limits(steps=3_000_000, options=3_000_000, width=150_000)
# The limits on a circuit for crowded slots. Beyond these the solver is usually the quicker one, even in such a slot.
_MOST_OPTIONS_PER_LINK = 100
_MOST_OPTIONS = 400_000

_pick = method("pick")


@functools.lru_cache(maxsize=8)
def layout_of(network: Network) -> Layout:
    """Return the network's circuit if that is small enough, and otherwise its layout for the packing solver."""
    limits = _SMALL_CIRCUIT if is_node_exclusive(network) else _LARGE_CIRCUIT
    return lay_out(network.compiled.tables, limits) or packing_of(network)


def is_intractable(layout: Layout) -> bool:
    """Return whether the compiled search gives up when all queues have packets, so a pick takes seconds or longer."""
    return isinstance(layout, Packing) and layout.needs_highs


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
            _pick(self.circuit, tables, work)
        else:
            _pick(self.packing, tables, work)
