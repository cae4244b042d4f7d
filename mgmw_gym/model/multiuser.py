"""Checking multiuser links, and finding the links that a rate region gives."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym._support.checks import InputError, number, show, warn
from mgmw_gym._support.labels import in_order
from mgmw_gym.model.rate_regions import TOLERANCE, Region

Link: TypeAlias = tuple[Hashable, ...]
Coding: TypeAlias = tuple[float, ...] | Region  # fixed rates, or a region

_LEAST_GAIN = 1e-12  # a smaller gain over time sharing is only rounding


def check_multiuser(multiuser: Mapping[Any, Any], capacity_of: Callable[[Hashable], float]) -> dict[Link, Coding]:
    """Return the multiuser links with checked rates or regions. Warn of those that do not beat time sharing."""
    if not isinstance(multiuser, Mapping):
        raise InputError(f"multiuser maps edges to their rates, as in {{(1, 2): (3, 4)}}, not {show(multiuser)}.")
    checked: dict[Link, Coding] = {}
    useless = []
    for link, coding in multiuser.items():
        if not isinstance(link, tuple) or not 2 <= len(set(link)) == len(link):
            raise InputError(f"A multiuser link is a tuple of two or more different edges, not {show(link)}.")
        capacities = [capacity_of(edge) for edge in link]
        if isinstance(coding, Region):
            checked[link], beats_time_sharing = _check_region(link, coding, capacities), coding.beats_time_sharing
        else:
            checked[link] = rates = _check_rates(link, coding, capacities)
            shares = (rate / capacity for rate, capacity in zip(rates, capacities, strict=True))
            beats_time_sharing = sum(shares) > 1 + _LEAST_GAIN
        if not beats_time_sharing:
            useless.append(link)
    if useless:
        others = f" and {len(useless) - 1} more" if len(useless) > 1 else ""
        warn(
            f"Multiuser link {show(useless[0])}{others}: no better than "
            "time sharing, as the rates' shares of their capacities add up to 1 or less."
        )
    return checked


def expand(multiuser: Mapping[Link, Coding]) -> dict[Link, Coding]:
    """Return the given multiuser links, and those that their regions imply.

    A region may give some of its edges rate 0, and these then interfere with nobody. So every subset of two or more of
    a region's edges is a link too.
    """
    links: dict[Link, Coding] = {}
    seen = set()
    for group, coding in multiuser.items():
        parts: dict[Link, Coding] = {}
        for size in range(2, len(group)) if isinstance(coding, Region) else ():
            for users in itertools.combinations(range(len(group)), size):
                parts[tuple(group[user] for user in users)] = coding.among(users)  # type: ignore[union-attr]
        for link, each in (parts | {group: coding}).items():
            if frozenset(link) in seen:
                raise InputError(
                    f"The edges {show(link)} form a multiuser link twice, or within two regions. Keep one."
                )
            seen.add(frozenset(link))
            links[link] = each
    return links


def _check_rates(link: Link, rates: Any, capacities: list[float]) -> tuple[float, ...]:
    rates = rates if type(rates) is tuple else in_order("multiuser rates", rates, link)
    if not isinstance(rates, tuple | list | np.ndarray) or len(rates) != len(link):
        raise InputError(f"Multiuser link {show(link)} needs {len(link)} rates, or a region, not {show(rates)}.")
    if all(type(rate) is float and 0 < rate <= most for rate, most in zip(rates, capacities, strict=True)):
        # A fast path: one busy node can have a million pairs, and formatting a name for each would take seconds.
        return tuple(rates)
    checked = [number(f"A rate of multiuser link {link!r}", rate, positive=True) for rate in rates]
    for edge, rate, capacity in zip(link, checked, capacities, strict=True):
        if rate > capacity * (1 + TOLERANCE):
            raise InputError(
                f"Multiuser link {show(link)} gives edge {show(edge)} rate {rate:g}, above its capacity of "
                f"{capacity:g}. Lower the rate or raise the capacity."
            )
    return tuple(map(min, checked, capacities))


def _check_region(link: Link, region: Region, capacities: list[float]) -> Region:
    alone = region.capacities.tolist()
    if len(alone) != len(link):
        raise InputError(f"Multiuser link {show(link)} has {len(link)} edges, but its region has {len(alone)} users.")
    for edge, rate, capacity in zip(link, alone, capacities, strict=True):
        if abs(rate - capacity) > TOLERANCE * capacity:
            raise InputError(
                f"Edge {show(edge)} has capacity {capacity:.9g}, but the region of {show(link)} gives it {rate:.9g} "
                "when it sends alone. Take the capacities from region.capacities."
            )
    return region
