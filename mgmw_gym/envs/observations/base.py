"""The base class of the kinds of observation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym.model import Network

LARGEST_SEEN, LARGEST_LOG = 2.0**60, 42  # observations need a finite bound


class Observation(ABC):
    """What an agent sees of the state. A subclass states its `name`, sets `space` and writes `rows`.

    Args:
        network: The environment's network.
        shown: What the slot's parts show, by name, with a row for each copy. Every step updates these arrays.
        seen: The same values side by side, as float32.
    """

    name: ClassVar[str]  # as in observation="log"
    space: spaces.Box
    arrays: Sequence[Floats] = ()  # any of its own that differ between networks, with a row for each copy

    def __init__(self, network: Network, shown: Mapping[str, Floats], seen: Singles) -> None:
        self.seen = seen

    @abstractmethod
    def rows(self) -> Singles:
        """Return a new array with each copy's observation."""

    def first(self) -> Singles:
        """Return the first copy's observation, for a single environment."""
        return self.rows()[0]

    def reset(self, copy: int) -> None:  # noqa: B027 (most have no arrays)
        """Restore this copy's rows of `arrays`, which may hold those of another network."""

    def decode(self, rows: NDArray[Any]) -> Floats | None:
        """Return the `seen` behind these observations, or None if that cannot be told."""
        return None


def is_by_edge(name: str) -> bool:
    """Whether the values that are shown under this name are a number for each edge."""
    return "flow" not in name and name != "snr"
