"""The base class of schedulers that consist of a weight rule and a picker."""

from typing import Any, NamedTuple, TypeAlias, Unpack

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.pickers import Picker, pick_call
from mgmw_gym.pickers.choice import PICKER_SETTINGS, PickerChoice, PickerSettings
from mgmw_gym.rate_models import rate_model_of
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.support.calls import Call
from mgmw_gym.support.checks import Floats, check_settings

# A *weight rule* is a named tuple of arrays whose method `weigh(tables, work, queues)` writes `work.weights`. One that
# remembers what was sent also has `note`, with the same arguments, which runs after the pick.
Rule: TypeAlias = tuple[object, ...]


class Decision(NamedTuple):
    """The plan that runs a weight rule and then a picker."""

    rule: Any
    picker: Picker

    def as_call(self, tables: Tables, work: Workspace, queues: Floats) -> Call:
        decide = Call(self.rule.weigh, tables, work, queues) + pick_call(self.picker, tables, work)
        return decide + Call(self.rule.note, tables, work, queues) if hasattr(self.rule, "note") else decide


class Weighted(Scheduler):
    """A scheduler that weighs the links by a rule, which each subclass supplies, and then runs a picker.

    Args:
        network: The network to schedule.
        **picking: The settings of the picker. `pick` is "exact", "local", "greedy" or "distributed", and by default the
            scheduler's usual one. Where that is the exact picker, and it is too slow on this network, the local one
            takes its place with a warning. `effort` is the local picker's work in a slot, as a multiple of the greedy
            picker's, and is 4 unless given. `rounds` is the most rounds that the distributed picker may use in a slot,
            by default as many as it needs.
    """

    _usual_pick: str | None = None  # None means the exact picker, or the local one where that is too slow
    _title: str | None = None  # its name in warnings; None means the name of the class
    _keeps_ties = False  # whether it must break ties as the environments do, in which its weights may have been trained

    def __init__(self, network: Network, **picking: Unpack[PickerSettings]) -> None:
        super().__init__(network)
        check_settings(picking, PICKER_SETTINGS)
        if all(value is None for value in picking.values()):
            picking = {"pick": self._usual_pick}
        picker = rate_model_of(network).choose_picker(self._title or type(self).__name__, **picking)
        self.picker = picker if self._keeps_ties else picker.with_any_ties()
        # The local picker remembers its last allocation, and the distributed one counts the rounds that it has used.
        self.has_memory |= self.pick in ("local", "distributed")

    @property
    def pick(self) -> str:
        """The name of its picker: "exact", "local", "greedy" or "distributed"."""
        return self.picker.name

    def reset(self) -> None:
        """Clear what the scheduler remembers from earlier direct calls, such as its last allocation."""
        if self.has_memory:
            self._forget()

    def make_plan(self, generator: np.random.Generator | None = None) -> Decision:
        return Decision(self._make_rule(generator), self.picker.new_picker())

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        """Return the weight rule for a new plan. A random rule takes its stream from `generator`, if given."""
        raise NotImplementedError


def picker_of(scheduler: object) -> str | None:
    """Return the name of a scheduler's picker, or None if it uses none of the built-in pickers."""
    picker = getattr(scheduler, "picker", None)
    return picker.name if isinstance(picker, PickerChoice) else None
