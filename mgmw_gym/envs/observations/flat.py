"""The observations that are one flat vector: all that the slot's parts show, one after another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym.envs.observations.base import LARGEST_LOG, LARGEST_SEEN, Observation
from mgmw_gym.model import Network


class Raw(Observation):
    """The values as they are."""

    name, high = "raw", LARGEST_SEEN

    def __init__(self, network: Network, shown: Mapping[str, Floats], seen: Singles) -> None:
        super().__init__(network, shown, seen)
        self.space = spaces.Box(0, self.high, seen.shape[1:], np.float32)

    def rows(self) -> Singles:
        return self.seen.copy()

    def decode(self, rows: NDArray[Any]) -> Floats | None:
        return rows.astype(float) if rows.shape[1:] == self.space.shape and not (rows < 0).any() else None


class Log(Raw):
    """log(1 + each value)."""

    name, high = "log", LARGEST_LOG

    def rows(self) -> Singles:
        return np.log1p(self.seen)

    def first(self) -> Singles:
        return np.log1p(self.seen[0])

    def decode(self, rows: NDArray[Any]) -> Floats | None:
        return None if (logs := super().decode(rows)) is None else np.expm1(logs)
