"""Arrival processes: their frozen descriptions, and the stages that draw each slot's arrivals.

Every stage advances the random stream by one number for each source, whether it uses them or not. Its settings have a
row for each copy, so that the copies of an environment can differ in their traffic.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, array, frozen, number, show
from mgmw_gym._support.compile.jit import kernel
from mgmw_gym._support.compile.random_numbers import Stream, peek, reserve
from mgmw_gym._support.labels import in_order, split_labels
from mgmw_gym.model.slot import Part, RandomProcess, Slot, Stage, State

_MAX_POISSON_RATE = 1e9  # packets per slot
_TOLERANCE = 1e-9  # rounding allowed in a sum of probabilities, or in a rate at its limit


class Traffic(RandomProcess, ABC):
    """The base class of the arrival processes. For a process of your own, record it as a `Trace`.

    Values for each edge follow the order of `network.edges`, unless they come as a dict, or with pandas' labels. A
    `Scenario` then matches them by name. In a scenario with flows, read "flow" for "edge".

    Args:
        rates: Mean packets per slot, shape (edges,).
        **settings: The subclass's checked arguments, by which it is compared, printed and saved.
    """

    _scaled_setting = "rates"  # the setting that `scaled` multiplies

    def __init__(self, rates: Floats, /, **settings: Any) -> None:
        self._rates = rates
        super().__init__(**settings)

    @property
    def rates(self) -> Floats:
        """Mean packets per slot on each edge (λ), shape (edges,).

        Rates that were given with labels are returned with them, as a pandas Series or else a dict. A `Scenario`
        matches the labels to its edges, and its own traffic has none.
        """
        return self._with_labels(self._rates)

    def scaled(self, factor: float) -> Self:
        """Multiply the arrival rates.

        Args:
            factor: A number of 0 or more.

        Returns:
            A new process of the same kind, with `factor` times the rates.

        Examples:
            >>> Poisson([1, 2]).scaled(0.5).rates.tolist()
            [0.5, 1.0]
        """
        return self._with(**{self._scaled_setting: self.settings[self._scaled_setting] * number("factor", factor)})

    @property
    @abstractmethod
    def variances(self) -> Floats:
        """For each edge, the variance of its total arrivals over many slots, divided by the number of slots."""

    def moments(self, power: int) -> Floats:
        """Estimate a moment of the sizes of bursts, which shows how much rare large arrivals matter.

        Args:
            power: The order of the moment.

        Returns:
            For each edge, roughly the sum of (packets in a burst)^power over a long run, divided by its slots.
        """
        return self.rates**power

    @abstractmethod
    def stage(self, copies: int) -> Stage:
        """Return the stage that draws these arrivals in compiled code, for this many copies."""

    def _with_labels(self, values: Floats) -> Any:
        labels = self.labels.get(self._scaled_setting)
        if labels is None or labels.is_numbering:
            return frozen(values)
        named = dict(zip(labels.names, values.tolist(), strict=True))
        return sys.modules["pandas"].Series(named) if "pandas" in sys.modules else named

    def _batches(self, batch: Any, rates: Floats, max_duty: float) -> Floats:
        """Return a checked batch size for each rate. Labelled sizes are matched to the rates' labels."""
        (sizes, own), theirs = split_labels(batch), self.labels.get("rates")
        is_named = [labels is not None and not labels.is_numbering for labels in (own, theirs)]
        if own is not None and theirs is not None and all(is_named):
            sizes = np.take(sizes, own.order("batch", theirs.names))
        elif any(is_named) and not np.isscalar(batch):
            raise InputError("Of rates and batch, only one has labels. Label both or neither, or give one batch size.")
        if theirs is not None:
            self.labels = {"rates": theirs, "batch": theirs}
        return _checked_batches(sizes, rates, max_duty)


class Bernoulli(Traffic):
    """Each slot, independently, an edge gets `batch` packets with probability rate / batch.

    Args:
        rates: Mean packets per slot, shape (edges,). No rate may exceed its batch size.
        batch: The packets in one arrival: one number, or one for each edge.
    """

    def __init__(self, rates: ArrayLike, batch: ArrayLike = 1.0) -> None:
        rates = array("rates", self._keep_labels("rates", rates))
        super().__init__(rates, rates=rates, batch=self._batches(batch, rates, max_duty=1.0))

    @property
    def batch(self) -> Floats:
        """The packets in one arrival, shape (edges,)."""
        return self._with_labels(self.settings["batch"])

    @property
    def variances(self) -> Floats:
        return self.rates * np.maximum(self.batch - self.rates, 0)

    def moments(self, power: int) -> Floats:
        return self.rates * self.batch ** (power - 1)

    def stage(self, copies: int) -> Stage:
        return BernoulliDraws(*_repeat_for_copies(copies, self.batch, self.rates / self.batch))


class Poisson(Traffic):
    """Each slot, independently, an edge gets a Poisson number of packets.

    Args:
        rates: Mean packets per slot, shape (edges,).
    """

    def __init__(self, rates: ArrayLike) -> None:
        rates = array("rates", self._keep_labels("rates", rates))
        number("A Poisson rate", rates.max(), at_most=_MAX_POISSON_RATE)
        super().__init__(rates, rates=rates)

    @property
    def variances(self) -> Floats:
        return self.rates

    def moments(self, power: int) -> Floats:
        return self.rates + self.rates**power

    def stage(self, copies: int) -> Stage:
        from scipy.special import pdtr

        mode = np.floor(self.rates)
        below = pdtr(mode, self.rates)
        mass = below - np.where(mode > 0, pdtr(np.maximum(mode - 1, 0), self.rates), 0)
        return PoissonDraws(*_repeat_for_copies(copies, self.rates, mass, below))


class OnOff(Traffic):
    """Bursts: while on, an edge gets `batch` packets every slot. Edges switch independently, as Markov chains.

    Args:
        rates: Mean packets per slot, shape (edges,). They determine the mean length of the pauses. A pause lasts at
            least one slot, so a rate can be at most batch × burst / (burst + 1).
        burst: The mean length of a burst, in slots; at least 1.
        batch: Packets per slot during a burst: one number, or one for each edge.
    """

    def __init__(self, rates: ArrayLike, burst: float = 10.0, batch: ArrayLike = 1.0) -> None:
        rates, burst = array("rates", self._keep_labels("rates", rates)), number("burst", burst)
        if burst < 1:
            raise InputError(f"burst is the mean length of a burst in slots, so at least 1, not {burst:g}.")
        self.correlation_time = burst
        # A pause lasts at least one slot, which limits the fraction of time that an edge can be on.
        batch = self._batches(batch, rates, max_duty=burst / (burst + 1))
        super().__init__(rates, rates=rates, burst=burst, batch=batch)

    @property
    def variances(self) -> Floats:
        batch, burst = self.settings["batch"], self.settings["burst"]
        return self.rates * (batch - self.rates) * np.maximum(2 * burst * (1 - self.rates / batch) - 1, 0)

    def moments(self, power: int) -> Floats:
        return self.rates * (self.settings["batch"] * self.correlation_time) ** (power - 1)

    def stage(self, copies: int) -> Stage:
        batch, burst = self.settings["batch"], self.settings["burst"]
        duty = self.rates / batch
        is_on = np.zeros((copies, len(duty)), bool)
        batches, turn_on, duties = _repeat_for_copies(copies, batch, duty / (burst * (1 - duty)), duty)
        return OnOffDraws(batches, turn_on, np.full(copies, 1 - 1 / burst), duties, is_on)


class Correlated(Traffic):
    """Arrivals that are correlated between edges: each slot brings one randomly chosen row of `vectors`.

    Scaling changes the size of the vectors, not their probabilities.

    Args:
        vectors: The possible arrivals of a slot, in packets, shape (vectors, edges).
        probabilities: The probability of each row, shape (vectors,). By default, all are equally likely.

    Examples:
        >>> Correlated([[2, 0], [0, 4]]).rates.tolist()
        [1.0, 2.0]
    """

    _scaled_setting = "vectors"

    def __init__(self, vectors: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        if (rows := split_labels(vectors)[1]) is not None and not isinstance(vectors, Mapping):
            probabilities = in_order("probabilities", probabilities, rows.names, "vector")
        vectors = array("vectors", self._keep_labels("vectors", vectors, columns=True), ndim=2)
        uniform = np.full(len(vectors), 1 / len(vectors))
        chances = uniform if probabilities is None else array("probabilities", probabilities)
        if len(chances) != len(vectors) or abs(chances.sum() - 1) > _TOLERANCE:
            raise InputError(
                f"probabilities must be {len(vectors)} numbers, one for each vector, that add up to 1; "
                f"these are {len(chances)} that add up to {chances.sum():.10g}."
            )
        super().__init__(chances @ vectors, vectors=vectors, probabilities=chances)

    @property
    def variances(self) -> Floats:
        return self.settings["probabilities"] @ (self.settings["vectors"] - self.rates) ** 2

    def moments(self, power: int) -> Floats:
        return self.settings["probabilities"] @ self.settings["vectors"] ** power

    def stage(self, copies: int) -> Stage:
        cumulative = np.cumsum(self.settings["probabilities"])
        return RowDraws(self.settings["vectors"], cumulative / cumulative[-1], np.ones(copies))


class Trace(Traffic):
    """Recorded arrivals, played from the first row and repeated when they run out.

    Scaling changes the size of the arrivals.

    Args:
        arrivals: Packets, shape (slots, edges).
    """

    _scaled_setting = "arrivals"

    def __init__(self, arrivals: ArrayLike) -> None:
        arrivals = array("arrivals", self._keep_labels("arrivals", arrivals, columns=True), ndim=2)
        self._repeat_every(len(arrivals))
        super().__init__(arrivals.mean(axis=0), arrivals=arrivals)

    @property
    def variances(self) -> Floats:
        return np.zeros_like(self.rates)  # every pass brings the same total

    def stage(self, copies: int) -> Stage:
        return Replay(self.settings["arrivals"], np.zeros(copies, np.int64), np.ones(copies))


class Arrivals(Part):
    """The part of the slot that draws a scenario's traffic."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic

    def stage(self, copies: int) -> Stage:
        return self._traffic.stage(copies)

    def start(self, stage: Any, state: State, copy: int) -> None:
        if hasattr(stage, "restart"):
            stage.restart(state.stream[copy], copy)


def try_replace_traffic(stage: Any, copy: int, traffic: Traffic, scale: float | None) -> bool:
    """Give one copy of a stage other traffic, and return whether the stage can hold it.

    `scale` is the factor between the new traffic and the traffic that the stage was built for, or None if the new one
    is not a multiple of it. `Correlated` and `Trace` stages can only be scaled. The others take any traffic of their
    own kind.
    """
    if isinstance(stage, RowDraws | Replay):
        if scale is not None:
            stage.scales[copy] = scale
        return scale is not None
    other: Any = traffic.stage(1)
    if type(other) is not type(stage):
        return False
    for name in set(other._fields) - {"is_on"}:
        getattr(stage, name)[copy] = getattr(other, name)[0]
    return True


def _repeat_for_copies(copies: int, *settings: Floats) -> list[Floats]:
    return [np.tile(values, (copies, 1)) for values in settings]


def _checked_batches(batch: Any, rates: Floats, max_duty: float) -> Floats:
    """Return a batch size per edge. Raise if a rate needs batches in more than the fraction `max_duty` of slots."""
    sizes = array("batch", [batch] * len(rates) if np.isscalar(batch) else batch, positive=True)
    if len(sizes) != len(rates):
        raise InputError(f"batch must be one number, or one for each of the {len(rates)} rates, not {show(batch)}.")
    for index in np.flatnonzero(rates > sizes * max_duty * (1 + _TOLERANCE)):
        raise InputError(
            f"The rate {rates[index]:g} at position {index} is out of reach: batches of {sizes[index]:g} bring at most "
            f"{sizes[index] * max_duty:g} packets a slot. Raise batch, lower the rate or load, or use Poisson traffic."
        )
    return sizes


class BernoulliDraws(NamedTuple):
    batches: Floats
    chances: Floats

    def begin(self, slot: Slot) -> None:
        position = reserve(slot.stream, len(slot.arrivals))
        batches, chances = self.batches[slot.copy], self.chances[slot.copy]
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = batches[source] * (peek(position, source) < chances[source])


class PoissonDraws(NamedTuple):
    means: Floats
    pmf_at_mode: Floats  # P(X = mode)
    cdf_at_mode: Floats  # P(X ≤ mode)

    def begin(self, slot: Slot) -> None:
        """Draw by inverting the cumulative distribution, searching down or up from its mode."""
        position = reserve(slot.stream, len(slot.arrivals))
        for source in range(len(slot.arrivals)):
            uniform, mean = peek(position, source), self.means[slot.copy, source]
            count = np.floor(mean)
            mass, below = self.pmf_at_mode[slot.copy, source], self.cdf_at_mode[slot.copy, source]
            while uniform < below - mass and count > 0 and mass > 0:
                below -= mass
                mass *= count / mean
                count -= 1
            while uniform >= below and mass > 1e-300:
                count += 1
                mass *= mean / count
                below += mass
            slot.arrivals[source] = count


class OnOffDraws(NamedTuple):
    batches: Floats
    turn_on: Floats  # (copies, sources) the probability that a pause ends after a slot
    stay_on: Floats  # (copies,) the probability that a burst goes on after a slot
    duties: Floats  # (copies, sources) the fraction of time on
    is_on: NDArray[np.bool_]  # (copies, sources)

    def restart(self, stream: Stream, copy: int) -> None:
        _draw_flags(stream, self.duties[copy], self.is_on[copy])

    def begin(self, slot: Slot) -> None:
        position, is_on = reserve(slot.stream, len(slot.arrivals)), self.is_on[slot.copy]
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = self.batches[slot.copy, source] * is_on[source]
            chance = self.stay_on[slot.copy] if is_on[source] else self.turn_on[slot.copy, source]
            is_on[source] = peek(position, source) < chance


@kernel
def _draw_flags(stream: Stream, chances: Floats, flags: NDArray[np.bool_]) -> None:
    position = reserve(stream, len(flags))
    for source in range(len(flags)):
        flags[source] = peek(position, source) < chances[source]


class RowDraws(NamedTuple):
    """The stage of `Correlated` traffic."""

    rows: Floats
    cumulative: Floats  # (rows,) the cumulative probabilities of the rows
    scales: Floats  # (copies,)

    def begin(self, slot: Slot) -> None:
        row = np.searchsorted(self.cumulative, peek(reserve(slot.stream, len(slot.arrivals)), 0), side="right")
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = self.rows[row, source] * self.scales[slot.copy]


class Replay(NamedTuple):
    """The stage of `Trace` traffic."""

    rows: Floats
    next_row: NDArray[np.int64]  # (copies,)
    scales: Floats  # (copies,)

    def restart(self, stream: Stream, copy: int) -> None:
        self.next_row[copy] = 0

    def begin(self, slot: Slot) -> None:
        reserve(slot.stream, len(slot.arrivals))
        row = self.next_row[slot.copy]
        self.next_row[slot.copy] = (row + 1) % len(self.rows)
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = self.rows[row, source] * self.scales[slot.copy]
