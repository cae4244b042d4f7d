"""The network of conflicts, which `Network(...)` returns, and its rate model."""

import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, show, unknown
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.labels import in_order
from mgmw_gym.model.conflicts import rates as kernels
from mgmw_gym.model.conflicts.allocations import list_allocations
from mgmw_gym.model.conflicts.bands import conflicts_in_bands
from mgmw_gym.model.fading.channel import FadingChannel
from mgmw_gym.model.features import Feature
from mgmw_gym.model.multiuser import Coding, Link
from mgmw_gym.model.network import Network
from mgmw_gym.model.rate_model import RateModel
from mgmw_gym.model.rate_regions import Region
from mgmw_gym.model.slot import Channel
from mgmw_gym.model.tables import Workspace, neighbours_of, new_workspace


class ConflictModel(RateModel):
    """Its compiled code is in `rates`, and its pickers are in `pickers`."""

    name = "conflicts"

    def channel_state(self, capacities: Any, snr: Any = None) -> Floats | None:
        if snr is not None:
            raise InputError("snr belongs to an SINR network, and this one has conflicts. Pass the capacities instead.")
        return None if capacities is None else self.vector("capacities", capacities)

    def workspace(self, state: Any = None) -> Workspace:
        work, capacities = new_workspace(self.tables), self.channel_state(state)
        if capacities is not None:
            kernels.call_set_capacities(self.tables, work, capacities)
        return work

    def channel_call(self, work: Workspace, state: Any) -> Call:
        return Call(kernels.set_capacities, self.tables, work, state)

    def feasibility_call(self, work: Workspace, rates: Any) -> Call:
        return Call(kernels.admit, self.tables, work, rates)

    def first_fault(self, work: Workspace, rates: Floats) -> int:
        return kernels.admit(self.tables, work, rates)

    def fading_call(self, work: Workspace, rates: Any) -> Call:
        return Call(kernels.follow_capacities, self.tables, work, rates)

    def under_fading(self, work: Workspace, rates: Floats) -> Floats:
        kernels.call_follow_capacities(self.tables, work, rates)  # quicker than making a `Call`
        return work.rates

    def rows_for(self, rows: Floats, rates: Floats, capacities: Floats | None) -> NDArray[np.intp]:
        if capacities is None and self.tables.regions is None:
            return np.flatnonzero((rows == rates).all(axis=1))
        rows = rows if capacities is None else rows / self.tables.capacities * capacities
        matches = np.flatnonzero((rows[:, rates > 0] > 0).all(axis=1))  # the nearest in which these edges send
        return matches[np.argsort(np.maximum(rates - rows[matches], 0).sum(axis=1), kind="stable")]

    def _explain_fault(self, work: Workspace, rates: Floats, edge: int) -> str:
        names, tables, name = self.edges, self.tables, show(self.edges[edge])
        others = [other for other in neighbours_of(tables, edge) if rates[other] > 0]
        if not others:
            return f"edge {name} has rate {rates[edge]:g}, above its capacity of {work.capacities[edge]:g}"
        runs = [slice(*ends) for ends in itertools.pairwise(tables.link_start.tolist())]
        links = {frozenset(tables.member_edges[run].tolist()): run for run in runs}
        if run := links.get(frozenset([edge, *others])):
            edges = tables.member_edges[run]
            return (
                f"edges {show(tuple(names[index] for index in edges))} send together at {show(rates[edges])}, "
                f"more than their multiuser link carries"
            )
        for other in others:
            if not any({edge, other} <= link for link in links):
                return f"edges {name} and {show(names[other])} are in conflict, and both send"
        listed = " and ".join(show(names[other]) for other in others)
        return f"edge {name} sends together with {listed}, and no multiuser link holds exactly those edges"


class ConflictNetwork(Network):
    """Edges either conflict or do not affect each other. `Network` documents it."""

    rate_model = "conflicts"
    features = frozenset({Feature.CONFLICTS, Feature.FIXED_POWERS})

    def channel(self, fading: Any) -> Channel:
        return FadingChannel(self, fading)

    def without_multiuser(self) -> Network:
        return (
            self.single_band.without_multiuser().with_bands(self.bands) if self.bands > 1 else self._with_multiuser({})
        )

    def freeze(self, rates: Mapping[Any, ArrayLike] | None = None) -> Network:
        regions = {link: coding for link, coding in self._multiuser.items() if isinstance(coding, Region)}
        points = {link: region.best_rates(1 / region.capacities) for link, region in regions.items()}
        for link, point in (rates or {}).items():
            if link not in regions:
                raise unknown("link with a rate region:", link, regions)
            point = in_order("rates", point, link)
            if not regions[link].contains(point):
                raise InputError(f"{show(point)} lies outside the region of {show(link)}. Try region.boundary(9).")
            points[link] = np.asarray(point, float)
        return self._with_multiuser({link: it for link, it in (self._multiuser | points).items() if min(it) > 0})  # type: ignore[arg-type]

    def _compile(
        self, capacities: list[float], conflicts: NDArray[np.int64], groups: Mapping[Link, Coding]
    ) -> RateModel:
        return ConflictModel(self._order, capacities, conflicts, groups)

    def _in_bands(self, bands: int) -> Network:
        return Network(**conflicts_in_bands(self, bands))

    def _list_allocations(self, limit: int, points: int) -> Floats | None:
        return list_allocations(self.compiled.tables, self.compiled.codings, limit, points)

    def _with_multiuser(self, multiuser: Mapping[Link, Any]) -> Network:
        """Return a copy with these multiuser links. Edges that no longer share a link are put in conflict."""

        def pairs(links: Iterable[Link]) -> set[frozenset[Hashable]]:
            return {frozenset(pair) for link in links for pair in itertools.combinations(link, 2)}

        capacities = dict(zip(self._edges, self.capacities.tolist(), strict=True))
        conflicts = [*self.conflicts, *map(tuple, pairs(self._multiuser) - pairs(multiuser))]
        known: dict[str, Any] = {"endpoints": self.endpoints, "positions": self.positions, "bandwidth": self.bandwidth}
        return Network(capacities, conflicts, multiuser, **known)
