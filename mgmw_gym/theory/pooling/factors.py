"""The local pooling factors at fixed rates, as the least values over the candidate subsets examined so far.

There are three kinds: "lower" is σ^L (Definition 3 and Lemma 2), "upper" is σ^U (Theorem 2), and "quick" is eq. 4.

The subsets are all that matter, or a random sample. Only those whose edges are connected by conflicts matter. The
connected parts of any other subset are candidates themselves, and the value of its LP is the greatest of theirs, so it
cannot lower the minimum.
"""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Network
from mgmw_gym.model.conflicts.rates import tables_at
from mgmw_gym.model.tables import Tables, links_of, neighbours_of
from mgmw_gym.schedulers import MGMW
from mgmw_gym.theory.pooling.candidates import TIE_TOLERANCE, Candidate, block_candidates, blocks, join, tied_at
from mgmw_gym.theory.pooling.dense_lp import LEAST_IMPROVEMENT, Solver
from mgmw_gym.theory.pooling.lp import DualCache, Flags, PoolingSolution, Subnetwork, solve_pooling_lp
from mgmw_gym.theory.pooling.witness import Mix, Rates, Witness, quick_prices, serves_pick

CandidateGroup: TypeAlias = tuple[list[int], Iterable[Candidate]]  # edges, and candidates whose links cover just those

_START_MULTIPLES = (1e2, 1e3, 1e4, 1e5, 1e6, 1e7)  # of the tying vector, tried in turn as an adversary's first queues


class PoolingFactors:
    """Examines candidate subsets, and keeps for each kind of factor the witness with the least value.

    Attributes:
        witnesses: The best witness so far, by kind. Each starts with the value 1.
        examined: The number of subsets examined.
    """

    kinds: tuple[str, ...] = ("quick", "lower", "upper")

    def __init__(self, network: Network) -> None:
        self.network, self.solver, self.examined = network, Solver(), 0
        self.witnesses = {kind: _trivial_witness(network, kind) for kind in PoolingFactors.kinds}
        self._dual_caches = {"lower": DualCache(len(network.links)), "upper": DualCache(len(network.edges))}
        self._scheduler = MGMW(network)

    def examine_all(self, groups: Iterable[CandidateGroup], deadline: float) -> bool:
        """Examine the candidates of these groups, and return whether all were done before the deadline."""
        for edges, candidates in groups:
            subnetwork = None
            for candidate in candidates:
                if time.monotonic() > deadline:
                    return False
                if subnetwork is None:
                    subnetwork = Subnetwork(self.network.compiled.tables, edges)
                self.examine(subnetwork, candidate)
        return True

    def examine(self, subnetwork: Subnetwork, candidate: Candidate) -> None:
        """Compute each kind of value for one candidate, and keep a witness for any that is the least so far."""
        self.examined += 1
        subset = [subnetwork.place[link] for link in candidate.links]
        picks = subnetwork.possible_picks(subset)
        if "quick" in self.kinds:
            self._try_quick(subnetwork, candidate, subset, picks)
        if found := self._solve("lower", subnetwork, list(candidate.links), subnetwork.vectors[subset].T, picks):
            self._keep("lower", subnetwork, candidate, found)
        self._try_upper(subnetwork, candidate, picks)

    def _value_to_beat(self, kind: str) -> float:
        """Return the value below which a subset becomes the new witness of this kind."""
        return self.witnesses[kind].value - LEAST_IMPROVEMENT

    def _solve(
        self, kind: str, subnetwork: Subnetwork, columns: Sequence[int], payoffs: Floats, picks: Flags
    ) -> PoolingSolution | None:
        """Solve the pooling LP, and return its solution if its value is the least so far.

        `payoffs` is as in `solve_pooling_lp`. `columns` gives the link or edge of the network that each of its columns
        stands for, so that dual solutions can be reused between subsets.
        """
        dual_cache = self._dual_caches[kind]
        if dual_cache.proves_at_least(columns, subnetwork.allocations @ payoffs, picks, self._value_to_beat(kind)):
            return None
        found = solve_pooling_lp(self.solver, subnetwork.allocations, subnetwork.allocations[picks], payoffs)
        dual_cache.add(columns, found.prices)
        return found if found.value < self._value_to_beat(kind) else None

    def _try_quick(self, subnetwork: Subnetwork, candidate: Candidate, subset: Sequence[int], picks: Flags) -> None:
        """Evaluate eq. 4: the least total of a pick, divided by the greatest total of an allocation."""
        prices = quick_prices(subnetwork.vectors[subset])
        totals = subnetwork.allocations @ prices
        best, worst = totals.argmax(), np.where(picks, totals, np.inf).argmin()
        if (value := totals[worst] / totals[best]) < self._value_to_beat("quick"):
            mu, nu = ((np.ones(1), subnetwork.allocations[[row]]) for row in (best, worst))
            self._keep("quick", subnetwork, candidate, PoolingSolution(value, mu, nu, prices))

    def _try_upper(self, subnetwork: Subnetwork, candidate: Candidate, possible: Flags) -> None:
        """Evaluate σ^U, from only those of the `possible` picks that MGMW is sure to make."""
        edges, to_beat = subnetwork.edges, self._value_to_beat("upper")
        if self._dual_caches["upper"].proves_at_least(edges, subnetwork.allocations, possible, to_beat):
            return
        tying = np.array([candidate.tying[edge] for edge in edges])
        for offset in _offsets(subnetwork, tying):
            picks = subnetwork.sure_picks(possible, tying, offset)
            found = self._solve("upper", subnetwork, edges, np.eye(len(edges)), picks) if picks.any() else None
            if found and (start := self._initial_queues(subnetwork, tying, offset, found.nu[1])):
                self._keep("upper", subnetwork, candidate, found, start)

    def _initial_queues(self, subnetwork: Subnetwork, tying: Floats, offset: Floats, picks: Floats) -> Rates | None:
        """Find initial queues for an adversary, or return None if there are none.

        They are a multiple of the tying vector plus the offset. The real scheduler is run to confirm that it serves
        each of the picks when that pick arrives, as `sure_picks` predicts.
        """
        on_all_edges = np.zeros((2 + len(picks), len(self.network.edges)))
        on_all_edges[:, subnetwork.edges] = [tying / (tying / subnetwork.capacities).max(), offset, *picks]
        step, shift, *served = on_all_edges
        for multiple in _START_MULTIPLES:
            start = multiple * step + shift
            is_served = (serves_pick(self._scheduler, start, step, pick, subnetwork.edges) for pick in served)
            if start.min() >= 0 and all(is_served):
                return {self.network.edges[edge]: float(start[edge]) for edge in subnetwork.edges}
        return None

    def _keep(
        self, kind: Any, subnetwork: Subnetwork, candidate: Candidate, found: PoolingSolution, start: Any = None
    ) -> None:
        """Make a solution the witness of its kind, in the network's own names for edges and links."""
        names = [self.network.edges[edge] for edge in subnetwork.edges]
        tying = np.array([candidate.tying[edge] for edge in subnetwork.edges])

        def mix(shares: Floats, rows: Floats) -> Mix:
            return tuple(
                (float(share), {name: rate for name, rate in zip(names, row.tolist(), strict=True) if rate})
                for share, row in zip(shares, rows, strict=True)
            )

        self.witnesses[kind] = Witness(
            kind=kind,
            value=min(float(f"{found.value:.12g}"), 1.0),
            subset=tuple(self.network.links[link] for link in sorted(candidate.links)),
            tying=dict(zip(names, (tying / (tying / subnetwork.capacities).max()).tolist(), strict=True)),
            mu_mix=mix(*found.mu),
            nu_mix=mix(*found.nu),
            start=start,
        )


def _trivial_witness(network: Network, kind: Any) -> Witness:
    """Return a witness of the value 1, which every network has: only the first edge has a queue."""
    queues = network.compiled.vector("queues", {network.edges[0]: network.capacities[0]})
    candidate = tied_at(tables_at(network.compiled.tables, queues), queues)
    tying = {network.edges[edge]: queue for edge, queue in candidate.tying.items()}
    mix = ((1.0, {network.edges[0]: float(queues[0])}),)
    subset = tuple(network.links[link] for link in candidate.links)
    start = tying if kind == "upper" else None
    return Witness(kind=kind, value=1.0, subset=subset, tying=tying, mu_mix=mix, nu_mix=mix, start=start)


def _offsets(subnetwork: Subnetwork, tying: Floats) -> Iterator[Floats]:
    """Yield the offsets to try adding to the queues: first zero, and then one more if tied links share an edge.

    Where a single edge k ties with a multiuser link that contains it, the arrivals decide which of the two MGMW takes.
    The second offset changes the queues of k's partners, so that MGMW's choice switches halfway between the arrivals
    that equal the one link's rates and those that equal the other's. Appendix B uses such an offset too.
    """
    yield np.zeros(len(tying))
    weights, count = subnetwork.vectors @ tying, len(tying)
    pairs = [
        (edge, link)
        for edge, link in itertools.product(range(count), range(count, len(weights)))
        if subnetwork.vectors[link, edge] and abs(weights[link] - weights[edge]) < TIE_TOLERANCE
    ]
    if pairs:
        singles, links = (subnetwork.vectors[list(side)] for side in zip(*pairs, strict=True))
        gaps = links - singles
        # Solve for an offset that changes weight(link) − weight(edge) by −gap·(link + edge)/2 for each pair, and
        # leaves the weights of the heaviest single edges as they are.
        heaviest_singles = subnetwork.vectors[:count][weights[:count] > 1 - TIE_TOLERANCE]
        targets = np.concatenate([-(gaps * (links + singles)).sum(axis=1) / 2, np.zeros(len(heaviest_singles))])
        yield np.linalg.lstsq(np.vstack([gaps, heaviest_singles]), targets)[0]


# Beyond any of these limits, the subsets are sampled instead of listed.
_MOST_EDGE_SETS = 100_000  # connected sets of edges
_MOST_EDGES = 32  # in one such set, because all its allocations are listed
_MOST_BLOCK_LINKS = 24  # links in one block

_SAMPLE_EDGES = 12  # the most edges in a sampled set
_FREE_STEP_PROBABILITIES = (0, 0, 0.3)  # each walk draws one: the chance that a step may go to any unvisited neighbour
_CLOSING_PROBABILITY = 0.7  # the chance that a walk closes a cycle when it can


def every_group(tables: Tables, solver: Solver, deadline: float) -> Callable[[], Iterator[CandidateGroup]] | None:
    """List all candidates that matter, grouped by their edges. Return None if they are too many or time runs out.

    The result is a function that returns a fresh iterator over the groups, so that they can be visited more than once.
    """
    sets = []
    for edges in _connected_sets(tables):
        sets.append(edges)
        if len(sets) > _MOST_EDGE_SETS or len(edges) > _MOST_EDGES:
            return None
    block_of, choices = dict[int, int](), defaultdict(list)
    for block in blocks(tables, range(len(tables.capacities))):
        if len({link for edge in block for link in links_of(tables, edge)}) > _MOST_BLOCK_LINKS:
            return None
        block_of |= dict.fromkeys(block, block[0])
        for candidate in block_candidates(tables, block, solver):
            choices[tuple(candidate.tying)].append(candidate)
            if time.monotonic() > deadline:
                return None
    for candidates in choices.values():
        candidates.sort(key=lambda candidate: len(candidate.links))

    def group(edges: list[int]) -> CandidateGroup:
        parts = itertools.groupby(sorted(edges, key=block_of.__getitem__), block_of.__getitem__)
        return edges, map(join, itertools.product(*(choices[tuple(part)] for _, part in parts)))

    # Small sets come first, so that of two witnesses with the same value, the smaller and more readable one is kept.
    return lambda: map(group, sorted(sets, key=len))


def sampled_groups(tables: Tables, solver: Solver, count: int) -> Iterator[CandidateGroup]:
    """Yield up to `count` random candidates on short cycles and paths of conflicts, where greedy choices go wrong."""
    generator = np.random.default_rng(0)
    for _ in range(count):
        edges = random_connected_edges(tables, generator)
        candidate = join(next(block_candidates(tables, block, solver, generator)) for block in blocks(tables, edges))
        if candidate.links:
            yield sorted(candidate.tying), [candidate]


def random_connected_edges(tables: Tables, generator: np.random.Generator) -> list[int]:
    """Return the edges of a random walk along conflicts, sorted.

    The walk avoids the neighbours of the edges that it has visited, except those of its first edge. So it tends to
    close a cycle without chords.
    """
    path, avoided = [int(generator.integers(len(tables.capacities)))], set[int]()
    free_step_probability = generator.choice(_FREE_STEP_PROBABILITIES)
    for _ in range(generator.integers(3, _SAMPLE_EDGES)):
        neighbours = [edge for edge in neighbours_of(tables, path[-1]) if edge not in path]
        closing = set(neighbours_of(tables, path[0]))
        steps = [edge for edge in neighbours if edge not in avoided and (len(path) != 2 or edge not in closing)]
        steps = neighbours if generator.random() < free_step_probability else steps
        if len(path) >= 3 and closing.intersection(steps) and generator.random() < _CLOSING_PROBABILITY:
            return sorted([*path, int(generator.choice(sorted(closing.intersection(steps))))])
        if not steps:
            break
        avoided.update(neighbours if len(path) > 1 else ())
        path.append(int(generator.choice(steps)))
    return sorted(path)


def _connected_sets(tables: Tables) -> Iterator[list[int]]:
    """Yield each set of edges that is connected by conflicts once, growing it from its lowest edge.

    The search is depth-first, so large sets come early and a network that is too large is recognised at once.
    """
    for first in range(len(tables.capacities)):
        stack = [([first], [edge for edge in neighbours_of(tables, first) if edge > first], {first})]
        while stack:
            edges, frontier, closed = stack.pop()
            yield sorted(edges)
            closed = closed.union(frontier)
            for index, edge in reversed(list(enumerate(frontier))):
                new = [other for other in neighbours_of(tables, edge) if other > first and other not in closed]
                stack.append(([*edges, edge], frontier[index + 1 :] + new, closed))
