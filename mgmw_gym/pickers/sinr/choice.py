"""Turns the settings `pick` and `effort` into a picker for an SINR network."""

from dataclasses import dataclass
from typing import ClassVar

from mgmw_gym._support.checks import InputError, warn
from mgmw_gym.model import Network
from mgmw_gym.pickers.base import Picker
from mgmw_gym.pickers.choice import LocalChoice, PickerChoice
from mgmw_gym.pickers.local.search import Memory
from mgmw_gym.pickers.sinr.exact import exact_picker
from mgmw_gym.pickers.sinr.local import ByRisingWeight, local_picker, new_tally

AFFORDABLE_EDGES = 12  # up to this many edges, the exact picker is the default
MOST_EXACT_EDGES = 30  # above this it is refused
_SLOW_EDGES = 20  # and above this it gets a warning

_RATE_COST = 12.0  # nanoseconds to work out one rate
_MULTIUSER_SLOWDOWN = 3.0
_EXACT_GROWTH = 1.6  # the factor by which each further edge slows the exact picker


def greedy_cost(network: Network) -> float:
    """Return the rough time of a greedy pick, in nanoseconds."""
    edges = len(network.edges)
    return _RATE_COST * edges * (3 + edges / network.bands / 8) * (_MULTIUSER_SLOWDOWN if network.multiuser else 1)


@dataclass(frozen=True, eq=False)
class SinrGreedyChoice(PickerChoice):
    @property
    def cost(self) -> float:
        return greedy_cost(self.network)

    def new_picker(self, memory: Memory | None = None) -> Picker:
        return ByRisingWeight(new_tally(len(self.network.edges), bool(self.network.multiuser)))

    def for_single_edges(self) -> PickerChoice:
        return SinrGreedyChoice(self.network.without_multiuser())


@dataclass(frozen=True, eq=False)
class SinrLocalChoice(LocalChoice):
    @property
    def cost(self) -> float:
        return (1 + self.effort / 3) * greedy_cost(self.network)

    def new_picker(self, memory: Memory | None = None) -> Picker:
        return local_picker(self.network, self.effort, memory)


@dataclass(frozen=True, eq=False)
class SinrExactChoice(PickerChoice):
    name: ClassVar[str] = "exact"

    @property
    def cost(self) -> float:
        return greedy_cost(self.network) * max(_EXACT_GROWTH ** (len(self.network.edges) - 4), 1)

    def new_picker(self, memory: Memory | None = None) -> Picker:
        return exact_picker(self.network)


def is_affordable(network: Network) -> bool:
    """`pickers.is_exact_affordable` under SINR."""
    return len(network.edges) <= AFFORDABLE_EDGES


def new_choice(network: Network, user: str, pick: str, effort: float, rounds: int | None) -> PickerChoice:
    """`pickers.choose_picker` under SINR, once the settings are checked and complete."""
    edges = len(network.edges)
    match pick:
        case "greedy":
            return SinrGreedyChoice(network)
        case "local":
            return SinrLocalChoice(network, effort)
        case "distributed":
            raise InputError(
                "The distributed picker lets each link decide from the few in conflict with it. Under SINR every "
                "sender disturbs all others, so it does not apply. Use the greedy picker, or flashlinq."
            )
    if edges > MOST_EXACT_EDGES:
        raise InputError(
            f"Under SINR the exact picker takes up to {MOST_EXACT_EDGES} edges, and this network has {edges}. Use "
            "local-search in place of max-weight, and pick=local with other weights."
        )
    if edges > _SLOW_EDGES:
        warn(f"One exact pick on this network may take seconds, and {user} makes one in every slot.", depth=4)
    return SinrExactChoice(network)
