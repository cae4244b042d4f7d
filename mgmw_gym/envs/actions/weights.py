"""The action mode `action="weights"`."""

import numpy as np
from gymnasium import spaces

from mgmw_gym._support.checks import InputError, whole
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.actions.bias import Biased
from mgmw_gym.model import Scenario
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Workspace
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.schedulers.max_weight import BacklogMaxWeight
from mgmw_gym.schedulers.weights import new_finishing
from mgmw_gym.schedulers.weights_mode import weigh_scaled


class Weights(Biased):
    """The action scales each edge's weight and rewards finishing its queue, and the chosen picker decides."""

    name, first_version = "weights", 1

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        pick: str | None = None,
        effort: float | None = None,
        max_edges: int | None = None,
    ) -> None:
        super().__init__(scenario, copies, pick, effort)
        if max_edges is not None:
            if (edges := len(self.network.edges)) > whole("max_edges", max_edges):
                raise InputError(f"This network has {edges:,} edges, and max_edges is {max_edges:,}. Raise it.")
            self.space = spaces.Box(-1, 1, (2 * int(max_edges),), np.float32)

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        finishing, queues = new_finishing(self.network), RowOfCopy(state.edge_queues)
        return Call(weigh_scaled, finishing, self.tables, work, queues, action) + self._pick(work)

    def zero_action(self) -> Scheduler:
        return BacklogMaxWeight(self.network, **self._picking)
