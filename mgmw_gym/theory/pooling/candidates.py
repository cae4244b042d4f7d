"""Candidate maximum-weight (MW) subsets, the paper's L_MW: sets of links that can be exactly the heaviest ones.

A queue vector at which the links of a subset tie for the greatest weight is called a *tying vector*.

Edges that are connected through multiuser links form a *block*. The weights in one block do not depend on the queues of
another. So a candidate of the network consists of one candidate, or of no links, from each block.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, whole
from mgmw_gym.model import Feature, Network, check_features
from mgmw_gym.model.multiuser import Link
from mgmw_gym.model.tables import Tables, edges_of, links_of
from mgmw_gym.pickers.exact.circuit import components
from mgmw_gym.theory.pooling.dense_lp import Solver

_LEAST_MARGIN = 2e-9  # a link outside a candidate must be lighter than the tied links by more than this share
TIE_TOLERANCE = 1e-9  # two links tie if their weights differ by less than this share of the greatest weight
_INCLUDE_PROBABILITY = 0.7  # in a random order, the chance that a link is tried inside the subset before outside
_MOST_BLOCK_EDGES = 64  # `candidate_subsets` refuses a network with a larger block,
_MOST_BLOCK_CANDIDATES = 20_000  # or with a block that has more candidates


class Candidate(NamedTuple):
    """A candidate MW subset, with links and edges given by their positions in the network."""

    links: tuple[int, ...]
    tying: dict[int, float]  # a queue for each edge of the links, at which these links tie and all others are lighter


def join(parts: Iterable[Candidate]) -> Candidate:
    """Combine candidates of different blocks into one. In each, the tied links must weigh 1."""
    links: tuple[int, ...] = ()
    tying: dict[int, float] = {}
    for part in parts:
        links += part.links
        tying |= part.tying
    return Candidate(links, tying)


def link_vectors(tables: Tables, links: Sequence[int], edges: Sequence[int]) -> Floats:
    """Return each link's rate on each of these edges, with shape (links, edges)."""
    column = {edge: index for index, edge in enumerate(edges)}
    vectors = np.zeros((len(links), len(edges)))
    for row, link in enumerate(links):
        for member in range(tables.link_start[link], tables.link_start[link + 1]):
            if (edge := int(tables.member_edges[member])) in column:
                vectors[row, column[edge]] = tables.member_rates[member]
    return vectors


def links_on(tables: Tables, edges: Iterable[int]) -> tuple[list[int], list[int]]:
    """Return the links that lie within these edges, and the links that have two or more of them and also other edges.

    Links whose rates are 0 in `tables`, as those of a rate region can be, are left out.
    """
    inside = set(edges)
    touching = {link: edges_of(tables, link) for edge in inside for link in links_of(tables, edge)}
    held = {link: len(inside.intersection(own)) for link, own in sorted(touching.items())}
    held = {link: count for link, count in held.items() if tables.member_rates[tables.link_start[link]] > 0}
    within = [link for link, count in held.items() if count == len(touching[link])]
    return within, [link for link, count in held.items() if 1 < count < len(touching[link])]


def tied_at(tables: Tables, queues: Floats) -> Candidate:
    """Return the candidate that consists of the heaviest links at these queues."""
    weights = np.add.reduceat(queues[tables.member_edges] * tables.member_rates, tables.link_start[:-1])
    links = np.flatnonzero(weights > weights.max() * (1 - TIE_TOLERANCE)).tolist()
    edges = sorted({edge for link in links for edge in edges_of(tables, link)})
    return Candidate(tuple(links), {edge: float(queues[edge]) for edge in edges})


def blocks(tables: Tables, edges: Iterable[int]) -> list[list[int]]:
    """Split these edges into blocks: the sets that are connected through multiuser links. Each is sorted."""
    return components(edges, lambda edge: (it for link in links_of(tables, edge) for it in edges_of(tables, link)))


def block_candidates(
    tables: Tables, edges: Sequence[int], solver: Solver, generator: np.random.Generator | None = None
) -> Iterator[Candidate]:
    """Yield the candidates that have queues on these edges only, including the empty one.

    A depth-first search decides for one link at a time whether it is in the subset, and an LP prunes each branch that
    contains no candidate. With a `generator`, the order is random. The tied links weigh 1 at each tying vector.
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
        # Once all links within the edges are decided, those that reach outside must be lighter too.
        decided = tied + (False,) * len(outer) if is_leaf else tied
        weights = _tying_weights(shares, decided, solver)
        if weights is None:
            continue
        if is_leaf:
            chosen = sorted(itertools.compress(links, tied))
            used = {edge for link in chosen for edge in edges_of(tables, link)}
            queues = dict(zip(edges, (weights / capacities).tolist(), strict=True))
            yield Candidate(tuple(chosen), {edge: queues[edge] for edge in sorted(used)})
        else:
            first = generator is None or generator.random() < _INCLUDE_PROBABILITY
            stack += [(*tied, not first), (*tied, first)]


def _tying_weights(shares: Floats, tied: Sequence[bool], solver: Solver) -> Floats | None:
    """Return queue × capacity for each edge, such that the links tie as `tied` says, or None if that is impossible.

    `shares` holds rate / capacity, with shape (links, edges). `tied` covers the first links: each must weigh 1 if it is
    true, and less if it is false. The remaining links may weigh up to 1. The LP maximises the margin below 1.
    """
    is_tied, is_lighter = np.zeros((2, len(shares) + 1), bool)
    is_tied[: len(tied)] = tied
    is_lighter[: len(tied)] = np.logical_not(tied)
    is_lighter[-1] = True  # a row that only bounds the margin
    matrix = np.column_stack([np.vstack([shares, np.zeros(shares.shape[1])]), is_lighter])
    costs = np.append(np.zeros(shares.shape[1]), -1.0)
    solution = solver.minimise(costs, matrix, np.where(is_tied, 1.0, -np.inf), np.ones(len(matrix)))
    return solution.x[:-1] if solution is not None and solution.x[-1] > _LEAST_MARGIN else None


def candidate_subsets(network: Network, limit: int = 1_000_000) -> list[tuple[Link, ...]]:
    """List every candidate maximum-weight subset (L_MW, Section III-A).

    A set of links is a candidate if, at some queue lengths, exactly these links have the greatest weight.

    Args:
        network: A network with fixed rates. Call `freeze` first on one with rate regions.
        limit: The greatest number of subsets to list.

    Returns:
        The subsets. Each is a tuple of links, in the order of `network.links`.

    Raises:
        InputError: The network has rate regions, or too many candidates.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> len(candidate_subsets(load_scenario("five-edge").network))
        71
    """
    check_features(network, "A candidate subset", [Feature.CONFLICTS])
    if network.has_regions:
        raise InputError(
            "With rate regions, a subset is a candidate at some rate points only. Freeze the network first."
        )
    tables, limit, solver = network.compiled.tables, whole("limit", limit), Solver()
    choices, count = [], 1
    for block in blocks(tables, range(len(network.edges))):
        # Finding a block's candidates takes LPs, while combining them is cheap. So a block has a much lower limit.
        most = min(limit // count + 1, _MOST_BLOCK_CANDIDATES) if len(block) <= _MOST_BLOCK_EDGES else 0
        choices.append(list(itertools.islice(block_candidates(tables, block, solver), most + 1)) if most else [])
        count *= len(choices[-1])
        if not 0 < len(choices[-1]) <= most or count > limit + 1:
            raise InputError(
                "This network has too many candidate subsets to list. local_pooling works without the list."
            )
    subsets = (sorted(join(parts).links) for parts in itertools.product(*choices))
    return [tuple(network.links[link] for link in subset) for subset in sorted(subsets) if subset]
