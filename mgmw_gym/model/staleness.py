"""Staleness: whoever decides sees the state of some slots ago, and the packets are served in the true one.

The old values take the place of the true ones from the end of `begin` until the decision is made. So schedulers,
pickers and observations read the arrays that they always read, and none of them can see past the delay.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError
from mgmw_gym._support.compile.calls import Call, in_sequence
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model.slot import Channel, State, Steps
from mgmw_gym.model.tables import Workspace, copy

_MOST_NUMBERS = 10**8  # that all copies together may remember


class StaleView:
    """Remembers the last `slots` states of each copy. Until that many have passed, it shows the first."""

    def __init__(self, slots: int, shown: Iterable[Floats], state: State, channel: Channel) -> None:
        delayed: list[NDArray[Any]] = [*shown, state.chosen]
        if (size := (slots + 1) * sum(rows.size for rows in delayed)) > _MOST_NUMBERS:
            raise InputError(f"staleness {slots:,} must keep {size:,} numbers, over the limit of {_MOST_NUMBERS:,}.")
        self._histories = [(rows, np.zeros((len(rows), slots + 1, rows.shape[1]), rows.dtype)) for rows in delayed]
        self._state, self._channel, self.clock = state, channel, np.zeros((len(state.queues), 1), np.int64)

    def around(self, steps: Steps, work: Workspace) -> Steps:
        """Return these steps with the old state shown after `begin`, and the true one put back in `commit`."""
        state, clock, model = self._state, RowOfCopy(self.clock), self._channel.network.compiled
        # With flows, which queue an edge serves is part of the decision, and so stays as it was seen.
        decided = (state.chosen,) if state.edge_queues is state.queues else (state.chosen, state.edge_queues)
        hide = in_sequence(Call(_show_old, RowOfCopy(rows), RowOfCopy(old), clock) for rows, old in self._histories)
        true = ((rows, old) for rows, old in self._histories if not any(rows is it for it in decided))
        commit = in_sequence(Call(_show_true, RowOfCopy(rows), RowOfCopy(old), clock) for rows, old in true)
        if self._channel.varies:  # the same edges send, at what the true channel gives them
            commit += model.stale_call(work, steps.tune)
        return steps._replace(begin=steps.begin + hide, commit=commit + Call(_tick, clock))


def _show_old(values: Floats, history: Floats, clock: NDArray[np.int64]) -> None:
    copy(history[clock[0] % len(history)], values)
    copy(values, history[max(clock[0] + 1 - len(history), 0) % len(history)])


def _show_true(values: Floats, history: Floats, clock: NDArray[np.int64]) -> None:
    copy(values, history[clock[0] % len(history)])


def _tick(clock: NDArray[np.int64]) -> None:
    clock[0] += 1
