"""The action mode `action="bias"`."""

import numpy as np
from gymnasium import spaces

from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.model import Scenario
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Workspace
from mgmw_gym.pickers import choose_picker
from mgmw_gym.pickers.base import pick_call
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.pickers.local.search import new_memory
from mgmw_gym.schedulers import BiasedMaxWeight, Scheduler
from mgmw_gym.schedulers.weights import new_bias, weigh_with_bias


class Biased(ActionMode):
    """The action adds a bounded bias to max-weight's weights, and the chosen picker decides."""

    name = "bias"
    advice = "An action is a flat array, with two numbers for each edge."

    def __init__(self, scenario: Scenario, copies: int, pick: str | None = None, effort: float | None = None) -> None:
        super().__init__(scenario, copies)
        self.picker = choose_picker(self.network, f'action="{self.name}"', pick=pick, effort=effort)
        self._picking: PickerSettings = {"pick": self.picker.name, "effort": effort}
        self._unused = scenario.unused
        self._memory = new_memory(self.network, copies) if self.picker.name == "local" else None
        self.space = spaces.Box(-1, 1, (2 * len(self.network.edges),), np.float32)

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        bias, queues = new_bias(self.network, self._unused), RowOfCopy(state.edge_queues)
        return Call(weigh_with_bias, bias, self.tables, work, queues, action) + self._pick(work)

    def _pick(self, work: Workspace) -> Call:
        return pick_call(self.picker.new_picker(self._memory), self.tables, work)

    def zero_action(self) -> Scheduler:
        return BiasedMaxWeight(self.network, np.zeros(BiasedMaxWeight.SIZE), **self._picking)

    def reset(self, copy: int) -> None:
        for rows in self._memory or ():
            rows[copy] = 0
