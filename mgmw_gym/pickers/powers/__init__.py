"""Pickers for SINR networks with power control. They maximise the same sum as those in `pickers.sinr`.

search     The greedy picker and the local picker, which change one power at a time
bounding   Branch and bound, with which the load is bounded from below
baselines  WMMSE and full power

There is no exact picker: the best powers are continuous, and branch and bound only comes within a tolerance of them.
"""

from dataclasses import dataclass

from mgmw_gym.model import Feature, Network, check_features
from mgmw_gym.pickers.base import Picker
from mgmw_gym.pickers.choice import LocalChoice, PickerChoice
from mgmw_gym.pickers.local.search import Memory
from mgmw_gym.pickers.powers.search import ByRisingPowers, local_picker, new_levels
from mgmw_gym.pickers.sinr import choice as sinr_choice

_SLOWDOWN = 3.0  # of the greedy picker, against that without power control


@dataclass(frozen=True, eq=False)
class PowerGreedyChoice(PickerChoice):
    @property
    def cost(self) -> float:
        return _SLOWDOWN * sinr_choice.greedy_cost(self.network)

    def new_picker(self, memory: Memory | None = None) -> Picker:
        return ByRisingPowers(new_levels(len(self.network.edges)))


@dataclass(frozen=True, eq=False)
class PowerLocalChoice(LocalChoice):
    @property
    def cost(self) -> float:
        return self.effort * PowerGreedyChoice(self.network).cost

    def new_picker(self, memory: Memory | None = None) -> Picker:
        return local_picker(self.network, self.effort, memory)


def is_affordable(network: Network) -> bool:
    """`pickers.is_exact_affordable` under power control."""
    return False


def new_choice(network: Network, user: str, pick: str, effort: float, rounds: int | None) -> PickerChoice:
    """`pickers.choose_picker` under power control, once the settings are checked and complete."""
    check_features(network, "The exact picker", [Feature.FIXED_POWERS] * (pick == "exact"))
    check_features(
        network, "The distributed picker", [Feature.CONFLICTS] * (pick == "distributed"), "Use the greedy picker."
    )
    return PowerGreedyChoice(network) if pick == "greedy" else PowerLocalChoice(network, effort)
