"""A scheduler is a weight rule and a picker."""

from typing import NamedTuple, TypeAlias

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.schedulers.pickers import Picker, pick
from mgmw_gym.schedulers.pickers.exact import layout_of
from mgmw_gym.schedulers.pickers.greedy import greedy_picker
from mgmw_gym.schedulers.pickers.packing.integer_program import Patience
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import method

Rule: TypeAlias = tuple[object, ...]

_weigh = method("weigh")  # (rule, tables, work, queues)
_note = method("note", optional=True)  # the same, after the pick: for a rule that remembers what was sent


class Decision(NamedTuple):
    rule: Rule
    picker: Picker

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _weigh(self.rule, tables, work, queues)
        pick(self.picker, tables, work)
        _note(self.rule, tables, work, queues)


class Weighted(Scheduler):
    """Subclasses give a rule. The picker is the greedy one, unless they ask for the exact one."""

    _is_exact = False

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.exact_layout = layout_of(network) if self._is_exact else None
        self._patience = Patience()

    def make_plan(self, generator: np.random.Generator | None = None) -> Decision:
        layout = self.exact_layout
        picker = layout.picker(self._patience) if layout else greedy_picker(self.network)
        return Decision(self._make_rule(generator), picker)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        raise NotImplementedError
