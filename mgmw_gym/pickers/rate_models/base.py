"""What every rate model offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Unpack

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym.model import Network
from mgmw_gym.model.tables import Workspace
from mgmw_gym.pickers import pick_call
from mgmw_gym.pickers.choice import PickerChoice, PickerSettings


class RateModel(ABC):
    """Says what rates a set of links gets, and finds the heaviest set for given weights.

    Schedulers, simulations and environments ask it, and do not look at interference themselves. Its methods take a
    `Workspace`, which holds the channel's state in one slot. Where one returns a `Call`, that is compiled code for use
    in every slot, and `rates` is an argument of that call: an array, or a `RowOfCopy`.
    """

    def __init__(self, network: Network) -> None:
        self.network = network

    @abstractmethod
    def rates_of(self, links: Iterable[int], work: Workspace) -> Floats:
        """The rate of each edge when just these links send, given by their places in `network.links`.

        Raises:
            InputError: They cannot send together.
        """

    @abstractmethod
    def channel_call(self, work: Workspace, state: Any) -> Call:
        """A call that puts the workspace in this channel state. See `CompiledNetwork.channel_key`."""

    @abstractmethod
    def feasibility_call(self, work: Workspace, rates: Any) -> Call:
        """A call that writes feasible rates to `work.rates` and returns -1, or else returns an edge at fault."""

    @abstractmethod
    def why_infeasible(self, work: Workspace, rates: Floats) -> str | None:
        """In words, why these rates cannot be sent. If they can, it is None, and they are written to `work.rates`."""

    @abstractmethod
    def fading_call(self, work: Workspace, rates: Any) -> Call:
        """A call that writes to `work.rates` what rates that were chosen for the usual channel become in this slot."""

    @abstractmethod
    def under_fading(self, work: Workspace, rates: Floats) -> Floats:
        """Do once what `fading_call` does, and return `work.rates`."""

    @property
    @abstractmethod
    def is_exact_affordable(self) -> bool:
        """Whether the heaviest set can be found in every slot of a long run."""

    @abstractmethod
    def choose_picker(self, user: str, **settings: Unpack[PickerSettings]) -> PickerChoice:
        """The way to find a heavy set that these settings ask for. `user` names what needs it, for warnings."""

    def heaviest(self, weights: Floats, work: Workspace) -> Floats:
        """The rates of a set of links with the greatest total weight, given a weight for each link."""
        work.weights[:] = weights
        pick_call(self.choose_picker("a search", pick="exact").new_picker(), self.network.compiled.tables, work)()
        return work.rates.copy()
