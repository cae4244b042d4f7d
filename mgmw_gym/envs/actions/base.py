"""The base class of the action modes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model import Scenario
from mgmw_gym.model.features import Features
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Workspace
from mgmw_gym.pickers import choose_picker
from mgmw_gym.pickers.base import pick_call
from mgmw_gym.schedulers import Scheduler


class ActionMode(ABC):
    """How an action stands for an allocation.

    A subclass states its `name`, sets `space` and writes `decision_call`. Any further parameters of its `__init__`
    need defaults, and become settings of the environments, so they must not be named like those of `load_scenario`.

    Args:
        scenario: What the environment runs.
        copies: The number of copies that step together. Anything that it remembers needs a row for each.
    """

    name: ClassVar[str]  # as in action="priority"
    first_version = 0  # of the environments' ids, the first that had it
    needs: ClassVar[Features] = frozenset()  # on a scenario without these, it is refused
    space: spaces.Space[Any]  # a Discrete, or a flat Box
    is_by_edge = False  # whether an action has an entry for each edge, so that one with labels can go by those
    advice = "To turn a scheduler's rates into an action, use env.unwrapped.encode(rates)."  # for a wrong shape

    def __init__(self, scenario: Scenario, copies: int) -> None:
        self.network, self.tables = scenario.network, scenario.network.compiled.tables
        self.infos: dict[str, NDArray[Any]] = {}  # what it adds to the info dict, with a row for each copy

    @abstractmethod
    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        """Return the compiled call that writes a copy's allocation to `work.rates`.

        `Call(function, *arguments)` compiles a plain function that loops over arrays, and `+` joins calls. The function
        gets `action` as one copy's action, in floats, and `RowOfCopy(state.edge_queues)` as its queues. `work` has the
        slot's capacities. A result other than None or False is reported in `info["repaired"]`.
        """

    def zero_action(self) -> Scheduler | None:
        """Return the scheduler that an action of all zeros is, if any. Comparisons show it beside a user's model."""
        return None

    def _encode(self, work: Workspace) -> Any:
        """Return the action for the feasible allocation in this workspace."""
        raise InputError(f'action="{self.name}" cannot force every allocation. Run a scheduler with action="rates".')

    def encode(self, rates: Any, state: Floats | None, ignores_fading: bool = False) -> Any:
        """Return the action that applies these rates, or raise if they are infeasible.

        Under fading, `state` is the slot's channel state. Rates that are feasible without fading are converted to that
        state if `ignores_fading` is true, or if they are infeasible in it.
        """
        rates, work = self.network.compiled.vector("rates", rates), self.network.compiled.workspace(state)
        fault = self.network.compiled.why_infeasible(work, rates)
        if state is not None and (ignores_fading or fault) and self.network.is_feasible(rates):
            self.network.compiled.under_fading(work, rates)
        elif fault:
            raise InputError(f"These rates are infeasible: {fault}.")
        return self._encode(work)

    def with_routes(self, rates: Floats) -> Floats:
        """Return a copy of the first copy's latest rates, by edge and destination if the action chose routes."""
        return rates.copy()

    def _greedy_pick(self, work: Workspace) -> Call:
        """Return the call that turns `work.weights` into an allocation, as MGMW does: it leaves no free edge idle."""
        return pick_call(choose_picker(self.network, "an action", pick="greedy").new_picker(), self.tables, work)

    def reset(self, copy: int) -> None:  # noqa: B027 (most modes have no state)
        """Clear whatever it remembers of this copy's earlier slots."""

    def masks(self, shown: Mapping[str, Floats]) -> NDArray[np.bool_]:
        """Return which actions would serve a packet, given `Copies.shown`. The shape is (copies, actions)."""
        raise InputError('Action masks exist only with action="allocation".')
