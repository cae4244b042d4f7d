"""The base class of the kinds of observation."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym._support.compile.calls import Call
from mgmw_gym.model.scenario import Copies, Scenario

LARGEST_SEEN, LARGEST_LOG = 2.0**60, 42  # observations need a finite bound


class Observation(ABC):
    """What an agent sees of the state. A subclass states its `name`, sets `space`, and writes `update_call`.

    Any further parameters of its `__init__` become settings of the environments.

    Args:
        scenario: What the agent is told about the network and its traffic.
        copies: The runs that it observes. Every step updates their `shown` arrays.
    """

    name: ClassVar[str]  # as in observation="log"
    first_version = 1  # of the environments' ids, the first that had it
    reads_traffic = False  # whether it depends on the proportions of the mean arrival rates
    feature_names: tuple[str, ...] = ()  # those of the numbers that each edge has, if they have names
    space: spaces.Space[Any]

    def __init__(self, scenario: Scenario, copies: Copies) -> None:
        self.shown, self.arrays, self._first_rows = copies.shown, list[Singles](), list[Singles]()

    def _new_array(self, first_row: ArrayLike) -> Singles:
        """Add to `arrays` one that has this row for each copy, and return it. They must hold all that `rows` reads."""
        self._first_rows.append(row := np.array(first_row, np.float32))
        self.arrays.append(np.repeat(row[None], len(self.shown["queues"]), axis=0))
        return self.arrays[-1]

    @abstractmethod
    def update_call(self) -> Call:
        """Return a compiled call, with scratch arrays of its own, that brings one copy's rows up to date."""

    def rows(self) -> Any:
        """Return each copy's observation, in new arrays."""
        return self.arrays[0].copy()

    def first(self) -> Any:
        """Return the first copy's observation, for a single environment."""
        return self.arrays[0][0].copy()

    def reset(self, copy: int) -> None:
        """Restore this copy's rows of `arrays`, which may hold those of another network."""
        for rows, first_row in zip(self.arrays, self._first_rows, strict=True):
            rows[copy] = first_row

    def recognises(self, rows: NDArray[Any]) -> bool | None:
        """Whether these are such observations, and not normalised ones. None leaves that to the space's bounds."""
        return None

    def decode(self, rows: NDArray[Any]) -> Floats | None:
        """Return the `shown` values behind these observations, side by side, or None if they cannot be told."""
        return None


def is_by_edge(name: str) -> bool:
    """Whether the values that are shown under this name are a number for each edge."""
    return "flow" not in name and name != "snr"


def write_values(values: Floats, seen: Singles, start: int) -> None:
    """Copy one copy's values to its observation, from the place `start` on."""
    for entry in range(np.uint64(len(values))):
        seen[np.uint64(start) + entry] = min(values[entry], LARGEST_SEEN)
