"""The action mode `action="priority"`."""

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.jit import kernel
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.model import Feature, Scenario, check_features
from mgmw_gym.model.conflicts.rates import active_link
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers import MGMW, Scheduler
from mgmw_gym.schedulers.weights import action_size, weigh_with_priorities


class Priority(ActionMode):
    """The action scales each link's MGMW weight, and the greedy picker decides."""

    name = "priority"

    def __init__(self, scenario: Scenario, copies: int) -> None:
        super().__init__(scenario, copies)
        self.space = spaces.Box(-1, 1, (action_size(self.tables),), np.float32)

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        pick = self._greedy_pick(work)
        return Call(weigh_with_priorities, self.tables, work, RowOfCopy(state.edge_queues), action) + pick

    def zero_action(self) -> Scheduler:
        return MGMW(self.network)

    def _encode(self, work: Workspace) -> NDArray[np.float32]:
        advice = 'Priorities cannot force an allocation. Run a scheduler with action="rates".'
        check_features(self.network, "Encoding rates as priorities", [Feature.CONFLICTS], advice)
        action = np.zeros(self.space.shape or ())
        action[: len(self.network.links)] = -1
        _mark_links(self.tables, work.rates, action)
        return action.astype(np.float32)


@kernel
def _mark_links(tables: Tables, rates: Floats, marks: Floats) -> None:
    """Set `marks` to 1 for each link that sends in the feasible allocation `rates`."""
    for edge in range(len(rates)):
        if rates[edge] > 0:
            marks[active_link(tables, rates, edge)] = 1
