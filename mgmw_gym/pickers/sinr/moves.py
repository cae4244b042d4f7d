"""Adding an edge to the set and removing one, while keeping track of the total weight.

Without multiuser links, a move changes only the interference, so trying it takes a step for each edge of the set. With
them, the set is weighed anew.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network.sinr.arrays import Radio, RadioWork
from mgmw_gym.network.sinr.rates import can_join, join, leave, silence, write_rates
from mgmw_gym.network.tables import copy
from mgmw_gym.pickers.sinr import weight_at
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import inline

_LEAST_GAIN = 1e-13  # a move must raise the total weight by more than this share, so that rounding cannot make it cycle


class Tally(NamedTuple):
    """What the set in `air` weighs."""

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


def new_saved(edges: int) -> Saved:
    """Return arrays for `save`."""
    return Saved(np.zeros(edges, np.uint32), np.zeros(1, np.int64), new_tally(edges, False))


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
    row, sending, own = (
        air.cross[edge],
        air.sending[: air.size[0]],
        weight_at(radio, air, edge, tally.interference[edge]),
    )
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
        loss -= weight_at(radio, air, other, max(tally.interference[other] - row[other], 0.0)) - tally.weights[other]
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
def restore(radio: Radio, air: RadioWork, tally: Tally, saved: Saved) -> None:
    """Go back to the set that was saved."""
    silence(radio, air)
    for edge in saved.sending[: saved.size[0]]:
        join(radio, air, edge)
    _copy_tally(tally, saved.tally)


@inline
def _copy_tally(target: Tally, source: Tally) -> None:
    copy(target.interference, source.interference)
    copy(target.weights, source.weights)
    target.total[0] = source.total[0]
