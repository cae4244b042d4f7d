"""Fading on an SINR network, which changes every gain, from each sender to each receiver."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, warn
from mgmw_gym._support.compile.jit import method
from mgmw_gym._support.compile.random_numbers import peek, reserve
from mgmw_gym.model.fading.channel import LARGEST_DRAW, FadingChannel
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.model.fading.rayleigh import DEEP_FADES, ExponentialFading, GaussMarkov, deep_fades
from mgmw_gym.model.fading.recorded import Trace
from mgmw_gym.model.fading.stage import next_gain
from mgmw_gym.model.network import Network
from mgmw_gym.model.rate_regions import GREATEST_RATIO
from mgmw_gym.model.sinr.arrays import Radio, rates_at, share_a_node, within_bands
from mgmw_gym.model.sinr.rates import rate_at, set_snr
from mgmw_gym.model.slot import Channel, Slot, Spells, State
from mgmw_gym.model.tables import Tables, Workspace, copy

_SAMPLES_FOR_MEAN = 1024
_COST_PER_GAIN = 10  # nanoseconds
_MOST_MISMATCH = 1e4  # between the usual recorded signal and the network's own; beyond it, their units differ
_DOUBTFUL_MISMATCH = 10.0  # and they may, if the network's own is this far from every recorded one

_fade = method("fade")

# A *law* of gains writes a slot's `snr`, flattened. `clock` counts the slots before it, and `memory` is the law's own.


class _BlockLaw(NamedTuple):
    usual: Floats  # the `snr` without fading
    paths: Any  # for each entry, the number of its site, receiver and band, so that edges which share those fade alike
    block: int

    def fade(self, position: np.uint64, clock: int, memory: Floats, snr: Floats) -> None:
        for entry in range(len(snr) * (clock % self.block == 0)):
            snr[entry] = -math.log(1 - peek(position, self.paths[entry])) * self.usual[entry]


class _GaussMarkovLaw(NamedTuple):
    usual: Floats
    paths: Any
    correlation: float

    def fade(self, position: np.uint64, clock: int, memory: Floats, snr: Floats) -> None:
        for entry in range(len(snr)):
            memory[entry] = next_gain(memory[entry], self.correlation * (clock > 0), position, self.paths[entry])
            snr[entry] = memory[entry] * self.usual[entry]


class _RecordedLaw(NamedTuple):
    rows: Floats  # (slots, edges²)

    def fade(self, position: np.uint64, clock: int, memory: Floats, snr: Floats) -> None:
        copy(snr, self.rows[clock % len(self.rows)])


class GainStage(NamedTuple):
    radio: Radio
    law: Any
    draws: int  # that the law may use in a slot
    clock: Floats  # (copies,)
    memory: Floats  # (copies, as many as the law needs)
    snr: Floats  # (copies, edges × width) in this slot
    capacities: Floats  # (copies, edges)

    def begin(self, slot: Slot) -> None:
        snr, width = self.snr[slot.copy], self.radio.width
        _fade(self.law, reserve(slot.stream, self.draws), np.int64(self.clock[slot.copy]), self.memory[slot.copy], snr)
        for edge in range(len(slot.edge_queues)):
            self.capacities[slot.copy, edge] = rate_at(self.radio, snr[edge * width + edge % width])
        self.clock[slot.copy] += 1

    def tune(self, slot: Slot, tables: Tables, work: Workspace) -> None:
        air: Any = work.radio
        set_snr(self.radio, work, air, self.snr[slot.copy])


class GainChannel(Channel):
    """The part of the slot that changes the gains of an SINR network. `gain_channel` chooses a subclass."""

    varies, _draws, _remembered = True, 0, 0
    _law: Any

    def __init__(self, network: Network, radio: Radio, fading: Fading) -> None:
        super().__init__(network)
        self._radio, self._fading, self.least_slots = radio, fading, fading.least_slots
        self.cost = (FadingChannel.COST_PER_LINK + _COST_PER_GAIN * radio.width) * len(network.edges)

    def stage(self, copies: int) -> GainStage:
        edges = len(self.network.edges)
        rows = (np.zeros((copies, size)) for size in (self._remembered, edges * self._radio.width, edges))
        return GainStage(self._radio, self._law, self._draws, np.zeros(copies), *rows)

    def start(self, stage: GainStage, state: State, copy: int) -> None:
        stage.clock[copy] = 0

    def shown(self, stage: GainStage, state: State) -> dict[str, Floats]:
        return {"capacities": stage.capacities, "snr": stage.snr}


class _ExponentialGains(GainChannel):
    def __init__(self, network: Network, radio: Radio, fading: ExponentialFading) -> None:
        if fading.settings["bandwidth"] not in (None, network.bandwidth):
            raise InputError("An SINR network has a bandwidth of its own. Leave out that of the Rayleigh fading.")
        super().__init__(network, radio, fading)
        nodes, bands = (
            int(max(radio.senders.max(), radio.receivers.max())) + 1,
            np.arange(len(radio.snr)) // radio.width,
        )
        paths = ((bands * nodes + radio.receivers)[:, None] * nodes + radio.sites[: radio.width]).ravel()
        usual, self._draws = network.compiled.nominal["snr"].copy(), nodes * nodes * int(1 + bands[-1])
        if isinstance(fading, GaussMarkov):
            self._law = _GaussMarkovLaw(usual, paths, fading.settings["correlation"])
            self._draws, self._remembered = 2 * self._draws, len(usual)
        else:
            self._law = _BlockLaw(usual, paths, fading.settings["block"])

    @functools.cached_property
    def peaks(self) -> Floats:
        return self._quantiles(np.array([LARGEST_DRAW]))[0]

    @functools.cached_property
    def means(self) -> Floats:
        return self._quantiles((np.arange(_SAMPLES_FOR_MEAN) + 0.5) / _SAMPLES_FOR_MEAN).mean(axis=0)

    @functools.cached_property
    def spells(self) -> Spells:
        return deep_fades(self._quantiles(DEEP_FADES), self.means, self._fading.correlation_time)

    def _quantiles(self, shares: Floats) -> Floats:
        """Return the capacities that the edges stay below for each share of the time, shape (shares, edges)."""
        return rates_at(self._radio, -np.log1p(-shares)[:, None] * self._radio.snr.diagonal())


class _RecordedGains(GainChannel):
    def __init__(self, network: Network, radio: Radio, fading: Trace) -> None:
        super().__init__(network, radio, fading)
        snr = recorded_snr(network, fading)
        self._law, self._capacities = _RecordedLaw(snr.reshape(len(snr), -1)), capacities_in(radio, snr)

    @property
    def peaks(self) -> Floats:
        return self._capacities.max(axis=0)

    @property
    def means(self) -> Floats:
        return self._capacities.mean(axis=0)


def gain_channel(network: Network, radio: Radio, fading: Fading) -> GainChannel:
    """Return the part of the slot for this fading, or raise if it does not say what becomes of every gain."""
    if isinstance(fading, ExponentialFading):
        return _ExponentialGains(network, radio, fading)
    if isinstance(fading, Trace):
        return _RecordedGains(network, radio, fading)
    raise InputError(
        f"{type(fading).__name__} fading changes capacities, and under SINR those follow from the gains. Use Rayleigh "
        "or GaussMarkov fading, which change every gain, or a Trace of gains."
    )


@functools.lru_cache(maxsize=4)
def recorded_snr(network: Any, fading: Trace) -> Floats:
    """Return each slot's `snr`, shape (slots, edges, edges), or raise if the recording does not fit the network."""
    radio, gains, edges = network.compiled.radio, fading.rows, len(network.edges)
    if gains.shape[1:] != (edges, edges):
        raise InputError(
            f"Under SINR, a recording has the gains of each slot, in the shape (slots, {edges}, {edges}). This one has "
            f"the shape {gains.shape}."
        )
    is_used = ~share_a_node(radio.senders, radio.receivers) | np.eye(edges, dtype=bool)
    snr = gains * (is_used * radio.most_powers / np.reshape(network.settings["noise"], (-1, 1)))
    signals = snr.diagonal(axis1=1, axis2=2) / radio.snr.diagonal()
    least, factor, most = (np.median(it(signals, axis=0)) for it in (np.min, np.mean, np.max))
    start = f"The recorded signals are about {factor:.1g} times the network's own"
    advice = "Record linear power gains, not factors, amplitudes or dB, and build the network from gains.mean(axis=0)."
    if not 1 / _MOST_MISMATCH <= factor <= _MOST_MISMATCH or snr.max() > GREATEST_RATIO:
        raise InputError(f"{start}, and up to {snr.max():.1g} times the noise. {advice}")
    if least > _DOUBTFUL_MISMATCH or most < 1 / _DOUBTFUL_MISMATCH:
        warn(f"{start}, and in no slot near them. {advice}")
    return snr


def capacities_in(radio: Radio, snr: Floats) -> Floats:
    """Return the capacities in channel states of shape (states, edges, width), with shape (states, edges)."""
    edges = np.arange(len(radio.snr))
    return np.ascontiguousarray(rates_at(radio, snr[:, edges, edges % radio.width]))


def sampled_snr(radio: Radio, count: int, seed: int) -> Floats:
    """Return a Latin hypercube sample of the faded `snr`, shape (count, edges, width). It follows from the seed."""
    bands = np.arange(len(radio.snr)) // radio.width
    heard_at, rows = np.unique(radio.receivers + bands * (1 + radio.receivers.max()), return_inverse=True)
    heard_from, columns = np.unique(radio.sites[: radio.width], return_inverse=True)
    quantiles = -np.log1p(-(np.arange(count) + 0.5) / count)
    strata = np.tile(quantiles[:, None, None], (len(heard_at), len(heard_from)))
    factors = np.random.default_rng(seed).permuted(strata, axis=0)
    return np.ascontiguousarray(factors[:, rows[:, None], columns] * within_bands(radio, radio.snr))


def sampling_bias(radio: Radio, capacities: Floats) -> float:
    """Return a bound on the factor between an edge's mean capacity in a sample and its true one.

    It is close to 1 unless a mode that is rarely reached is far faster than the others.
    """
    ends = np.append(0, np.geomspace(1e-5, 50, 2**14))
    rates, chances = rates_at(radio, ends[:, None] * radio.snr.diagonal()), -np.diff(np.exp(-ends))
    least, most, means = chances @ rates[:-1], chances @ rates[1:], capacities.mean(axis=0)
    return float(max((most / means).max(), (means / least).max()))
