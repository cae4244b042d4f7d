"""A scheduler is a weight rule and a picker."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.schedulers.base import Scheduler, decide_once
from mgmw_gym.schedulers.pickers import Picker, complete, pick, take
from mgmw_gym.schedulers.pickers.exact import Layout, layout_of
from mgmw_gym.schedulers.pickers.greedy import greedy_picker
from mgmw_gym.schedulers.pickers.integer_program import IntegerProgram
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import bind, kernel, method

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
        self.exact_layout = self._lay_out() if self._is_exact else None

    @property
    def is_compiled(self) -> bool:
        return self._program is None and super().is_compiled

    def make_plan(self, generator: np.random.Generator | None = None) -> Decision:
        picker = self.exact_layout.picker(self.network) if self.exact_layout else greedy_picker(self.network)
        return Decision(self._make_rule(generator), picker)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        raise NotImplementedError

    def _lay_out(self) -> Layout:
        return layout_of(self.network)

    @property
    def _program(self) -> IntegerProgram | None:
        return self.exact_layout.program if self.exact_layout else None

    def _solve_program(self, program: IntegerProgram, weights: Floats) -> Indices:
        return program.best_links(weights)[0]

    def _decider(self, work: Workspace, queues: Floats) -> Callable[[], None]:
        return self._bind(self.make_plan(), work, queues)

    def _bind(self, plan: Decision, work: Workspace, queues: Floats) -> Callable[[], None]:
        program, tables = self._program, self.network.compiled.tables
        if program is None:
            return bind(decide_once, plan, tables, work, queues)
        is_taken = np.zeros(len(work.weights), bool)
        start, finish = bind(_start, plan, tables, work, queues), bind(_finish, plan, tables, work, queues, is_taken)

        def run() -> None:
            start()
            is_taken[:] = False
            is_taken[self._solve_program(program, work.weights)] = True
            finish()

        return run


# A decision in two halves, with HiGHS between them


@kernel
def _start(plan: Decision, tables: Tables, work: Workspace, queues: Floats) -> None:
    _weigh(plan.rule, tables, work, queues)
    pick(plan.picker, tables, work)


@kernel
def _finish(plan: Decision, tables: Tables, work: Workspace, queues: Floats, is_taken: np.ndarray) -> None:
    for link in range(len(is_taken)):
        if is_taken[link]:
            take(tables, work, link)
    complete(tables, work)
    _note(plan.rule, tables, work, queues)
