"""The action mode `action="rates"`."""

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call, run
from mgmw_gym._support.compile.packed_arguments import COPY, RowOfCopy
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.model import Scenario
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers.weights import weigh_by_rate


class Rates(ActionMode):
    """The action is a rate for each edge. An infeasible one is repaired greedily."""

    name, is_by_edge = "rates", True

    def __init__(self, scenario: Scenario, copies: int) -> None:
        super().__init__(scenario, copies)
        peaks = scenario.compiled.channel.peaks
        self.space = spaces.Box(np.float32(0), np.maximum(self.network.capacities, peaks).astype(np.float32))

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        repair = Call(_weigh_requested_rates, self.tables, work, action) + self._greedy_pick(work)
        return Call(_admit_or_repair, self.network.compiled.feasibility_call(work, action), repair, COPY)

    def _encode(self, work: Workspace) -> NDArray[np.float32]:
        return work.rates.astype(np.float32)


def _admit_or_repair(first_fault: Call, repair: Call, index: int) -> bool:
    """Returns whether the rates of the copy with this index were infeasible, and had to be repaired."""
    if run(first_fault, index) < 0:
        return False
    run(repair, index)
    return True


def _weigh_requested_rates(tables: Tables, work: Workspace, action: Floats) -> None:
    """Weigh each link by the sum over its edges of (requested rate ÷ capacity) × (the link's rate ÷ capacity)."""
    for edge in range(len(action)):
        capacity = work.capacities[edge]
        work.edge_values[edge] = min(max(action[edge], 0.0), capacity) / (capacity * capacity) if capacity else 0.0
    weigh_by_rate(tables, work, work.edge_values)
