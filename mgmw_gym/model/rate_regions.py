"""Rate regions of multiuser links (Section V of the paper): their descriptions, and the compiled code behind them.

Rates are in packets per slot. A channel with the signal-to-noise ratio x carries C(x) = bandwidth · log2(1 + x).

In the compiled functions, `gains`, `weights` and `rates` have shape (users,), for any number of users. A Gaussian
region is determined by its bandwidth and each user's *gain*: its signal-to-noise ratio when it sends alone. In a
tabulated region, a user's gain multiplies its column of the table. Fading changes only the gains.
"""

from __future__ import annotations

import functools
import inspect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, InputError, array, frozen, number, show, whole
from mgmw_gym._support.compile.jit import inline, kernel, outline
from mgmw_gym._support.records import DefinedBySettings

LEAST_RATIO, GREATEST_RATIO = 1e-9, 1e18  # the range of signal-to-noise ratios that a region accepts
MAX_USERS = 6  # each subset of a region's users becomes a link, so the number of links grows exponentially
BROADCAST, MULTIPLE_ACCESS, TABULATED = range(3)

TOLERANCE = 1e-6  # rates may lie outside a region by this share; float32 rounds at 6e-8

# Into how many steps a broadcast channel's power is divided to trace its boundary, by the number of users
_POWER_STEPS, _POWER_STEPS_FOR_MORE_USERS = {2: 512, 3: 48}, 12

_NONE = np.zeros(0)  # the points and facets of a Gaussian region


class Region(DefinedBySettings, ABC):
    """The rates at which the edges of a multiuser link can send together: the paper's capacity region.

    The region's *users* are the link's edges, in the link's order. There can be 2 to 6 of them.
    """

    gains: Floats
    _setting_by_user: str  # the setting whose last axis has an entry for each user

    @property
    @abstractmethod
    def capacities(self) -> Floats:
        """Each user's rate when it sends alone, in packets per slot, with shape (users,)."""

    def best_rates(self, weights: ArrayLike) -> Floats:
        """Find the point of the region with the greatest weighted sum of rates.

        Args:
            weights: A weight of 0 or more for each user, such as its queue length.

        Returns:
            The rates in packets per slot, with shape (users,).
        """
        rates = np.zeros(len(self.gains))
        _call_best_point(self.shape, self.gains, self._per_user("weights", weights), rates)
        return rates

    def contains(self, rates: ArrayLike) -> bool:
        """Test whether the users can send at these rates together.

        Args:
            rates: Packets per slot for each user.

        Returns:
            Whether the rates lie in the region, allowing one part in a million for rounding.
        """
        return _call_region_contains(self.shape, self.gains, self._per_user("rates", rates), 1 - TOLERANCE)

    def boundary(self, points: int) -> Floats:
        """Choose well-spread points on the region's boundary, at which every user has a rate above 0.

        Args:
            points: The greatest number of points to return. A region with few corners gives fewer.

        Returns:
            Rates in packets per slot, with shape (points, users).
        """
        shares = self._boundary_points() / self.capacities
        shares = np.unique(shares[(shares > 1e-9).all(axis=1)], axis=0)
        # Each next point is the one furthest from the axis points and from those already taken.
        gaps = np.linalg.norm(shares[:, None] - np.eye(len(self.gains)), axis=2).min(axis=1)
        taken = []
        for _ in range(min(whole("points", points), len(shares))):
            taken.append(int(np.round(gaps, 9).argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(shares - shares[taken[-1]], axis=1))
        return shares[sorted(set(taken))] * self.capacities

    @property
    @abstractmethod
    def shape(self) -> RegionShape:
        """The description of the region that compiled code uses."""

    @abstractmethod
    def _boundary_points(self) -> Floats:
        """Return the region's corners, or many points of its curved boundary, with shape (points, users)."""

    def among(self, users: Sequence[int]) -> Self:
        """Restrict the region to some of its users, with the others silent.

        Args:
            users: The positions of two or more users, counted from 0.

        Returns:
            A region of the same kind, with these users in this order.
        """
        return self._with(**{self._setting_by_user: self.settings[self._setting_by_user][..., list(users)]})

    @property
    @abstractmethod
    def beats_time_sharing(self) -> bool:
        """Whether sending together can do better than taking turns."""

    def _per_user(self, what: str, values: ArrayLike) -> Floats:
        """Check that `values` has one number for each user, and return it as an array. `what` names it in errors."""
        checked = array(what, values)
        if len(checked) != len(self.gains):
            raise InputError(f"{what} must have a number for each of the {len(self.gains)} users, not {show(values)}.")
        return checked

    def _set_gains(self, gains: Floats) -> None:
        if not 2 <= len(gains) <= MAX_USERS:
            raise InputError(f"A rate region has 2 to {MAX_USERS} users, not {len(gains)}.")
        if not (gains.min() >= LEAST_RATIO and gains.max() <= GREATEST_RATIO):
            raise InputError(f"Signal-to-noise ratios must lie between 1e-9 and 1e18, unlike {show(gains)}.")
        self.gains = gains


class _Gaussian(Region):
    """What the two Gaussian channels share. Their `gains` are the users' signal-to-noise ratios when alone."""

    _kind: int

    @property
    def capacities(self) -> Floats:
        """Each user's rate when it sends alone, in packets per slot, with shape (users,)."""
        return self.settings["bandwidth"] * np.log2(1 + self.gains)

    @property
    def shape(self) -> RegionShape:
        return RegionShape(self._kind, self.settings["bandwidth"], _NONE, _NONE)


class GaussianBC(_Gaussian):
    """The Gaussian broadcast channel (BC): one sender and several receivers, with superposition coding.

    Let C(x) = bandwidth · log2(1 + x). With two users whose noises are N1 < N2, and the power P1 out of P for the first
    user, the rates are C(P1 / N1) and C((P − P1) / (P1 + N2)).

    Args:
        power: The sender's total power (P).
        noise: The noise power at each of the 2 to 6 receivers, in the same unit as `power`.
        bandwidth: The factor that turns log2(1 + x) into packets per slot.

    Examples:
        >>> GaussianBC(power=10, noise=(1, 4)).best_rates((1, 2)).round(6)
        array([1.584963, 1.222392])
    """

    _kind = BROADCAST
    _setting_by_user = "noise"

    def __init__(self, power: float, noise: ArrayLike, bandwidth: float = 1.0) -> None:
        power, noise = number("power", power, positive=True), array("noise", noise, positive=True)
        super().__init__(power=power, noise=noise, bandwidth=number("bandwidth", bandwidth, positive=True))
        self._set_gains(power / noise)

    def _boundary_points(self) -> Floats:
        users, order = len(self.gains), np.argsort(-self.gains, kind="stable")
        gains, steps = self.gains[order], _POWER_STEPS.get(users, _POWER_STEPS_FOR_MORE_USERS)
        # The shares of the power at which to cut it between users, spaced evenly in the strongest user's rate
        levels = np.expm1(np.linspace(0, np.log1p(gains[0]), steps + 1)[1:-1]) / gains[0]
        cuts = np.array([(0, *inner, 1) for inner in itertools.combinations(levels, users - 1)])
        rates = self.settings["bandwidth"] * np.log2((1 + gains * cuts[:, 1:]) / (1 + gains * cuts[:, :-1]))
        return rates[:, np.argsort(order)]

    @property
    def beats_time_sharing(self) -> bool:
        """Whether sending together can do better than taking turns. It can unless all the noises are equal."""
        return bool(self.gains.max() > self.gains.min() * (1 + 1e-9))


class GaussianMAC(_Gaussian):
    """The Gaussian multiple-access channel (MAC): several senders and one receiver, with successive cancellation.

    The rates of each set of users add up to at most bandwidth · log2(1 + their total power / noise).

    Args:
        powers: The power with which each of the 2 to 6 senders is received.
        noise: The noise power at the receiver, in the same unit as `powers`.
        bandwidth: The factor that turns log2(1 + x) into packets per slot.

    Examples:
        >>> GaussianMAC(powers=(1, 2), noise=1).best_rates((2, 1))
        array([1., 1.])
    """

    _kind = MULTIPLE_ACCESS
    _setting_by_user = "powers"

    def __init__(self, powers: ArrayLike, noise: float, bandwidth: float = 1.0) -> None:
        powers, noise = array("powers", powers, positive=True), number("noise", noise, positive=True)
        super().__init__(powers=powers, noise=noise, bandwidth=number("bandwidth", bandwidth, positive=True))
        self._set_gains(powers / noise)

    def _boundary_points(self) -> Floats:
        return np.array([self.best_rates(order) for order in itertools.permutations(range(len(self.gains)))])

    @property
    def beats_time_sharing(self) -> bool:
        """Whether sending together can do better than taking turns. On this channel it always can."""
        return True


class Tabulated(Region):
    """A region given by a table of coding modes. It contains every time sharing between them, and all lower rates.

    Args:
        points: Packets per slot, with shape (modes, users), for 2 to 6 users. Each user needs a rate above 0 in some
            mode, and its greatest rate is its capacity.

    Examples:
        >>> Tabulated([(4, 0), (3, 4), (0, 6)]).best_rates((1, 1))
        array([3., 4.])
    """

    _setting_by_user = "points"

    def __init__(self, points: ArrayLike) -> None:
        super().__init__(points=array("points", points, ndim=2))
        self._set_gains(np.ones(len(self.capacities)))
        if not self.capacities.all():
            raise InputError(f"No point gives user {self.capacities.argmin()} a rate. Add its axis point.")

    @property
    def capacities(self) -> Floats:
        """Each user's greatest rate in the table, in packets per slot, with shape (users,)."""
        return frozen(self.settings["points"].max(axis=0))

    @functools.cached_property
    def shape(self) -> RegionShape:
        from scipy.spatial import ConvexHull

        shares = self.settings["points"] / self.capacities
        below = np.concatenate([shares * keep for keep in itertools.product((0, 1), repeat=shares.shape[1])])
        planes = np.unique(ConvexHull(np.unique(below, axis=0)).equations.round(13), axis=0)
        planes = planes[planes[:, -1] < -1e-9]  # leave out the planes through the origin, which say only rate ≥ 0
        facets = np.maximum(planes[:, :-1], 0) / -planes[:, -1:] / self.capacities
        return RegionShape(TABULATED, 0.0, self.settings["points"].ravel(), facets.ravel())

    def _boundary_points(self) -> Floats:
        points = self.settings["points"]
        return points[(points @ self.shape.facets.reshape(-1, points.shape[1]).T).max(axis=1) > 1 - 1e-9]

    @property
    def beats_time_sharing(self) -> bool:
        """Whether sending together can do better than taking turns: in some mode, Σ rate / capacity is above 1."""
        return bool((self.settings["points"] / self.capacities).sum(axis=1).max() > 1 + 1e-12)


class RegionShape(NamedTuple):
    """What compiled code needs to know about a region, apart from its gains."""

    kind: int  # BROADCAST, MULTIPLE_ACCESS or TABULATED
    bandwidth: float  # of a Gaussian region: the factor that turns log2(1 + SNR) into packets per slot
    points: Floats  # of a tabulated region: its table, (points, users), flattened
    facets: Floats  # of a tabulated region: (facets, users), flattened; rates are inside if facet · rates ≤ 1 for each


@inline
def best_point(shape: RegionShape, gains: Floats, weights: Floats, rates: Floats) -> None:
    """Write the point of the region with the greatest weights · rates into `rates`."""
    rates[:] = 0
    if shape.kind == BROADCAST:
        _best_broadcast_point(shape.bandwidth, gains, weights, rates)
    elif shape.kind == MULTIPLE_ACCESS:
        _best_multiple_access_point(shape.bandwidth, gains, weights, rates)
    else:
        _best_tabulated_point(shape.points, gains, weights, rates)


@inline
def _best_broadcast_point(bandwidth: float, gains: Floats, weights: Floats, rates: Floats) -> None:
    """Find the best point of a broadcast channel with superposition coding, by Tse's greedy power allocation.

    Think of the sender's power as layers, at levels z from 0 to 1. The layer at z goes to the user with the greatest
    weight / (1/gain + z). So each user gets at most one interval, which ends where a heavier user overtakes it.
    """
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
def _best_multiple_access_point(bandwidth: float, gains: Floats, weights: Floats, rates: Floats) -> None:
    """Find the best point of a multiple-access channel with successive interference cancellation.

    The point is a corner of the region, which is a polymatroid. Users are decoded from the lightest to the heaviest,
    and each has only the users decoded after it as interference.
    """
    for user in range(len(gains)):
        noise = 1.0
        for other in range(len(gains)):
            if weights[other] > weights[user] or (weights[other] == weights[user] and other < user):
                noise += gains[other]
        rates[user] = bandwidth * math.log2(1 + gains[user] / noise)


@inline
def _best_tabulated_point(points: Floats, gains: Floats, weights: Floats, rates: Floats) -> None:
    """Find the best point of a tabulated region, by trying every row of its table."""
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
def region_contains(shape: RegionShape, gains: Floats, rates: Floats, scale: float) -> bool:
    """Whether `scale` times these rates lies in the region."""
    users = len(gains)
    for user in range(users):
        if rates[user] > 0 and gains[user] == 0:
            return False
    if shape.kind == BROADCAST:
        # Add up the least share of the power that gives these rates, from the strongest user to the weakest. Each user
        # has the power of the stronger ones as interference.
        level, done = 0.0, 0
        for _ in range(users):
            user = -1
            for other in range(users):
                if not done >> other & 1 and (user < 0 or gains[other] > gains[user]):
                    user = other
            done |= 1 << user
            if rates[user] > 0:
                level += (level + 1 / gains[user]) * math.expm1(math.log(2) * scale * rates[user] / shape.bandwidth)
        return level <= 1
    if shape.kind == MULTIPLE_ACCESS:
        # Every set of users must stay within the capacity that their combined power gives.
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


# The same functions, compiled for calls from Python
_call_best_point = kernel(inspect.unwrap(best_point))
_call_region_contains = kernel(inspect.unwrap(region_contains))
