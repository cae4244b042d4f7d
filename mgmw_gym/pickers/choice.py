"""The kinds of picker with their settings, and which of them a network of conflicts gets."""

import functools
from dataclasses import dataclass, field
from typing import ClassVar, TypedDict

from mgmw_gym._support.checks import warn
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import is_node_exclusive
from mgmw_gym.pickers.base import Picker
from mgmw_gym.pickers.distributed import distributed_picker
from mgmw_gym.pickers.exact.circuit import Circuit, Limits, lay_out
from mgmw_gym.pickers.exact.layout import GREEDY_COST, ByCrowding, Layout, crowded_circuit, is_intractable, layout_of
from mgmw_gym.pickers.exact.packing import STEP_COST, Packing, SolverBudget
from mgmw_gym.pickers.greedy import greedy_picker
from mgmw_gym.pickers.local.search import Memory, local_picker

DEFAULT_EFFORT = 4.0  # the local picker's work in a slot, as a multiple of the greedy picker's

_OPTION_COST = 2.0  # nanoseconds, at most, for each option of a circuit
_MOST_OPTIONS = 100_000  # in a circuit that is used in place of the local search; more take too long to build

# An exact pick counts as affordable on up to this many edges, or at up to this multiple of the greedy pick's cost.
_FEW_EDGES = 64
_MOST_TIMES_GREEDY = 50


class PickerSettings(TypedDict, total=False):
    """The keyword arguments that choose a picker. `choose_picker` describes them."""

    pick: str | None
    effort: float | None
    rounds: int | None


PICKER_SETTINGS = tuple(PickerSettings.__annotations__)


@dataclass(frozen=True, eq=False)
class PickerChoice:
    """A kind of picker with its settings, and anything that was computed for it about the network.

    This class stands for the greedy picker, and its subclasses for the others.
    """

    name: ClassVar[str] = "greedy"
    network: Network

    @property
    def settings(self) -> PickerSettings:
        """The keyword arguments that would choose this same picker."""
        return {"pick": self.name}

    @property
    def cost(self) -> float:
        """A rough number of nanoseconds that a pick takes, beyond what the greedy one does."""
        return 0.0

    def new_picker(self, memory: Memory | None = None) -> Picker:
        """Return a picker with arrays of its own. Only the local picker uses `memory`; by default it gets a new one."""
        return greedy_picker(self.network)

    def for_single_edges(self) -> "PickerChoice":
        """Return a choice that forms no multiuser link. Under conflicts, the weight 0 is enough to rule one out."""
        return self

    def __str__(self) -> str:
        """The settings as they stand in a scheduler's name, such as "pick=local,effort=30"."""
        texts = {key: it if isinstance(it, str) else f"{it:.12g}" for key, it in self.settings.items()}
        return ",".join(f"{key}={text}" for key, text in texts.items())


@dataclass(frozen=True, eq=False)
class ExactChoice(PickerChoice):
    """The exact picker. `budget` is the solver budget, which by default has no limit."""

    name: ClassVar[str] = "exact"
    layout: Layout
    budget: SolverBudget = field(default_factory=SolverBudget)

    @property
    def cost(self) -> float:
        return self.layout.cost

    def new_picker(self, memory: Memory | None = None) -> Picker:
        return self.layout.picker(self.budget)


@dataclass(frozen=True, eq=False)
class CrowdedChoice(ExactChoice):
    """The exact picker with a second layout, `circuit`, for the slots in which most edges have packets."""

    circuit: Circuit = field(kw_only=True)

    def new_picker(self, memory: Memory | None = None) -> Picker:
        assert isinstance(self.layout, Packing)
        return ByCrowding(self.circuit.picker(self.budget), self.layout.picker(self.budget))


@dataclass(frozen=True, eq=False)
class LocalChoice(PickerChoice):
    """The local picker. `layout` is set where an exact pick should cost less than the search, and is used first."""

    name: ClassVar[str] = "local"
    effort: float
    layout: Layout | None = None

    @property
    def settings(self) -> PickerSettings:
        return {"pick": self.name} if self.effort == DEFAULT_EFFORT else {"pick": self.name, "effort": self.effort}

    @property
    def cost(self) -> float:
        return self.layout.cost if self.layout else search_cost(self.network, self.effort)

    def new_picker(self, memory: Memory | None = None) -> Picker:
        if isinstance(self.layout, Circuit):
            return self.layout.picker(SolverBudget())
        steps = search_cost(self.network, self.effort) / STEP_COST
        return local_picker(self.network, self.effort, memory, self.layout and self.layout.solver(steps))


@dataclass(frozen=True, eq=False)
class DistributedChoice(PickerChoice):
    """The distributed picker, which uses at most `rounds` rounds in a slot, or with None as many as it needs."""

    name: ClassVar[str] = "distributed"
    rounds: int | None

    @property
    def settings(self) -> PickerSettings:
        return {"pick": self.name} if self.rounds is None else {"pick": self.name, "rounds": self.rounds}

    @property
    def cost(self) -> float:
        return GREEDY_COST * len(self.network.links)

    def new_picker(self, memory: Memory | None = None) -> Picker:
        return distributed_picker(self.network, self.rounds)


def new_choice(network: Network, user: str, pick: str, effort: float, rounds: int | None) -> PickerChoice:
    """`pickers.choose_picker` for a network of conflicts, once the settings are checked and complete."""
    match pick:
        case "greedy":
            return PickerChoice(network)
        case "local":
            return LocalChoice(network, effort, _cheap_layout(network, effort))
        case "distributed":
            return DistributedChoice(network, rounds)
    if is_intractable(layout := layout_of(network)):
        warn(
            f"One exact pick on this network may take minutes, and {user} makes one in every slot. Use local-search "
            "in place of max-weight, and pick=local with other weights.",
            depth=4,
        )
    circuit = crowded_circuit(network)
    return CrowdedChoice(network, layout, circuit=circuit) if circuit else ExactChoice(network, layout)


@functools.lru_cache(maxsize=8)
def is_affordable(network: Network) -> bool:
    """`pickers.is_exact_affordable` for a network of conflicts."""
    if is_node_exclusive(network):
        return True
    if is_intractable(layout := layout_of(network)):
        return False
    is_polynomial = isinstance(layout, Packing) and layout.is_matching
    is_cheap = layout.cost <= _MOST_TIMES_GREEDY * GREEDY_COST * len(network.links)
    return is_cheap or is_polynomial or len(network.edges) <= _FEW_EDGES


def search_cost(network: Network, effort: float) -> float:
    """Return the rough time of one local search, in nanoseconds."""
    return effort * GREEDY_COST * len(network.links)


@functools.lru_cache(maxsize=64)
def _cheap_layout(network: Network, effort: float) -> Layout | None:
    """Return a layout for the exact picker if a pick with it should cost less than the local search, else None."""
    budget = search_cost(network, effort)
    if is_node_exclusive(network):
        return layout if (layout := layout_of(network)).cost <= budget else None
    options = int(min(budget / _OPTION_COST, _MOST_OPTIONS))
    return lay_out(network.compiled.tables, Limits(steps=_MOST_OPTIONS, options=options, width=options))
