"""The exact picker: an allocation of exactly the greatest total weight, at any size."""

import functools
from typing import TypeAlias

from mgmw_gym.network import Network
from mgmw_gym.network.cliques import is_node_exclusive
from mgmw_gym.schedulers.pickers.circuit import Circuit
from mgmw_gym.schedulers.pickers.circuit_layout import Limits, lay_out
from mgmw_gym.schedulers.pickers.packing.picker import Packing, packing_of

# Each has a rough `cost` of a pick in nanoseconds, and makes a `picker(patience)` with arrays of its own.
Layout: TypeAlias = Circuit | Packing

# Under node-exclusive interference the packing solver is quick, and only a small circuit beats it. Elsewhere its bounds
# are weak, and it can take a thousand times as long as a circuit.
_SMALL, _LARGE = Limits(20_000, 8_000, 1_000), Limits(3_000_000, 3_000_000, 150_000)


@functools.lru_cache(maxsize=8)
def layout_of(network: Network) -> Layout:
    limits = _SMALL if is_node_exclusive(network) else _LARGE
    return lay_out(network.compiled.tables, limits) or packing_of(network)
