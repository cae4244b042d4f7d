"""The base class of the kinds of fading, and those with a few levels. `rayleigh` and `recorded` have the others."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, InputError, array, has_labels, show
from mgmw_gym._support.labels import split_labels
from mgmw_gym.model.fading import chains
from mgmw_gym.model.fading.chains import in_order_of_states, state_names, state_order
from mgmw_gym.model.fading.stage import ChainLaw, Law
from mgmw_gym.model.network import Network
from mgmw_gym.model.slot import NO_SPELLS, RandomProcess, Spells

_SAMPLES_FOR_MEAN = 64  # states from which a mean capacity is estimated
_MAX_CONDITION_NUMBER = 1e12  # above this, a chain's balance equations count as having no single solution
MAX_SPECTRAL_EFFICIENCY = 60  # capacity ÷ bandwidth; the signal-to-noise ratio is about 2 to this power
_TOLERANCE = 1e-9  # rounding allowed in a sum of probabilities


class Fading(RandomProcess, ABC):
    """The base class of the kinds of fading: capacities that change from slot to slot."""

    @abstractmethod
    def law(self, network: Network) -> Law:
        """Prepare this fading for compiled code, and raise `InputError` if it does not fit the network.

        Args:
            network: The network whose capacities fade.

        Returns:
            The arrays from which the simulation draws each slot's capacities.
        """

    @abstractmethod
    def quantiles(self, network: Network, shares: Floats) -> Floats:
        """Compute quantiles of each edge's capacity.

        Args:
            network: The network whose capacities fade.
            shares: Fractions of the time, in [0, 1), shape (rows, edges).

        Returns:
            The capacity that each edge stays at or below for that fraction of the time, shape (rows, edges).
        """

    def exact_states(self, network: Network, most: int) -> tuple[Floats, Floats] | None:
        """List the joint states of all edges, if there are few enough.

        Args:
            network: The network whose capacities fade.
            most: The most states to list.

        Returns:
            The capacities, shape (states, edges), and their long-run probabilities, shape (states,). None if there are
            more than `most` states.
        """
        return None

    def sampled_states(self, network: Network, count: int, fresh: int = 0) -> Floats:
        """Sample joint states of all edges. Every call gives the same sample.

        It is a Latin hypercube sample: each edge takes each of its `strata` once, in a random order.

        Args:
            network: The network whose capacities fade.
            count: The number of states.
            fresh: Each number above 0 gives a further, independent sample, in which each part has its least capacity.

        Returns:
            Capacities in packets per slot, shape (count, edges).
        """
        shares = np.tile(np.arange(count)[:, None] / count, len(network.edges))
        strata = self.quantiles(network, shares) if fresh else self.strata(network, count)
        return np.random.default_rng(fresh).permuted(strata, axis=0)

    def strata(self, network: Network, count: int) -> Floats:
        """Cut each edge's distribution into equally likely parts, and give a capacity that stands for each.

        Args:
            network: The network whose capacities fade.
            count: The number of parts.

        Returns:
            Capacities in packets per slot, shape (count, edges).
        """
        return self.quantiles(network, np.tile((np.arange(count)[:, None] + 0.5) / count, len(network.edges)))

    def means(self, network: Network) -> Floats:
        """Estimate each edge's mean capacity.

        Args:
            network: The network whose capacities fade.

        Returns:
            Packets per slot, shape (edges,). They are exact, except under `Rayleigh` fading.
        """
        return self.strata(network, _SAMPLES_FOR_MEAN).mean(axis=0)

    def spells(self, network: Network) -> Spells:
        """Describe the periods of unusual capacity, such as outages, that a run may miss by chance.

        Args:
            network: The network whose capacities fade.

        Returns:
            For each kind of period: its edge, how far the capacity deviates, and moments of its length.
        """
        return NO_SPELLS

    def in_bands(self, network: Network) -> "Fading":
        """Repeat any settings that are given edge by edge, so that each of a network's bands fades by itself.

        Args:
            network: The network whose capacities fade.

        Returns:
            The fading for all its edges.
        """
        return self

    def check_mixing(self, network: Network) -> None:
        """Raise `InputError` if the long-run frequencies of the joint states depend on how a run began.

        No single load would then describe all runs.

        Args:
            network: The network whose capacities fade.
        """


class _Chain(Fading):
    """Fading in which each edge follows its own Markov chain over a finite set of levels."""

    _transitions: Floats  # (states, states), or one such per edge
    _long_run: Floats  # (states,), or one such per edge

    def _by_edge(self, setting: str, values: Any, states: Sequence[Hashable] | None = None) -> Any:
        """Strip the labels from values for each state, and put them in the order of `states` if that is given.

        A table's rows are edges. Their labels are noted, for a `Scenario` to match.
        """
        if not has_labels(values):
            return values
        plain = self._keep_labels(setting, values) if np.ndim(values) == 2 else split_labels(values)[0]
        return plain if states is None else np.take(plain, state_order(setting, values, states), axis=-1)

    def in_bands(self, network: Network) -> Fading:
        if network.bands == 1:
            return self
        self.law(network.single_band)  # which checks the number of rows
        by_edge = {
            name: it for name, it in self.settings.items() if it.ndim == 2 + (name == "transitions") and len(it) > 1
        }
        return self._with(**{name: np.concatenate([it] * network.bands) for name, it in by_edge.items()})

    def law(self, network: Network) -> ChainLaw:
        levels, edges = self.settings["levels"], len(network.edges)
        states = levels.shape[-1]
        try:
            capacities = network.capacities[:, None] * np.broadcast_to(levels, (edges, states))
            rows = np.broadcast_to(self._transitions, (edges, states, states))
            first = np.broadcast_to(self._long_run, (edges, states))
        except ValueError:
            raise InputError(f"Fading given edge by edge must have a row for each of the {edges} edges.") from None
        cumulative = np.concatenate([rows, first[:, None]], axis=1).cumsum(axis=2)
        return ChainLaw(np.ascontiguousarray(capacities), np.ascontiguousarray(cumulative / cumulative[..., -1:]))

    def quantiles(self, network: Network, shares: Floats) -> Floats:
        levels = self.law(network).levels
        order = levels.argsort(axis=1)
        below = np.take_along_axis(np.broadcast_to(self._long_run, levels.shape), order, axis=1).cumsum(axis=1)
        states = (shares[..., None] >= below[:, :-1] / below[:, -1:]).sum(axis=2)
        return np.sort(levels)[np.arange(len(levels)), states]

    def strata(self, network: Network, count: int) -> Floats:
        # Each part's mean stands for it, so even the rarest level has its true weight in the edge's mean capacity.
        levels = self.law(network).levels
        shares, found = np.broadcast_to(self._long_run, levels.shape), np.zeros((count, len(levels)))
        order, parts = np.argsort(-levels, axis=1), np.arange(count)[:, None]
        ends = np.take_along_axis(shares / shares.sum(axis=1, keepdims=True), order, axis=1).cumsum(axis=1) * count
        ends[:, -1], before = count, 0.0
        for level, end in zip(np.take_along_axis(levels, order, axis=1).T, ends.T, strict=True):
            covered = (end - parts).clip(0, 1)  # the share of each part that this level and the higher ones fill
            found, before = found + level * (covered - before), covered
        return found

    def exact_states(self, network: Network, most: int) -> tuple[Floats, Floats] | None:
        levels = self.law(network).levels
        shares = np.broadcast_to(self._long_run, levels.shape)
        choices = [np.flatnonzero(row > chains.NEGLIGIBLE_SHARE).tolist() for row in shares]
        if math.prod(map(len, choices)) > most:
            return None
        joint, edges = np.array(list(itertools.product(*choices))), np.arange(len(levels))
        return levels[edges, joint], shares[edges, joint].prod(axis=1)

    def spells(self, network: Network) -> Spells:
        shape = self.law(network).levels.shape
        levels, shares = (np.broadcast_to(it, shape) for it in (self.settings["levels"], self._long_run))
        transitions = np.broadcast_to(self._transitions, (*shape, shape[1]))
        known, rows = dict[bytes, Any](), []  # most edges have the same chain
        for edge in range(shape[0]):
            if (key := levels[edge].tobytes() + transitions[edge].tobytes()) not in known:
                known[key] = chains.spells_of(levels[edge], transitions[edge], shares[edge])
            rows += [(edge, *spell) for spell in known[key]]
        table = np.array(rows).reshape(-1, 5)
        return Spells(table[:, 0].astype(np.int64), table[:, 1], table[:, 2:])


class Independent(_Chain):
    """Each slot, independently, each edge's capacity is multiplied by a random one of `levels`.

    Args:
        levels: The factors, shape (states,), or (edges, states) to give each edge its own.
        probabilities: The probability of each level, in either of those shapes. By default, all are equally likely.
    """

    def __init__(self, levels: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        given, levels = levels, _checked_table("levels", self._by_edge("levels", levels), (1, 2))
        probabilities = self._by_edge("probabilities", probabilities, state_names(given, levels))
        if probabilities is None:
            probabilities = np.full(levels.shape[-1], 1 / levels.shape[-1])
        chances = _checked_probabilities("probabilities", probabilities, (1, 2), levels)
        super().__init__(levels=levels, probabilities=chances)
        self._transitions, self._long_run = chances[..., None, :], chances


class Markov(_Chain):
    """Each edge's capacity is multiplied by one of `levels`, which follows a Markov chain.

    Each chain starts in its long-run distribution.

    A chain that moves in a strict cycle, such as [[0, 1], [1, 0]], is periodic. Two such edges can stay in step for
    ever, and a scenario with them can be simulated but has no load.

    Args:
        levels: The factors, shape (states,), or (edges, states) to give each edge its own.
        transitions: `transitions[i][j]` is the probability of moving from state i to state j in a slot. The shape is
            (states, states) or (edges, states, states).
    """

    def __init__(self, levels: ArrayLike, transitions: ArrayLike) -> None:
        given, levels = levels, _checked_table("levels", self._by_edge("levels", levels), (1, 2))
        if has_labels(transitions) and np.ndim(transitions) == 2:
            transitions = in_order_of_states(transitions, state_names(given, levels))
        self._transitions, states = _checked_probabilities("transitions", transitions, (2, 3), levels), levels.shape[-1]
        super().__init__(levels=levels, transitions=self._transitions)
        if self._transitions.shape[-2] != states:
            raise InputError(f"transitions must have a row for each of the {states} levels.")
        balance = np.swapaxes(self._transitions, -1, -2) - np.eye(states) + 1  # π·P = π and Σπ = 1, in one system
        if np.linalg.cond(balance).max() > _MAX_CONDITION_NUMBER:
            raise InputError(
                "These transitions have no single long-run distribution. Let every state reach a common one."
            )
        self._long_run = np.maximum(np.linalg.solve(balance, np.ones(states)), 0)
        self.correlation_time = chains.correlation_time(self._transitions)

    def check_mixing(self, network: Network) -> None:
        levels = self.law(network).levels
        periods = np.broadcast_to(chains.periods(self._transitions), len(levels))
        cycling = np.flatnonzero((periods > 1) & (np.ptp(levels, axis=1) > 0)).tolist()
        parts, seen = network.compiled.parts() if cycling else (), dict[tuple[int, int], int]()
        for edge in cycling:
            for factor in (it for it in range(2, periods[edge] + 1) if periods[edge] % it == 0):
                if (other := seen.setdefault((parts[edge], factor), edge)) != edge:
                    raise InputError(
                        f"The Markov chains of edges {show(network.edges[other])} and {show(network.edges[edge])} are "
                        "periodic, so they stay in step, or out of step, for ever. The load then depends on the seed. "
                        "Give some state a chance to last another slot, or give the exact pattern as a fading.Trace."
                    )


def dimensions_of(values: Any) -> int:
    """Return how deeply the first entry is nested. Unlike `np.ndim`, it allows rows of different lengths."""
    depth, inner = 0, values
    while (isinstance(inner, list | tuple) and inner) or (isinstance(inner, np.ndarray) and inner.ndim and inner.size):
        depth, inner = depth + 1, inner[0]
    return depth


def _checked_table(what: str, values: Any, dimensions: tuple[int, int]) -> Floats:
    """Return a checked array that has either of these numbers of dimensions."""
    return array(what, values, ndim=depth if (depth := dimensions_of(values)) in dimensions else dimensions[0])


def _checked_probabilities(what: str, values: Any, dimensions: tuple[int, int], levels: Floats) -> Floats:
    chances = _checked_table(what, values, dimensions)
    if chances.shape[-1] != levels.shape[-1] or np.abs(chances.sum(axis=-1) - 1).max() > _TOLERANCE:
        raise InputError(
            f"Each row of {what} must be {levels.shape[-1]} numbers that add up to 1, unlike {show(chances)}."
        )
    return chances
