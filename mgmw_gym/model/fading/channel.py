"""Fading as a part of the slot."""

import functools

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.model.fading.stage import FadingStage
from mgmw_gym.model.network import Network
from mgmw_gym.model.slot import Channel, Spells, State

LARGEST_DRAW = 1 - 2.0**-53  # the largest uniform number that the random stream gives


class FadingChannel(Channel):
    """The part of the slot that gives a network its fading capacities."""

    varies, COST_PER_LINK = True, 20

    def __init__(self, network: Network, fading: Fading) -> None:
        super().__init__(network)
        self._fading, self._law, self.cost = fading, fading.law(network), self.COST_PER_LINK * len(network.links)
        self.least_slots = fading.least_slots

    def stage(self, copies: int) -> FadingStage:
        return FadingStage(self._law, *(np.zeros((copies, len(self.network.edges))) for _ in range(2)))

    def start(self, stage: FadingStage, state: State, copy: int) -> None:
        stage.law_state[copy] = 0

    def shown(self, stage: FadingStage, state: State) -> dict[str, Floats]:
        return {"capacities": stage.capacities}

    @functools.cached_property
    def peaks(self) -> Floats:
        return self._fading.quantiles(self.network, np.full((1, len(self.network.edges)), LARGEST_DRAW))[0]

    @functools.cached_property
    def means(self) -> Floats:
        return self._fading.means(self.network)

    @functools.cached_property
    def spells(self) -> Spells:
        return self._fading.spells(self.network)
