"""The action mode `action="allocation"`."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, flag
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.model import Feature, Scenario
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Workspace, copy

MAX_ALLOCATIONS = 20_000  # the largest Discrete space of action="allocation"


class Allocation(ActionMode):
    """The action is the number of a row of `network.allocations()`. With `idle`, one more sends nothing."""

    name = "allocation"

    def __init__(self, scenario: Scenario, copies: int, points: int = 5, idle: bool = False) -> None:
        super().__init__(scenario, copies)
        rows, self._has_idle = self.network.allocations(MAX_ALLOCATIONS, points), flag("idle", idle)
        self.rows = np.pad(rows, [(0, int(self._has_idle)), (0, 0)])
        self.space = spaces.Discrete(len(self.rows))
        self._edge_sends = (self.rows > 0).T.astype(np.float32)
        self._has_fading = scenario.compiled.channel.varies

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        if not self._has_fading and Feature.CONFLICTS in self.network.features:  # SINR also keeps the powers
            return Call(_take_row, self.rows, work.rates, action)
        nominal = np.zeros_like(work.rates)
        return Call(_take_row, self.rows, nominal, action) + self.network.compiled.fading_call(work, nominal)

    def masks(self, shown: Mapping[str, Floats]) -> NDArray[np.bool_]:
        useful = (shown["queues"] * shown.get("capacities", 1) > 0).astype(np.float32) @ self._edge_sends > 0
        useful[..., -1] |= self._has_idle
        return useful | ~useful.any(axis=-1, keepdims=True)

    def _encode(self, work: Workspace) -> np.int64:
        rates = work.rates
        if self._has_idle and not rates.any():
            return np.int64(len(self.rows) - 1)
        matches = self.network.compiled.rows_for(self.rows, rates, work.capacities if self._has_fading else None)
        if not matches.size:
            raise InputError(
                f"The rates {rates.tolist()} are not a row of allocations(): they leave a free edge idle or send "
                'below a link\'s rate. Use action="rates" for this scheduler.'
            )
        return matches[0]


def _take_row(rows: Floats, rates: Floats, action: Floats) -> None:
    """Copy to `rates` the row of `rows` whose number is the action."""
    copy(rates, rows[int(action[0])])
