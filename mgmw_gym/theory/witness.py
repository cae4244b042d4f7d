"""Witnesses of the pooling factors, and a check of them that solves no LP."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.multiuser import Link
from mgmw_gym.network.slot_rates import tables_at
from mgmw_gym.network.tables import Tables, blocked_edges, edges_of
from mgmw_gym.schedulers import MGMW
from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.candidates import link_vectors, tied_at

Rates: TypeAlias = Mapping[Hashable, float]  # by edge name; edges left out have 0
Mix: TypeAlias = tuple[tuple[float, Rates], ...]  # (share of time, allocation)

_SLACK = 1e-7


@dataclass(frozen=True)
class Witness:
    """A candidate subset, and the mixes μ and ν at which it attains a value. It shows that the factor is no greater.

    Attributes:
        kind: How `value` compares μ and ν. "upper": value·μ ≥ ν on every edge. "lower": the same in each link's
            weighted sum of rates. "quick": the ratio of the totals of eq. 4.
        tying: Queues at which exactly the links of `subset` are the heaviest.
        mu_mix: Allocations on the subset's edges, which average to `mu`.
        nu_mix: MGMW's picks, which average to `nu`.
        start: For "upper": queues at which MGMW answers the arrival of each pick by serving that very pick.
    """

    kind: Literal["lower", "upper", "quick"]
    value: float
    subset: tuple[Link, ...]
    tying: Rates
    mu_mix: Mix
    nu_mix: Mix
    start: Rates | None = None

    @property
    def mu(self) -> dict[Hashable, float]:
        """The service that a better scheduler could give each edge (μ)."""
        return {edge: sum(share * rates.get(edge, 0.0) for share, rates in self.mu_mix) for edge in self.tying}

    @property
    def nu(self) -> dict[Hashable, float]:
        """The service that MGMW gives each edge (ν)."""
        return {edge: sum(share * rates.get(edge, 0.0) for share, rates in self.nu_mix) for edge in self.tying}


def check_witness(network: Network, witness: Witness) -> bool:
    """Whether every claim of the witness holds on this network."""
    places = {link: index for index, link in enumerate(network.links)}
    if not witness.subset or not all(link in places for link in witness.subset):
        return False
    if set(witness.tying) != {edge for link in witness.subset for edge in link}:
        return False
    queues = network.compiled.vector("tying", witness.tying)
    tables, edges = tables_at(network.compiled.tables, queues), sorted(map(network.compiled.position, witness.tying))
    subset = sorted(places[link] for link in witness.subset)
    if list(tied_at(tables, queues).links) != subset:
        return False
    mu, nu = (network.compiled.vector("a mix", it)[edges] for it in (witness.mu, witness.nu))
    for mix in (witness.mu_mix, witness.nu_mix):
        if abs(sum(share for share, _ in mix) - 1) > _SLACK or not all(
            share >= 0 and network.is_feasible(rates) and set(rates) <= set(witness.tying) for share, rates in mix
        ):
            return False
    picks = [network.compiled.vector("a witness", rates) for _, rates in witness.nu_mix]
    if witness.kind == "upper":
        covers = (witness.value * mu >= nu - _SLACK * nu.max()).all()
        return bool(covers) and all(_is_sure(network, witness, pick, edges) for pick in picks)
    rows = link_vectors(tables, subset, edges)
    if witness.kind == "quick":
        rows = quick_prices(rows)[None]
    covers = (witness.value * rows @ mu >= rows @ nu - _SLACK * (rows @ nu).max()).all()
    return bool(covers) and all(_is_possible(tables, subset, pick, edges) for pick in picks)


def quick_prices(vectors: Floats) -> Floats:
    """The row sums of eq. 4's T: 1 for an edge that is a link of the subset, plus its rates in the multiuser ones."""
    is_single = np.count_nonzero(vectors, axis=1)[:, None] == 1
    return np.where(is_single, vectors > 0, vectors).sum(axis=0)


def is_answered(scheduler: MGMW, start: Floats, tying: Floats, pick: Floats, edges: Sequence[int]) -> bool:
    """Whether MGMW serves `pick` on these edges once it has arrived, at `start` and far along `tying` from there."""
    far = 100 * start.max() / tying.max()
    served = (scheduler(start + multiple * tying + pick)[edges] for multiple in (0, 1, far))
    # In a region the arrival itself turns the queues a little, and the point with them; service turns them back.
    slack = 3e-3 * scheduler.network.capacities[edges] * scheduler.network.has_regions
    return all(
        ((rates > 0) == (pick[edges] > 0)).all() and (abs(rates - pick[edges]) <= slack).all() for rates in served
    )


def _is_sure(network: Network, witness: Witness, pick: Floats, edges: Sequence[int]) -> bool:
    if witness.start is None:
        return False
    start, tying = network.compiled.vector("start", witness.start), network.compiled.vector("tying", witness.tying)
    return is_answered(MGMW(network), start, tying, pick, edges)


def _is_possible(tables: Tables, subset: Sequence[int], pick: Floats, edges: Sequence[int]) -> bool:
    """The pick leaves no edge of the subset free, and its links from the subset leave no link of the subset free."""
    active = set(np.flatnonzero(pick).tolist())
    sent = [link for link in subset if blocked_edges(tables, link) & active == set(edges_of(tables, link))]
    ruled_out = set().union(*(blocked_edges(tables, link) for link in sent))
    is_full = all(
        np.allclose(link_vectors(tables, [link], own := edges_of(tables, link))[0], pick[own]) for link in sent
    )
    is_maximal = all(blocked_edges(tables, edge) & active for edge in edges)
    return is_full and is_maximal and all(ruled_out.intersection(edges_of(tables, link)) for link in subset)
