"""Capacities that change from slot to slot. Edges fade independently, and every link's rates follow its edges."""

import itertools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._checks import Floats, InputError, array, number, show, whole
from mgmw_gym._jit import outline
from mgmw_gym._random import Stream, peek, reserve
from mgmw_gym._records import Described
from mgmw_gym.network import Network

__all__ = ["Fading", "Independent", "Markov", "Rayleigh"]

_STEADY, _CHAIN, _RAYLEIGH = range(3)


class Fader(NamedTuple):
    kind: int
    levels: Floats  # (edges, states) capacities; for Rayleigh (edges, 1) mean signal-to-noise ratios
    cumulative: Floats  # (edges, states + 1, states) from each state, and in the last row from the start
    bandwidth: float
    block: int


STEADY = Fader(_STEADY, np.zeros((0, 0)), np.zeros((0, 0, 0)), 1.0, 1)


@outline
def fade(fader: Fader, stream: Stream, memory: Floats, capacities: Floats) -> None:
    """Move on one slot. `memory` starts at 0; then it holds each edge's state + 1, or the slots left in a block."""
    position = reserve(stream, len(capacities))
    if fader.kind == _CHAIN:
        for edge in range(len(capacities)):
            chances, draw, state = fader.cumulative[edge, np.int64(memory[edge]) - 1], peek(position, edge), 0
            for chance in chances:
                state += draw >= chance
            memory[edge], capacities[edge] = state + 1, fader.levels[edge, state]
        return
    if memory[0] == 0:
        memory[0] = fader.block
        for edge in range(len(capacities)):
            gain = -math.log(1 - peek(position, edge)) * fader.levels[edge, 0]
            capacities[edge] = fader.bandwidth * math.log2(1 + gain)
    memory[0] -= 1


class Fading(Described, ABC):
    """What the kinds of fading share."""

    _memory = 1.0  # slots that a fade lasts

    @property
    def _least_slots(self) -> int:
        """A shorter run could take a long fade for a trend."""
        return int(256 * self._memory)

    @abstractmethod
    def _fader(self, network: Network) -> Fader: ...

    @abstractmethod
    def _quantiles(self, network: Network, shares: Floats) -> Floats:
        """The capacities that each edge stays at or below for these shares of the time, shape (rows, edges)."""

    def _peaks(self, network: Network) -> Floats:
        """The greatest capacity that each edge can have."""
        return self._quantiles(network, np.full((1, len(network.edges)), 1 - 2.0**-53))[0]

    def _exact_states(self, network: Network, most: int) -> tuple[Floats, Floats] | None:
        """All joint states, a row of capacities each, with their long-run shares; None if there are over `most`."""
        return None

    def _sampled_states(self, network: Network, count: int) -> Floats:
        """A Latin hypercube sample, so that each edge's own distribution is right to 1/count. Always the same one."""
        shares = np.tile((np.arange(count)[:, None] + 0.5) / count, len(network.edges))
        return self._quantiles(network, np.random.default_rng(0).permuted(shares, axis=0))


class _Chain(Fading):
    _transitions: Floats  # (states, states), or one such per edge
    _long_run: Floats  # (states,), or one such per edge

    def _fader(self, network: Network) -> Fader:
        levels, edges = self._settings["levels"], len(network.edges)
        states = levels.shape[-1]
        try:
            capacities = network.capacities[:, None] * np.broadcast_to(levels, (edges, states))
            rows = np.broadcast_to(self._transitions, (edges, states, states))
            first = np.broadcast_to(self._long_run, (edges, states))
        except ValueError:
            raise InputError(f"Fading given edge by edge must have a row for each of the {edges} edges.") from None
        cumulative = np.concatenate([rows, first[:, None]], axis=1).cumsum(axis=2)
        return Fader(
            _CHAIN, np.ascontiguousarray(capacities), np.ascontiguousarray(cumulative / cumulative[..., -1:]), 1.0, 1
        )

    def _quantiles(self, network: Network, shares: Floats) -> Floats:
        levels = self._fader(network).levels
        order = levels.argsort(axis=1)
        below = np.take_along_axis(np.broadcast_to(self._long_run, levels.shape), order, axis=1).cumsum(axis=1)
        states = (shares[..., None] >= below[:, :-1] / below[:, -1:]).sum(axis=2)
        return np.sort(levels)[np.arange(len(levels)), states]

    def _exact_states(self, network: Network, most: int) -> tuple[Floats, Floats] | None:
        levels = self._fader(network).levels
        shares = np.broadcast_to(self._long_run, levels.shape)
        choices = [np.flatnonzero(row > 1e-15).tolist() for row in shares]
        if math.prod(map(len, choices)) > most:
            return None
        joint, edges = np.array(list(itertools.product(*choices))), np.arange(len(levels))
        return levels[edges, joint], shares[edges, joint].prod(axis=1)


class Independent(_Chain):
    """Each slot, each edge has one of `levels` times its capacity, with `probabilities` (default: all alike).

    Either argument may have a row for each edge.
    """

    def __init__(self, levels: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        levels = _table("levels", levels, (1, 2))
        alike = np.full(levels.shape[-1], 1 / levels.shape[-1])
        chances = _chances("probabilities", alike if probabilities is None else probabilities, (1, 2), levels)
        super().__init__(levels=levels, probabilities=chances)
        self._transitions, self._long_run = chances[..., None, :], chances


class Markov(_Chain):
    """Each edge moves among `levels` of its capacity, from state i to j with probability `transitions[i][j]`.

    It starts in the long-run distribution. Either argument may be given for each edge.
    """

    def __init__(self, levels: ArrayLike, transitions: ArrayLike) -> None:
        levels = _table("levels", levels, (1, 2))
        self._transitions, states = _chances("transitions", transitions, (2, 3), levels), levels.shape[-1]
        super().__init__(levels=levels, transitions=self._transitions)
        if self._transitions.shape[-2] != states:
            raise InputError(f"transitions must have a row for each of the {states} levels.")
        balance = np.swapaxes(self._transitions, -1, -2) - np.eye(states) + 1  # π·P = π and Σπ = 1, in one system
        if np.linalg.cond(balance).max() > 1e12:
            raise InputError(
                "These transitions have no single long-run distribution. Let every state reach a common one."
            )
        self._long_run = np.maximum(np.linalg.solve(balance, np.ones(states)), 0)
        gaps = np.sort(abs(1 - np.linalg.eigvals(self._transitions)))[..., 1:]  # 1 ÷ the time that it takes to forget
        self._memory = float(1 / gaps.min(initial=1))


class Rayleigh(Fading):
    """Block fading: for `block` slots at a time, an edge's signal-to-noise ratio is one exponential draw.

    An edge's capacity in the network is that at its mean ratio, so the current one can be greater.

    Args:
        bandwidth: Needed only where neither `Network.from_positions` nor a Gaussian region has set it.
    """

    def __init__(self, block: int = 1, bandwidth: float | None = None) -> None:
        bandwidth = bandwidth if bandwidth is None else number("bandwidth", bandwidth, positive=True)
        super().__init__(block=whole("block", block), bandwidth=bandwidth)
        self._memory = self._settings["block"]

    def _fader(self, network: Network) -> Fader:
        regions = network._tables.regions
        known: set[float] = set(
            filter(None, (self._settings["bandwidth"], network.bandwidth, *regions.bandwidths.tolist()))
        )
        if len(known) != 1:
            raise InputError(
                f"Rayleigh fading needs one bandwidth to turn capacities into signal-to-noise ratios, and found "
                f"{sorted(known) or 'none'}. Build the network from positions, or give Rayleigh(bandwidth=...): "
                "in a scenario file, which describe --save writes, that is a key of [fading]."
            )
        bandwidth = known.pop()
        number("Capacity ÷ bandwidth", network.capacities.max() / bandwidth, at_most=60)
        ratios = np.expm1(network.capacities * math.log(2) / bandwidth)
        return Fader(_RAYLEIGH, ratios.reshape(-1, 1), STEADY.cumulative, bandwidth, self._settings["block"])

    def _quantiles(self, network: Network, shares: Floats) -> Floats:
        fader = self._fader(network)
        return fader.bandwidth * np.log2(1 - np.log1p(-shares) * fader.levels[:, 0])


def _table(what: str, values: Any, dimensions: tuple[int, int]) -> Floats:
    depth, inner = 0, values
    while (isinstance(inner, list | tuple) and inner) or (isinstance(inner, np.ndarray) and inner.ndim and inner.size):
        depth, inner = depth + 1, inner[0]
    return array(what, values, ndim=depth if depth in dimensions else dimensions[0])


def _chances(what: str, values: Any, dimensions: tuple[int, int], levels: Floats) -> Floats:
    chances = _table(what, values, dimensions)
    if chances.shape[-1] != levels.shape[-1] or np.abs(chances.sum(axis=-1) - 1).max() > 1e-9:
        raise InputError(
            f"Each row of {what} must be {levels.shape[-1]} numbers that add up to 1, unlike {show(chances)}."
        )
    return chances
