"""The action mode `action="powers"`."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.model import Feature, Scenario
from mgmw_gym.model.sinr.arrays import Radio, RadioWork, powers_of
from mgmw_gym.model.sinr.powers import send_again
from mgmw_gym.model.sinr.rates import can_join, join, silence
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Workspace
from mgmw_gym.pickers.sinr import sort_by_weight


class Powers(ActionMode):
    """The action is each edge's share of its greatest power. Among edges that share a node, the highest is used."""

    name, is_by_edge, needs = "powers", True, frozenset({Feature.FREE_POWERS})

    def __init__(self, scenario: Scenario, copies: int) -> None:
        super().__init__(scenario, copies)
        self.space = spaces.Box(0, 1, (len(self.network.edges),), np.float32)

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        return Call(_send, self.tables.radio, work, work.radio, action)

    def encode(self, rates: Any, state: Floats | None, ignores_fading: bool = False) -> Any:
        for known in (state, None):
            if (powers := self.network.compiled.powers_behind(rates, known)) is not None:
                return powers.astype(np.float32)
        return super().encode(rates, state, ignores_fading)

    def _encode(self, work: Workspace) -> NDArray[np.float32]:
        return powers_of(work.radio).astype(np.float32)


def _send(radio: Radio, work: Workspace, air: RadioWork, powers: Floats) -> bool:
    """Returns whether the action had to be repaired."""
    silence(radio, air)
    is_repaired = False
    for edge in work.order[: sort_by_weight(powers, work.order)]:
        if can_join(radio, air, edge, False):
            join(radio, air, edge)
            air.powers[edge] = min(powers[edge], 1.0)
    for edge in range(len(powers)):
        is_repaired |= powers[edge] != air.powers[edge] * air.is_sending[edge]
    send_again(radio, work, air)
    return is_repaired
