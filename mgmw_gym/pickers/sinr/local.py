"""The greedy picker and the local picker under SINR.

The greedy picker goes through the edges by falling weight, and adds each that raises the total weight.

The local picker starts from the heavier of that set and its own last one, and switches single edges on or off while
that raises the weight. It then makes *trials* until its steps are spent, and undoes each in which the weight fell. A
narrow trial forces a random edge in, and lets the neighbours of every changed edge switch. When those fail, it makes
wide ones, which force two edges in and let all edges switch. With queues, the wide ones matter most.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, signed
from mgmw_gym._support.compile.random_numbers import peek, reserve
from mgmw_gym.model import Network
from mgmw_gym.model.sinr.arrays import Radio, RadioWork
from mgmw_gym.model.sinr.rates import can_join, copies_of, have_common_node, join, leave, rate_at, silence, write_rates
from mgmw_gym.model.tables import Tables, Workspace, copy
from mgmw_gym.pickers.local.search import RANDOM_SET_CHANCE, Memory, new_memory
from mgmw_gym.pickers.sinr import begin_pick, end_search, weight_at

_LEAST_STEPS = 0.06  # × n (10 + n) for n edges: what the greedy pick counts for at least, as it also sorts them
_NARROW_SHARE = 0.02  # of the number of edges: the narrow trials that may fail in a row
_DRAWS = 5  # the edge that is forced in is the heaviest of this many random ones
_EDGES_PER_STEP = 2  # a trial saves and restores numbers for every edge, which counts as a step for this many edges
_LEAST_GAIN = 1e-13  # a move must raise the total weight by more than this share, so that rounding cannot make it cycle


class ByRisingWeight(NamedTuple):
    """The greedy picker."""

    tally: Tally

    def pick(self, tables: Tables, work: Workspace) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        _take_greedily(radio, air, self.tally, work.order[: begin_pick(radio, work, air)])
        end_search(radio, work, air)


class BySwitching(NamedTuple):
    """The local picker."""

    effort: float
    tally: Tally
    best: Saved
    waiting: Indices  # (edges,) the edges that a trial has still to try
    is_listed: NDArray[np.bool_]  # (edges,) whether each has been in `waiting` in this trial
    memory: Memory
    row: NDArray[np.int64]  # (1,) the copy that the next pick is for

    def pick(self, tables: Tables, work: Workspace) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        tally, row = self.tally, self.row[0]
        stream, edges = self.memory.streams[row : row + 1], work.order[: begin_pick(radio, work, air)]
        _take_greedily(radio, air, tally, edges)
        most_steps = self.effort * max(tally.steps[0], _LEAST_STEPS * len(edges) * (10 + min(len(edges), radio.width)))
        position = reserve(stream, 1 + len(edges))
        for is_random in range(1 + (peek(position, 0) < RANDOM_SET_CHANCE)):
            save(air, tally, self.best)
            _take_set(radio, air, tally, edges, self.memory.rates[row], is_random, position)
            _restore_if_lighter(radio, air, tally, self.best)
        # With modes, the best set often has many light edges, and narrow trials find it more often.
        draws, narrow_share = (1, 1.0) if len(radio.thresholds) else (_DRAWS, _NARROW_SHARE)
        forced = failures = 0  # the first round forces no edge in
        while tally.steps[0] < most_steps and (air.size[0] < len(edges) or not forced):
            save(air, tally, self.best)
            tally.steps[0] += forced * (1 + len(air.signals) // _EDGES_PER_STEP)
            for _ in range(forced):
                edge = edges[int((1 - (1 - peek(reserve(stream, 1), 0)) ** (1 / draws)) * len(edges))]
                if not air.is_sending[edge]:
                    _force_in(self, radio, air, tables, edge)
            if forced != 1:
                _switch_while_heavier(radio, air, tally, edges, most_steps)
            failures = 0 if tally.total[0] > self.best.tally.total[0] * (1 + 1e-9) else failures + 1
            forced = 2 if failures > narrow_share * len(edges) else 1
            _restore_if_lighter(radio, air, tally, self.best)
        end_search(radio, work, air)
        copy(self.memory.rates[row], work.rates)

    def select(self, copy: int) -> None:
        """Choose the copy of the run whose memory the next pick uses."""
        self.row[0] = copy


def local_picker(network: Network, effort: float, memory: Memory | None = None) -> BySwitching:
    """Return a local picker that works out about `effort` times as many rates as the greedy picker."""
    edges = len(network.edges)
    tally = new_tally(edges, bool(network.multiuser))
    best = Saved(np.zeros(edges, np.uint32), np.zeros(1, np.int64), new_tally(edges, False))
    waiting, is_listed, row = np.zeros(edges, np.uint32), np.zeros(edges, bool), np.zeros(1, np.int64)
    return BySwitching(float(effort), tally, best, waiting, is_listed, memory or new_memory(network), row)


@inline
def _take_greedily(radio: Radio, air: RadioWork, tally: Tally, edges: Indices) -> None:
    restart(radio, air, tally)
    tally.steps[0] = 0
    for edge in edges:
        if radio.width < len(air.signals) and can_join(radio, air, edge, tally.multiuser):
            try_switch(radio, air, tally, _in_best_band(radio, air, tally, edge))
        if not air.is_sending[edge]:
            try_switch(radio, air, tally, edge)


@inline
def _in_best_band(radio: Radio, air: RadioWork, tally: Tally, edge: Any) -> Any:
    """Of the edges that serve the same queue, return the one with the greatest SINR."""
    best, greatest = signed(edge), 0.0
    for other in copies_of(radio, edge):
        sinr = air.signals[other] / (1 + tally.interference[other]) * (air.values[other] > 0)
        best, greatest = other if sinr > greatest and not air.is_sending[other] else best, max(greatest, sinr)
    return best


@inline
def _take_set(
    radio: Radio, air: RadioWork, tally: Tally, edges: Indices, rates: Floats, is_random: int, position: np.uint64
) -> None:
    """Make the set those of `edges` that have one of these rates, or else a random half of them."""
    restart(radio, air, tally)
    for place, edge in enumerate(edges):
        is_wanted = peek(position, 1 + place) < 0.5 if is_random else rates[edge] > 0
        if is_wanted and can_join(radio, air, edge, tally.multiuser):
            switch(radio, air, tally, edge)
    reweigh(radio, air, tally)


@inline
def _switch_while_heavier(radio: Radio, air: RadioWork, tally: Tally, edges: Indices, most_steps: float) -> None:
    """Go round the edges until none is worth switching, or the steps are spent."""
    place = unchanged = 0
    while unchanged < len(edges) and tally.steps[0] < most_steps:
        unchanged = 1 if try_switch(radio, air, tally, edges[place]) else unchanged + 1
        place = place + 1 if place + 1 < len(edges) else 0


@inline
def _force_in(picker: BySwitching, radio: Radio, air: RadioWork, tables: Tables, forced: Any) -> None:
    """Add the edge in place of any that rule it out or drown it. Then try the neighbours of each changed edge."""
    tally, waiting, is_listed = picker.tally, picker.waiting, picker.is_listed
    edge, count = np.int64(forced), 0
    while edge >= 0:
        is_listed[edge], waiting[count] = True, edge
        count += 1
        if edge != forced:
            switch(radio, air, tally, edge)
        edge = _obstacle(radio, air, tally, forced)
    switch(radio, air, tally, forced)
    reweigh(radio, air, tally)
    changed, done = count, 0  # the first `changed` edges of the list have been switched already
    while done < count:
        edge = np.int64(waiting[done])
        if done < changed or try_switch(radio, air, tally, edge):
            # An edge that came on can only make others worth removing, and one that went off, worth adding.
            for other in tables.neighbours[tables.neighbour_start[edge] : tables.neighbour_start[edge + 1]]:
                if air.is_sending[other] == air.is_sending[edge] and air.values[other] > 0 and not is_listed[other]:
                    is_listed[other], waiting[count] = True, other
                    count += 1
        done += 1
    for edge in waiting[:count]:
        is_listed[edge] = False


@inline
def _obstacle(radio: Radio, air: RadioWork, tally: Tally, edge: Any) -> Any:
    """Return an edge of the set that must go for this one to join and reach a mode, or -1 if there is none."""
    is_blocked = not can_join(radio, air, edge, tally.multiuser)
    is_drowned = len(radio.thresholds) > 0 and rate_at(radio, air.signals[edge] / (1 + tally.interference[edge])) == 0
    found, loudest = np.int64(-1), 0.0
    for other in air.sending[: air.size[0] * (is_blocked or is_drowned)]:
        loudness = 1.0 * have_common_node(radio, edge, other) if is_blocked else air.cross[other, edge]
        if loudness > loudest:
            found, loudest = np.int64(other), loudness
    return found


class Tally(NamedTuple):
    """What the set in `air` weighs, kept up to date as edges are added and removed.

    Without multiuser links, such a move changes only the interference, so trying it takes a step for each edge of the
    set. With them, the set is weighed anew.
    """

    interference: Floats  # (edges,) at every edge; not used with multiuser links
    weights: Floats  # (edges,) of the edges in the set
    trial: Floats  # (edges,) scratch: what those would weigh after a move
    total: Floats  # (1,)
    steps: NDArray[np.int64]  # (1,) the rates that have been worked out in this pick
    multiuser: bool


class Saved(NamedTuple):
    """A set and its tally, to return to."""

    sending: Indices
    size: NDArray[np.int64]
    tally: Tally


def new_tally(edges: int, multiuser: bool) -> Tally:
    """Return the tally of an empty set."""
    return Tally(np.zeros(edges), np.zeros(edges), np.zeros(edges), np.zeros(1), np.zeros(1, np.int64), multiuser)


@inline
def restart(radio: Radio, air: RadioWork, tally: Tally) -> None:
    """Empty the set."""
    silence(radio, air)
    tally.interference[:], tally.total[0] = 0, 0


@inline
def switch(radio: Radio, air: RadioWork, tally: Tally, edge: Any) -> None:
    """Take the edge out of the set if it is in it, and otherwise put it in. `reweigh` must follow."""
    sign, row = -1.0 if air.is_sending[edge] else 1.0, air.cross[edge]
    if air.is_sending[edge]:
        leave(radio, air, edge)
    else:
        join(radio, air, edge)
    for other in range(np.uint64(len(row))):
        tally.interference[other] = max(tally.interference[other] + sign * row[other], 0.0)


@inline
def reweigh(radio: Radio, air: RadioWork, tally: Tally) -> None:
    """Bring the weights and their total up to date."""
    tally.steps[0] += 1 + air.size[0]
    if tally.multiuser:
        tally.total[0] = write_rates(radio, air, tally.weights)
        return
    total = 0.0
    for edge in air.sending[: air.size[0]]:
        tally.weights[edge] = weight_at(radio, air, edge, tally.interference[edge])
        total += tally.weights[edge]
    tally.total[0] = total


@inline
def try_switch(radio: Radio, air: RadioWork, tally: Tally, edge: Any) -> bool:
    """Switch the edge if that is allowed and raises the total weight, and return whether it was switched."""
    is_on, before = air.is_sending[edge], tally.total[0]
    tally.steps[0] += 1
    if not (is_on or can_join(radio, air, edge, tally.multiuser)):
        return False
    if not (tally.multiuser or is_on or _weigh_with(radio, air, tally, edge)):
        return False
    if not tally.multiuser and is_on and not _is_worth_removing(radio, air, tally, edge):
        return False
    switch(radio, air, tally, edge)
    if tally.multiuser or is_on:
        reweigh(radio, air, tally)
    if tally.multiuser and tally.total[0] <= before * (1 + _LEAST_GAIN):
        switch(radio, air, tally, edge)
        tally.total[0] = before
        return False
    return True


@inline
def _weigh_with(radio: Radio, air: RadioWork, tally: Tally, edge: Any) -> bool:
    """Return whether adding the edge would raise the total weight. If so, write the weights that it would leave.

    The edge that hears it loudest is tried first, as that one's loss alone often rules it out.
    """
    row, sending = air.cross[edge], air.sending[: air.size[0]]
    own = weight_at(radio, air, edge, tally.interference[edge])
    victim, loudest, gain = edge, 0.0, own - _LEAST_GAIN * tally.total[0]
    for other in sending:
        victim, loudest = other if row[other] > loudest else victim, max(loudest, row[other])
    tally.steps[0] += 1
    if loudest and tally.weights[victim] - weight_at(radio, air, victim, tally.interference[victim] + loudest) >= gain:
        return False
    total, steps = own, 0
    for other in sending:
        if gain <= 0:
            break
        if not row[other]:  # as in another band
            tally.trial[other], total = tally.weights[other], total + tally.weights[other]
            continue
        tally.trial[other] = after = weight_at(radio, air, other, tally.interference[other] + row[other])
        gain, total, steps = gain - (tally.weights[other] - after), total + after, steps + 1
    tally.steps[0] += steps
    if gain <= 0:
        return False
    for other in sending:
        tally.weights[other] = tally.trial[other]
    tally.weights[edge], tally.total[0] = own, total
    return True


@inline
def _is_worth_removing(radio: Radio, air: RadioWork, tally: Tally, edge: Any) -> bool:
    """Whether the others would gain more than this edge weighs."""
    row, loss, steps = air.cross[edge], tally.weights[edge] + _LEAST_GAIN * tally.total[0], 0
    for other in air.sending[: air.size[0]]:
        if loss <= 0:
            break
        if row[other]:
            loss -= (
                weight_at(radio, air, other, max(tally.interference[other] - row[other], 0.0)) - tally.weights[other]
            )
        steps += 1
    tally.steps[0] += steps
    return loss < 0


@inline
def save(air: RadioWork, tally: Tally, saved: Saved) -> None:
    """Copy the set and its tally."""
    copy(saved.sending, air.sending[: air.size[0]])
    saved.size[0] = air.size[0]
    _copy_tally(saved.tally, tally)


@inline
def _restore_if_lighter(radio: Radio, air: RadioWork, tally: Tally, saved: Saved) -> None:
    """Go back to the set that was saved, if the present one is lighter."""
    if tally.total[0] < saved.tally.total[0]:
        silence(radio, air)
        for edge in saved.sending[: saved.size[0]]:
            join(radio, air, edge)
        _copy_tally(tally, saved.tally)


@inline
def _copy_tally(target: Tally, source: Tally) -> None:
    copy(target.interference, source.interference)
    copy(target.weights, source.weights)
    target.total[0] = source.total[0]
