"""The best point of a rate region for given weights, and whether a point lies in it, for any number of users.

A Gaussian region is fixed by its bandwidth and by each user's *gain*: the signal-to-noise ratio when it sends alone.
For a tabulated region, a user's gain scales its column of the table. Fading changes nothing but the gains.
"""

import math
from typing import NamedTuple

from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import inline, kernel, outline

BROADCAST, MULTIPLE_ACCESS, TABULATED = range(3)


class Shape(NamedTuple):
    kind: int
    bandwidth: float
    points: Floats  # of a tabulated region, row after row
    facets: Floats  # likewise: the region is where facet · rates ≤ 1 for each


@inline
def best_point(shape: Shape, gains: Floats, weights: Floats, rates: Floats) -> None:
    """Write the point with the greatest weights · rates."""
    rates[:] = 0
    if shape.kind == BROADCAST:
        _superpose(shape.bandwidth, gains, weights, rates)
    elif shape.kind == MULTIPLE_ACCESS:
        _cancel_successively(shape.bandwidth, gains, weights, rates)
    else:
        _look_up(shape.points, gains, weights, rates)


@inline
def _superpose(bandwidth: float, gains: Floats, weights: Floats, rates: Floats) -> None:
    """Tse's greedy power split: the power at level z goes to the user with the greatest weight / (1/gain + z)."""
    user, level = 0, 0.0
    for other in range(1, len(gains)):
        if weights[other] * gains[other] > weights[user] * gains[user]:
            user = other
    while level < 1:
        successor, top = user, 1.0
        for other in range(len(gains)):
            if weights[other] > weights[user] and gains[other] > 0:
                lead = weights[user] * gains[user] - weights[other] * gains[other]
                crossing = lead / ((weights[other] - weights[user]) * gains[user] * gains[other])
                if crossing < top:
                    successor, top = other, max(crossing, level)
        rates[user] = bandwidth * math.log2((1 + gains[user] * top) / (1 + gains[user] * level))
        user, level = successor, top


@inline
def _cancel_successively(bandwidth: float, gains: Floats, weights: Floats, rates: Floats) -> None:
    """A corner of the polymatroid: the heavier a user, the later it is decoded, and it suffers only those after it."""
    for user in range(len(gains)):
        noise = 1.0
        for other in range(len(gains)):
            if weights[other] > weights[user] or (weights[other] == weights[user] and other < user):
                noise += gains[other]
        rates[user] = bandwidth * math.log2(1 + gains[user] / noise)


@inline
def _look_up(points: Floats, gains: Floats, weights: Floats, rates: Floats) -> None:
    users, best, heaviest = len(gains), 0, -1.0
    for start in range(0, len(points), users):
        weight = 0.0
        for user in range(users):
            weight += weights[user] * gains[user] * points[start + user]
        if weight > heaviest:
            best, heaviest = start, weight
    for user in range(users):
        rates[user] = gains[user] * points[best + user]


@outline
def holds(shape: Shape, gains: Floats, rates: Floats, scale: float) -> bool:
    """Whether `scale` times these rates lies in the region."""
    users = len(gains)
    for user in range(users):
        if rates[user] > 0 and gains[user] == 0:
            return False
    if shape.kind == BROADCAST:
        level, done = 0.0, 0
        for _ in range(users):  # the least power that serves them: the strongest user goes at the bottom
            user = -1
            for other in range(users):
                if not done >> other & 1 and (user < 0 or gains[other] > gains[user]):
                    user = other
            done |= 1 << user
            if rates[user] > 0:
                level += (level + 1 / gains[user]) * math.expm1(math.log(2) * scale * rates[user] / shape.bandwidth)
        return level <= 1
    if shape.kind == MULTIPLE_ACCESS:
        for subset in range(1, 1 << users):
            total = gain = 0.0
            for user in range(users):
                total += rates[user] * (subset >> user & 1)
                gain += gains[user] * (subset >> user & 1)
            if scale * total > shape.bandwidth * math.log2(1 + gain):
                return False
        return True
    for start in range(0, len(shape.facets), users):
        total = 0.0
        for user in range(users):
            total += shape.facets[start + user] * rates[user] / gains[user] if rates[user] > 0 else 0.0
        if scale * total > 1:
            return False
    return True


@kernel
def call_best_point(shape: Shape, gains: Floats, weights: Floats, rates: Floats) -> None:
    best_point(shape, gains, weights, rates)


@kernel
def call_holds(shape: Shape, gains: Floats, rates: Floats, scale: float) -> bool:
    return holds(shape, gains, rates, scale)
