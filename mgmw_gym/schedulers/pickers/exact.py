"""The exact picker: an allocation of exactly the greatest total weight, at any size."""

import functools
import math
import time
from typing import NamedTuple

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.schedulers.pickers import Picker, clear, complete
from mgmw_gym.schedulers.pickers.circuit import Circuit, lay_out, take_best
from mgmw_gym.schedulers.pickers.integer_program import IntegerProgram
from mgmw_gym.support.checks import Floats


class _ByCircuit(NamedTuple):
    circuit: Circuit
    values: Floats
    is_whole: bool  # whether the circuit covers every component

    def pick(self, tables: Tables, work: Workspace) -> None:
        clear(work)
        take_best(self.circuit, self.values, tables, work)
        if self.is_whole:
            complete(tables, work)


class Layout(NamedTuple):
    """How a network is solved: by a compiled circuit, and where that would be too large, by HiGHS from Python."""

    circuit: Circuit
    program: IntegerProgram | None

    def picker(self, network: Network) -> Picker:
        values = np.zeros(len(network.links) + len(self.circuit.option_start))
        return _ByCircuit(self.circuit, values, self.program is None)


@functools.lru_cache(maxsize=8)
def _prepared(network: Network) -> list[Layout]:
    """Holds the network's layout, once one is made that no deadline cut short."""
    return []


def layout_of(network: Network, deadline: float = math.inf) -> Layout:
    if kept := _prepared(network):
        return kept[0]
    circuit, left = lay_out(network.compiled.tables, deadline)
    layout = Layout(circuit, IntegerProgram(network.compiled.tables, left) if left else None)
    if time.monotonic() <= deadline:
        kept.append(layout)
    return layout
