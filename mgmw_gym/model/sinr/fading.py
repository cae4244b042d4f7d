"""Rayleigh fading on an SINR network: every gain, from each sender to each receiver, fades by itself."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError
from mgmw_gym._support.compile.random_numbers import peek, reserve
from mgmw_gym.model.fading.channel import LARGEST_DRAW, FadingChannel
from mgmw_gym.model.fading.kinds import DEEP_FADES, Fading, Rayleigh, deep_fades
from mgmw_gym.model.network import Network
from mgmw_gym.model.sinr.arrays import Radio, rates_at
from mgmw_gym.model.sinr.rates import rate_at, set_snr
from mgmw_gym.model.slot import Channel, Slot, Spells, State
from mgmw_gym.model.tables import Tables, Workspace

_SAMPLES_FOR_MEAN = 1024
_COST_PER_GAIN = 10  # nanoseconds


class GainStage(NamedTuple):
    """Draws a factor for each pair of a sending and a receiving node, so edges that share a node agree on it."""

    radio: Radio
    nodes: int
    block: int
    slots_left: Floats  # (copies,) in the block
    snr: Floats  # (copies, edges²) in this slot
    capacities: Floats  # (copies, edges)

    def begin(self, slot: Slot) -> None:
        radio, snr, edges = self.radio, self.snr[slot.copy], len(slot.edge_queues)
        position = reserve(slot.stream, self.nodes * self.nodes)
        if self.slots_left[slot.copy] == 0:
            self.slots_left[slot.copy] = self.block
            for edge in range(edges):
                for other in range(edges):
                    draw = peek(position, np.int64(radio.receivers[edge]) * self.nodes + radio.senders[other])
                    snr[edge * edges + other] = -math.log(1 - draw) * radio.snr[edge, other]
                self.capacities[slot.copy, edge] = rate_at(radio, snr[edge * edges + edge])
        self.slots_left[slot.copy] -= 1

    def tune(self, slot: Slot, tables: Tables, work: Workspace) -> None:
        air: Any = work.radio
        set_snr(self.radio, work, air, self.snr[slot.copy])


class GainChannel(Channel):
    """The part of the slot that makes the gains of an SINR network fade."""

    varies = True

    def __init__(self, network: Network, radio: Radio, fading: Fading) -> None:
        if not isinstance(fading, Rayleigh):
            raise InputError(
                f"{type(fading).__name__} fading changes capacities, and under SINR those follow from the gains. Use "
                "Rayleigh fading, which changes every gain."
            )
        if fading.settings["bandwidth"] not in (None, network.bandwidth):
            raise InputError("An SINR network has a bandwidth of its own. Leave out that of the Rayleigh fading.")
        super().__init__(network)
        self._radio, self._block = radio, fading.settings["block"]
        self.cost = FadingChannel.COST_PER_LINK * len(network.links) + _COST_PER_GAIN * len(network.edges) ** 2
        self.least_slots = fading.least_slots

    def stage(self, copies: int) -> GainStage:
        radio, edges = self._radio, len(self.network.edges)
        nodes = int(max(radio.senders.max(), radio.receivers.max())) + 1
        snr, capacities = np.zeros((copies, edges**2)), np.zeros((copies, edges))
        return GainStage(radio, nodes, self._block, np.zeros(copies), snr, capacities)

    def start(self, stage: GainStage, state: State, copy: int) -> None:
        stage.slots_left[copy] = 0

    def shown(self, stage: GainStage, state: State) -> dict[str, Floats]:
        return {"capacities": stage.capacities, "snr": stage.snr}

    @functools.cached_property
    def peaks(self) -> Floats:
        return self._quantiles(np.array([LARGEST_DRAW]))[0]

    @functools.cached_property
    def means(self) -> Floats:
        return self._quantiles((np.arange(_SAMPLES_FOR_MEAN) + 0.5) / _SAMPLES_FOR_MEAN).mean(axis=0)

    @functools.cached_property
    def spells(self) -> Spells:
        return deep_fades(self._quantiles(DEEP_FADES), self.means, self._block)

    def _quantiles(self, shares: Floats) -> Floats:
        """Return the capacities that the edges stay below for each share of the time, shape (shares, edges)."""
        return rates_at(self._radio, -np.log1p(-shares)[:, None] * self._radio.snr.diagonal())


def sampled_snr(radio: Radio, count: int, seed: int) -> Floats:
    """Return a Latin hypercube sample of the faded `snr`, shape (count, edges, edges). It follows from the seed."""
    heard_at, rows = np.unique(radio.receivers, return_inverse=True)
    heard_from, columns = np.unique(radio.senders, return_inverse=True)
    quantiles = -np.log1p(-(np.arange(count) + 0.5) / count)
    strata = np.tile(quantiles[:, None, None], (len(heard_at), len(heard_from)))
    factors = np.random.default_rng(seed).permuted(strata, axis=0)
    return np.ascontiguousarray(factors[:, rows[:, None], columns] * radio.snr)


def sampling_bias(radio: Radio, capacities: Floats) -> float:
    """Return a bound on the factor between an edge's mean capacity in a sample and its true one.

    It is close to 1 unless a mode that is rarely reached is far faster than the others.
    """
    ends = np.append(0, np.geomspace(1e-5, 50, 2**14))
    rates, chances = rates_at(radio, ends[:, None] * radio.snr.diagonal()), -np.diff(np.exp(-ends))
    least, most, means = chances @ rates[:-1], chances @ rates[1:], capacities.mean(axis=0)
    return float(max((most / means).max(), (means / least).max()))
