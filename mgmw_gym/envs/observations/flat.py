"""The observations that are one flat vector: all that the slot's parts show, one after another."""

import itertools
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym._support.compile.calls import Call, in_sequence
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.observations.base import LARGEST_LOG, LARGEST_SEEN, Observation, write_values
from mgmw_gym.model.scenario import Copies, Scenario


class Raw(Observation):
    """The values as they are."""

    name, high, first_version = "raw", LARGEST_SEEN, 0

    def __init__(self, scenario: Scenario, copies: Copies) -> None:
        super().__init__(scenario, copies)
        self._seen = self._new_array(np.zeros(sum(rows.shape[1] for rows in self.shown.values())))
        self.space = spaces.Box(0, self.high, self._seen.shape[1:], np.float32)

    def update_call(self) -> Call:
        starts = itertools.accumulate((rows.shape[1] for rows in self.shown.values()), initial=0)
        placed = zip(self.shown.values(), starts, strict=False)
        return in_sequence(Call(write_values, RowOfCopy(rows), RowOfCopy(self._seen), start) for rows, start in placed)

    def decode(self, rows: NDArray[Any]) -> Floats | None:
        return rows.astype(float) if rows.shape[1:] == self.space.shape and not (rows < 0).any() else None


class Log(Raw):
    """log(1 + each value)."""

    name, high = "log", LARGEST_LOG

    def rows(self) -> Singles:
        return np.log1p(self._seen)

    def first(self) -> Singles:
        return np.log1p(self._seen[0])

    def decode(self, rows: NDArray[Any]) -> Floats | None:
        return None if (logs := super().decode(rows)) is None else np.expm1(logs)
