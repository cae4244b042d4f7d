"""Candidate maximum-weight subsets: the sets of links that some queue vector makes exactly the heaviest.

Edges that multiuser links join form a *block*. Weights in one block do not depend on another's queues, so a candidate
is a choice of one candidate, or nothing, in each block.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.multiuser import Link
from mgmw_gym.network.tables import Tables, edges_of, links_of
from mgmw_gym.support.checks import Floats, InputError, whole
from mgmw_gym.theory.lp import Solver

_STRICT = 2e-9  # a link that is lighter by less than this share counts as tied


class Candidate(NamedTuple):
    links: tuple[int, ...]
    tying: dict[int, float]  # queues, for each edge of the links, at which they weigh 1 and all others less


def join(parts: Iterable[Candidate]) -> Candidate:
    links: tuple[int, ...] = ()
    tying: dict[int, float] = {}
    for part in parts:
        links += part.links
        tying |= part.tying
    return Candidate(links, tying)


def link_vectors(tables: Tables, links: Sequence[int], edges: Sequence[int]) -> Floats:
    """Each link's rate on each of these edges."""
    column = {edge: index for index, edge in enumerate(edges)}
    vectors = np.zeros((len(links), len(edges)))
    for row, link in enumerate(links):
        for member in range(tables.link_start[link], tables.link_start[link + 1]):
            if (edge := int(tables.member_edges[member])) in column:
                vectors[row, column[edge]] = tables.member_rates[member]
    return vectors


def links_on(tables: Tables, edges: Iterable[int]) -> tuple[list[int], list[int]]:
    """Of the links with rates: those within these edges, and those that reach outside but hold two or more."""
    inside = set(edges)
    touching = {link: edges_of(tables, link) for edge in inside for link in links_of(tables, edge)}
    held = {link: len(inside.intersection(own)) for link, own in sorted(touching.items())}
    held = {link: count for link, count in held.items() if tables.member_rates[tables.link_start[link]] > 0}
    within = [link for link, count in held.items() if count == len(touching[link])]
    return within, [link for link, count in held.items() if 1 < count < len(touching[link])]


def tied_at(tables: Tables, queues: Floats) -> Candidate:
    """The heaviest links at these queues."""
    weights = np.add.reduceat(queues[tables.member_edges] * tables.member_rates, tables.link_start[:-1])
    links = np.flatnonzero(weights > weights.max() * (1 - 1e-9)).tolist()
    edges = sorted({edge for link in links for edge in edges_of(tables, link)})
    return Candidate(tuple(links), {edge: float(queues[edge]) for edge in edges})


def blocks(tables: Tables, edges: Iterable[int]) -> list[list[int]]:
    unseen, found = set(edges), []
    for start in sorted(unseen):
        if start in unseen:
            unseen.remove(start)
            block = [start]
            for edge in block:
                new = unseen.intersection(other for link in links_of(tables, edge) for other in edges_of(tables, link))
                unseen -= new
                block += sorted(new)
            found.append(sorted(block))
    return found


def block_candidates(
    tables: Tables, edges: Sequence[int], solver: Solver, generator: np.random.Generator | None = None
) -> Iterator[Candidate]:
    """The candidates with queues on these edges only, the empty one included; in a random order with `generator`.

    Links are ruled in or out one at a time, and an LP cuts off each branch that holds no candidate.
    """
    within, _ = links_on(tables, edges)
    outer = sorted({link for edge in edges for link in links_of(tables, edge)} - set(within))
    links = [*(within if generator is None else generator.permutation(within).tolist()), *outer]
    capacities = tables.capacities[edges]
    shares = link_vectors(tables, links, edges) / capacities
    stack: list[tuple[bool, ...]] = [()]
    while stack:
        tied = stack.pop()
        is_leaf = len(tied) == len(within)
        weights = _tying_weights(shares, tied + (False,) * len(outer) * is_leaf, solver)
        if weights is None:
            continue
        if is_leaf:
            chosen = sorted(itertools.compress(links, tied))
            used = {edge for link in chosen for edge in edges_of(tables, link)}
            queues = dict(zip(edges, (weights / capacities).tolist(), strict=True))
            yield Candidate(tuple(chosen), {edge: queues[edge] for edge in sorted(used)})
        else:
            first = generator is None or generator.random() < 0.7
            stack += [(*tied, not first), (*tied, first)]


def _tying_weights(shares: Floats, tied: Sequence[bool], solver: Solver) -> Floats | None:
    """Queue × capacity per edge, such that the first links weigh 1 or less, as `tied` says, by the widest margin."""
    is_tied, is_lighter = np.zeros((2, len(shares) + 1), bool)
    is_tied[: len(tied)] = tied
    is_lighter[: len(tied)] = np.logical_not(tied)
    is_lighter[-1] = True  # a row that only bounds the margin
    matrix = np.column_stack([np.vstack([shares, np.zeros(shares.shape[1])]), is_lighter])
    costs = np.append(np.zeros(shares.shape[1]), -1.0)
    solution = solver.minimise(costs, matrix, np.where(is_tied, 1.0, -np.inf), np.ones(len(matrix)))
    return solution.x[:-1] if solution is not None and solution.x[-1] > _STRICT else None


def candidate_subsets(network: Network, limit: int = 1_000_000) -> list[tuple[Link, ...]]:
    """Every candidate maximum-weight subset (L_MW), as a tuple of links.

    >>> from mgmw_gym import load_scenario
    >>> len(candidate_subsets(load_scenario("five-edge").network))
    71
    """
    if network.has_regions:
        raise InputError(
            "With rate regions, a subset is a candidate at some rate points only. Freeze the network first."
        )
    tables, limit, solver = network.compiled.tables, whole("limit", limit), Solver()
    choices, count = [], 1
    for block in blocks(tables, range(len(network.edges))):
        # Each candidate of a block costs LPs, so a block may have far fewer than the whole.
        most = min(limit // count + 1, 20_000) if len(block) <= 64 else 0
        choices.append(list(itertools.islice(block_candidates(tables, block, solver), most + 1)) if most else [])
        count *= len(choices[-1])
        if not 0 < len(choices[-1]) <= most or count > limit + 1:
            raise InputError(
                "This network has too many candidate subsets to list. local_pooling works without the list."
            )
    subsets = (sorted(join(parts).links) for parts in itertools.product(*choices))
    return [tuple(network.links[link] for link in subset) for subset in sorted(subsets) if subset]
