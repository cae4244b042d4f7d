"""The greedy picker and the local picker under power control.

Both *tune* one edge at a time: they try a few powers for it, and keep the one that gives the greatest total weight. The
greedy picker tunes each edge once, by falling weight. The local picker starts from the heavier of that result and its
own last powers, and tunes all edges again while that pays. It then makes *trials*, and undoes each in which the weight
fell: a trial turns a random edge on or off, and tunes its neighbours, or at times all edges. At the end, power that
gives no rate is trimmed.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, outline, signed
from mgmw_gym._support.compile.random_numbers import peek, reserve
from mgmw_gym.model import Network
from mgmw_gym.model.sinr.arrays import Radio, RadioWork
from mgmw_gym.model.sinr.powers import HEADROOM, MARGIN, sinr_for
from mgmw_gym.model.sinr.rates import can_join, copies_of, have_common_node, join, leave, rate_at, silence
from mgmw_gym.model.tables import Tables, Workspace, copy
from mgmw_gym.pickers.local.search import Memory, new_memory
from mgmw_gym.pickers.sinr import begin_pick, end_pick, sort_by_weight

_LEVELS = (0.001, 0.01, 0.1, 0.3, 1.0)  # the powers that are tried, beside 0 and two that suit the edge
_LINEAR = 0.1  # a rate is taken to be linear in the interference while that changes by less than this share
_LEAST_GAIN = 1e-9  # as a share of the total weight, so that rounding cannot make the search cycle
_LEAST_BITS = 1e-4  # a new power must gain as much as this many bit/s/Hz on the edge itself are worth
_ROUNDING = 1e-6
_SWEEP_GAIN = 0.01  # all edges are tuned again if that last raised the weight by this share
_WIDE_CHANCE = 0.3  # that a trial tunes all edges
_EFFORT_FOR_SECOND_START = 8.0  # from here on, a second greedy pick goes by the strength of the signals
_TRIMS = 4  # the most passes over the edges; each frees power for the next to trim

# The rows of `Levels.rows`
_POWER = 0
_NOISE = 1  # 1 + the interference; kept for every edge, and the next three only for those that send
_WEIGHT = 2  # without the cost of its power
_SLOPE = 3  # the weight that it loses for each unit of interference
_REACH = 4  # the change of interference up to which that slope holds


class Levels(NamedTuple):
    """The powers of the set in `air`, and what follows from them."""

    rows: Floats  # (5, edges)
    enough: Floats  # (edges,) the SINR beyond which an edge gains nothing
    is_refused: NDArray[np.bool_]  # (edges,) whether the greedy pick has tried all its bands, and taken none
    total: Floats  # (1,) the weight
    steps: NDArray[np.int64]  # (1,) the rates that have been worked out in this pick


def new_levels(edges: int) -> Levels:
    """Return `Levels` with arrays of their own."""
    return Levels(np.zeros((5, edges)), np.zeros(edges), np.zeros(edges, bool), np.zeros(1), np.zeros(1, np.int64))


class ByRisingPowers(NamedTuple):
    """The greedy picker."""

    levels: Levels

    def pick(self, tables: Tables, work: Workspace) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        _take_greedily(radio, air, self.levels, work.order[: begin_pick(radio, work, air)])
        _finish(radio, work, air, self.levels)


class ByTuning(NamedTuple):
    """The local picker. Its memory holds the last powers."""

    effort: float
    levels: Levels
    best: Levels
    memory: Memory
    row: NDArray[np.int64]  # (1,) the copy that the next pick is for

    def pick(self, tables: Tables, work: Workspace) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        levels, row = self.levels, self.row[0]
        stream, edges = self.memory.streams[row : row + 1], work.order[: begin_pick(radio, work, air)]
        _take_greedily(radio, air, levels, edges)
        most_steps = self.effort * levels.steps[0]
        _copy_levels(self.best, levels)
        if self.effort >= _EFFORT_FOR_SECOND_START:  # at `max_sinr`, the weights hide which edge is strongest
            for edge in edges:
                work.weights[edge] = air.values[edge] * math.log1p(air.signals[edge])
            sort_by_weight(work.weights, work.order)
            _take_greedily(radio, air, levels, edges)
            _keep_better(radio, air, levels, self.best)
        _take_powers(radio, air, levels, edges, self.memory.rates[row])
        is_sweeping = True
        while _keep_better(radio, air, levels, self.best) < most_steps and len(edges):
            before, position = levels.total[0], reserve(stream, 3)
            if is_sweeping:
                for edge in edges:
                    if levels.steps[0] < most_steps:
                        _tune(radio, air, levels, edge)
            else:
                edge = edges[int(peek(position, 0) * len(edges))]
                near = tables.neighbours[tables.neighbour_start[edge] : tables.neighbour_start[edge + 1]]
                _turn(radio, air, levels, near, edge, _LEVELS[-1 - int(3 * peek(position, 1))])
                for other in edges if peek(position, 2) < _WIDE_CHANCE else near:
                    if other != edge and air.values[other] > 0:
                        _tune(radio, air, levels, other)
                _tune(radio, air, levels, edge)
            is_sweeping = levels.total[0] > before * (1 + _SWEEP_GAIN)
            levels.steps[0] += 1 + radio.width // 2
        copy(self.memory.rates[row], levels.rows[_POWER])
        _finish(radio, work, air, levels)

    def select(self, copy: int) -> None:
        """Choose the copy of the run whose memory the next pick uses."""
        self.row[0] = copy


def local_picker(network: Network, effort: float, memory: Memory | None = None) -> ByTuning:
    """Return a local picker that works out about `effort` times as many rates as the greedy picker."""
    edges, row = len(network.edges), np.zeros(1, np.int64)
    return ByTuning(float(effort), new_levels(edges), new_levels(edges), memory or new_memory(network), row)


@outline
def _take_greedily(radio: Radio, air: RadioWork, levels: Levels, edges: Indices) -> None:
    """With bands, an edge gets the best of them."""
    _restart(radio, air, levels)
    levels.steps[0], levels.is_refused[:] = 0, False
    for edge in edges:
        levels.enough[edge] = sinr_for(radio, air.limits[edge] / (1 - HEADROOM))
    for edge in edges:
        chosen, power, greatest, is_first = signed(edge), 0.0, 0.0, not air.is_sending[edge]
        for other in copies_of(radio, edge):
            is_first &= not levels.is_refused[other]
        for other in copies_of(radio, edge):
            if is_first and air.values[other] > 0 and can_join(radio, air, other, False):
                level, gain = _best_power(radio, air, levels, other)
                if gain > greatest:
                    chosen, power, greatest = other, level, gain
        if power:
            _set_power(radio, air, levels, chosen, power)
            _reweigh(radio, air, levels, chosen)
        elif is_first:
            levels.is_refused[edge] = True


@inline
def _restart(radio: Radio, air: RadioWork, levels: Levels) -> None:
    silence(radio, air)
    levels.rows[_POWER], levels.rows[_NOISE], levels.total[0] = 0, 1, 0


@inline
def _take_powers(radio: Radio, air: RadioWork, levels: Levels, edges: Indices, powers: Floats) -> None:
    """Let those of `edges` send that have one of these powers."""
    _restart(radio, air, levels)
    for edge in edges:
        if powers[edge]:
            _set_power(radio, air, levels, edge, powers[edge])
    _reweigh(radio, air, levels, -1)


@inline
def _turn(radio: Radio, air: RadioWork, levels: Levels, near: Indices, edge: Any, power: float) -> None:
    """Turn the edge off if it sends. Otherwise give it this power, in place of any edges that share its nodes."""
    for other in near:
        if air.is_sending[other] and have_common_node(radio, edge, other):
            _set_power(radio, air, levels, other, 0.0)
    _set_power(radio, air, levels, edge, power * (not air.is_sending[edge]))
    _reweigh(radio, air, levels, -1)


@outline
def _tune(radio: Radio, air: RadioWork, levels: Levels, edge: Any) -> None:
    if air.is_sending[edge] or can_join(radio, air, edge, False):
        power, gain = _best_power(radio, air, levels, edge)
        if gain > _LEAST_BITS * air.values[edge] * radio.bandwidth:
            _set_power(radio, air, levels, edge, power)
            _reweigh(radio, air, levels, edge)


@inline
def _weight(radio: Radio, air: RadioWork, edge: Any, power: float, noise: float) -> float:
    return air.values[edge] * min(rate_at(radio, power * air.signals[edge] / noise), air.limits[edge])


@outline
def _best_power(radio: Radio, air: RadioWork, levels: Levels, edge: Any) -> tuple[float, float]:
    """Return the best of the powers that are tried for this edge, and about how much it raises the total weight.

    Beside the `_LEVELS`, they are the least that is enough, and the best one if the others' losses were linear.
    """
    rows, cross, sending = levels.rows, air.cross[edge], air.sending[: air.size[0]]
    now, unit, price = rows[_POWER, edge], rows[_NOISE, edge] / air.signals[edge], air.costs[edge]
    for other in sending:
        price += rows[_SLOPE, other] * cross[other]
    enough = min(levels.enough[edge] * unit, 1.0)
    linear = air.values[edge] * radio.bandwidth / (math.log(2) * price) - unit / radio.per_gap
    own, best, greatest = rows[_WEIGHT, edge] if now else 0.0, now, 0.0
    lower, lower_loss = now, 0.0  # a power above the present one, and what the others lose at least from there up
    for power in (0.0, min(max(linear, 0.0), enough), enough, *_LEVELS):
        if power == now:
            continue
        gain = _weight(radio, air, edge, power, rows[_NOISE, edge]) - own - air.costs[edge] * (power - now)
        levels.steps[0] += 1
        if power > now and gain - lower_loss * (power >= lower) < greatest:
            continue
        loss = 0.0
        for other in sending:
            change = cross[other] * (power - now)
            if abs(change) <= rows[_REACH, other]:
                loss += rows[_SLOPE, other] * change
                continue
            noise = max(rows[_NOISE, other] + change, 1.0)
            loss += rows[_WEIGHT, other] - _weight(radio, air, other, rows[_POWER, other], noise)
            levels.steps[0] += 1
            if power > now and gain - loss < greatest:
                break
        levels.steps[0] += len(sending) >> 3
        if power > now:
            lower, lower_loss = power, loss
        if gain - loss >= greatest and gain > loss:
            best, greatest = power, gain - loss
    return best, greatest


@inline
def _set_power(radio: Radio, air: RadioWork, levels: Levels, edge: Any, power: float) -> None:
    """`_reweigh` must follow."""
    if air.is_sending[edge] and not power:
        leave(radio, air, edge)
    elif power and not air.is_sending[edge]:
        join(radio, air, edge)
    first = np.int64(edge) - np.int64(edge) % radio.width
    cross, noises = air.cross[edge][first : first + radio.width], levels.rows[_NOISE][first : first + radio.width]
    step, levels.rows[_POWER, edge] = power - levels.rows[_POWER, edge], power
    for other in range(np.uint64(len(cross))):
        noises[other] = max(noises[other] + step * cross[other], 1.0)


@outline
def _reweigh(radio: Radio, air: RadioWork, levels: Levels, changed: Any) -> None:
    """Bring the weights and slopes up to date, after one edge's power has changed, or with -1 any."""
    rows, total = levels.rows, 0.0
    for edge in air.sending[: air.size[0]]:
        if changed < 0 or edge == changed or air.cross[changed, edge]:
            noise, signal = rows[_NOISE, edge], rows[_POWER, edge] * air.signals[edge]
            rows[_WEIGHT, edge] = _weight(radio, air, edge, rows[_POWER, edge], noise)
            spare = signal / levels.enough[edge] - noise  # the further interference that would cost it nothing
            rows[_SLOPE, edge], rows[_REACH, edge] = 0, max(spare, 0.0)
            if spare < _ROUNDING * noise and not len(radio.thresholds):
                share = signal * radio.per_gap / (noise + signal * radio.per_gap)
                rows[_SLOPE, edge] = air.values[edge] * radio.bandwidth / math.log(2) * share / noise
                rows[_REACH, edge] = min(_LINEAR * noise, max(-spare, 0.0))
            levels.steps[0] += 2
        total += rows[_WEIGHT, edge] - air.costs[edge] * rows[_POWER, edge]
    levels.total[0] = total


@inline
def _keep_better(radio: Radio, air: RadioWork, levels: Levels, best: Levels) -> int:
    """Make both the heavier of the two, and return the steps so far."""
    if levels.total[0] > best.total[0] * (1 + _LEAST_GAIN):
        _copy_levels(best, levels)
    else:
        _copy_levels(levels, best)
        silence(radio, air)
        for edge in range(len(air.signals)):
            if levels.rows[_POWER, edge]:
                join(radio, air, edge)
    return levels.steps[0]


@inline
def _copy_levels(target: Levels, source: Levels) -> None:
    for row in range(len(source.rows)):
        copy(target.rows[row], source.rows[row])
    target.total[0] = source.total[0]


@outline
def _finish(radio: Radio, work: Workspace, air: RadioWork, levels: Levels) -> None:
    """Lower each power that is more than enough for its edge's rate, which only helps the others. Write the rates."""
    for edge in air.sending[: air.size[0]]:
        air.powers[edge] = levels.rows[_POWER, edge]
    for _ in range(_TRIMS):
        has_fallen = False
        for place in range(air.size[0] - 1, -1, -1):
            edge, noise = air.sending[place], 1.0
            for other in air.sending[: air.size[0]]:
                noise += air.powers[other] * air.cross[other, edge]
            sinr, enough = air.powers[edge] * air.signals[edge] / noise, levels.enough[edge]
            if len(radio.thresholds):
                rate = rate_at(radio, sinr)
                enough = min(enough, sinr_for(radio, rate)) * (rate > 0)
            if sinr > enough * MARGIN**2:
                air.powers[edge], has_fallen = air.powers[edge] * enough / sinr * MARGIN, True
            if not air.powers[edge]:
                leave(radio, air, edge)
        if not has_fallen:
            break
    end_pick(radio, work, air)
