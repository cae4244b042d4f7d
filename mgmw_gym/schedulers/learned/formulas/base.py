"""What a formula of `BiasedMaxWeight` offers."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.cliques import Unused
from mgmw_gym.model.features import Features
from mgmw_gym.schedulers.base import Rule


class Formula(ABC):
    """Turns weights into a weight rule for one network or scenario, its `source`.

    Saved agents depend on every detail of a formula, so a change needs a new one.

    Attributes:
        name: What `BiasedMaxWeight.formula` gives.
        sizes: Its numbers of weights, by which it is known. A second is with the inputs for deadlines and buffers.
        needs: What a scenario must have.
        is_default: Whether `BiasedMaxWeight` takes it where it can run. Of several, it takes the one that needs most.
        chooses_routes: Whether it does. It then reads the mean arrival rates of whichever scenario it is run on.
        has_large_bias: Whether its bias can outweigh hundreds of slots of work.
        suits_flows: Whether its proof of stability covers flows.
    """

    name: ClassVar[str]
    sizes: ClassVar[tuple[int, ...]]
    needs: ClassVar[Features] = frozenset()
    is_default = has_large_bias = suits_flows = True
    chooses_routes = False

    def __init__(self, source: Network | Scenario, unused: Unused | None = None) -> None:
        self.source, self.network = source, source.network if isinstance(source, Scenario) else source
        self.unused = getattr(source, "unused", ()) if unused is None else unused

    @abstractmethod
    def new_rule(self, weights: Floats) -> Rule:
        """Return the weight rule with these weights, which are not checked. It has arrays of its own."""

    @abstractmethod
    def shipped(self) -> Floats:
        """Return the shipped weights that suit the source."""

    @staticmethod
    def weights_like(member: Any, seed: int = 0) -> Floats:
        """Return the weights with which a default formula is this tuned rule. Its ReLUs are random, and idle."""
        raise NotImplementedError
