"""Witnesses, the evidence for the value of a pooling factor, and a check of them that solves no LP."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Feature, Network, check_features
from mgmw_gym.model.conflicts.rates import tables_at
from mgmw_gym.model.multiuser import Link
from mgmw_gym.model.tables import Tables, blocked_edges, edges_of
from mgmw_gym.schedulers import MGMW
from mgmw_gym.theory.pooling.candidates import link_vectors, tied_at

Rates: TypeAlias = Mapping[Hashable, float]  # by edge name; edges left out have 0
Mix: TypeAlias = tuple[tuple[float, Rates], ...]  # (share of time, allocation)

_SLACK = 1e-7  # the relative rounding error that `check_witness` allows
_FAR_FACTOR = 100  # `serves_pick` also tries queues that are about this many times as long as the initial ones
_REGION_TOLERANCE = 3e-3  # with rate regions, a served rate may differ from the pick's by this share of the capacity


@dataclass(frozen=True)
class Witness:
    """A candidate subset, with the vectors μ and ν at which it attains a value. The factor is at most that value.

    Rates and queues are mappings from edge names to numbers, in packets per slot and in packets.

    Attributes:
        kind: How `value` compares μ and ν. For "upper" (σ^U), value·μ ≥ ν on every edge. For "lower" (σ^L), the same
            holds for each link of the subset, with its edges weighted by its rates and summed. For "quick", `value` is
            the ratio of the two totals in eq. 4.
        value: The value attained, at most 1.
        subset: The links of the candidate maximum-weight subset (L_MW).
        tying: The tying vector: queues at which exactly the links of `subset` are the heaviest.
        mu_mix: Pairs of a share of time and an allocation on the subset's edges. Their mean is `mu`.
        nu_mix: Pairs of a share of time and an allocation that MGMW picks. Their mean is `nu`.
        start: For "upper" only: initial queues at which, whenever the arrivals equal one of the picks in `nu_mix`,
            MGMW serves exactly that pick.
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
    """Check every claim of a witness against the network, without solving an LP.

    The subset must be exactly the heaviest links at the tying vector. Both mixes must consist of feasible rates, with
    shares that add up to 1. MGMW must be able to make the picks, and `value` must relate μ and ν as `kind` says.

    Args:
        network: The network that the witness is for.
        witness: A witness, such as the `upper_witness` of `local_pooling`.

    Returns:
        Whether all the claims hold, allowing for rounding.
    """
    check_features(network, "A witness", [Feature.CONFLICTS])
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
        if witness.start is None or not (witness.value * mu >= nu - _SLACK * nu.max()).all():
            return False
        scheduler, start = MGMW(network), network.compiled.vector("start", witness.start)
        return all(serves_pick(scheduler, start, queues, pick, edges) for pick in picks)
    rows = link_vectors(tables, subset, edges)
    if witness.kind == "quick":
        rows = quick_prices(rows)[None]
    covers = (witness.value * rows @ mu >= rows @ nu - _SLACK * (rows @ nu).max()).all()
    return bool(covers) and all(_is_possible_pick(tables, subset, pick, edges) for pick in picks)


def quick_prices(vectors: Floats) -> Floats:
    """Return the row sums of the matrix T in eq. 4, from the subset's rate vectors, which have shape (links, edges).

    An edge gets 1 if it is itself a link of the subset, plus its rate in each of the subset's multiuser links.
    """
    is_single = np.count_nonzero(vectors, axis=1)[:, None] == 1
    return np.where(is_single, vectors > 0, vectors).sum(axis=0)


def serves_pick(scheduler: MGMW, start: Floats, tying: Floats, pick: Floats, edges: Sequence[int]) -> bool:
    """Whether MGMW serves exactly `pick` on these edges after `pick` has arrived.

    This is tried at the queues `start`, and at those plus a small and a large multiple of `tying`.
    """
    far = _FAR_FACTOR * start.max() / tying.max()
    served = (scheduler(start + multiple * tying + pick)[edges] for multiple in (0, 1, far))
    # The arrival changes the proportions of the queues slightly, which moves the best point of a rate region. Service
    # changes them back. Fixed rates must match exactly.
    slack = _REGION_TOLERANCE * scheduler.network.capacities[edges] if scheduler.network.has_regions else 0.0
    return all(
        ((rates > 0) == (pick[edges] > 0)).all() and (abs(rates - pick[edges]) <= slack).all() for rates in served
    )


def _is_possible_pick(tables: Tables, subset: Sequence[int], pick: Floats, edges: Sequence[int]) -> bool:
    """Whether MGMW might make this pick when the subset's links are the heaviest.

    The links that it takes from the subset must send at their full rates, and block all other links of the subset. No
    further edge of the subset may fit beside the pick.
    """
    active = set(np.flatnonzero(pick).tolist())
    sent = [link for link in subset if blocked_edges(tables, link) & active == set(edges_of(tables, link))]
    ruled_out = set().union(*(blocked_edges(tables, link) for link in sent))
    is_full = all(
        np.allclose(link_vectors(tables, [link], own := edges_of(tables, link))[0], pick[own]) for link in sent
    )
    is_maximal = all(blocked_edges(tables, edge) & active for edge in edges)
    return is_full and is_maximal and all(ruled_out.intersection(edges_of(tables, link)) for link in subset)
