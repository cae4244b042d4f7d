"""Which candidate subsets to examine: all that matter, or a sample.

Only subsets whose edges are connected by conflicts matter. The parts of any other are candidates themselves, and its
LP's value is the greatest of theirs.
"""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from mgmw_gym.network.tables import Tables, links_of, neighbours_of
from mgmw_gym.theory.candidates import Candidate, block_candidates, blocks, join
from mgmw_gym.theory.lp import Solver

Group: TypeAlias = tuple[list[int], Iterable[Candidate]]  # edges, and candidates whose links cover exactly those

_MOST_EDGE_SETS = 100_000
_MOST_EDGES = 32  # in one set; its allocations are listed
_MOST_BLOCK_LINKS = 24
_SAMPLE_EDGES = 12


def every_group(tables: Tables, solver: Solver, deadline: float) -> Callable[[], Iterator[Group]] | None:
    """A function that runs through all that matter, or None if even listing them is out of reach."""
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

    def group(edges: list[int]) -> Group:
        parts = itertools.groupby(sorted(edges, key=block_of.__getitem__), block_of.__getitem__)
        return edges, map(join, itertools.product(*(choices[tuple(part)] for _, part in parts)))

    return lambda: map(group, sorted(sets, key=len))  # small witnesses are easier to read, and win a tie


def sampled_groups(tables: Tables, solver: Solver, count: int) -> Iterator[Group]:
    """Random candidates on short cycles and paths of conflicts, where greedy choices go wrong."""
    generator = np.random.default_rng(0)
    for _ in range(count):
        edges = random_patch(tables, generator)
        candidate = join(next(block_candidates(tables, block, solver, generator)) for block in blocks(tables, edges))
        if candidate.links:
            yield sorted(candidate.tying), [candidate]


def random_patch(tables: Tables, generator: np.random.Generator) -> list[int]:
    """A walk that avoids edges near its own past, apart from its start: it tends to close a cycle without chords."""
    path, shunned = [int(generator.integers(len(tables.capacities)))], set[int]()
    leaks = generator.choice([0, 0, 0.3])
    for _ in range(generator.integers(3, _SAMPLE_EDGES)):
        near = [edge for edge in neighbours_of(tables, path[-1]) if edge not in path]
        closing = set(neighbours_of(tables, path[0]))
        steps = [edge for edge in near if edge not in shunned and (len(path) != 2 or edge not in closing)]
        steps = near if generator.random() < leaks else steps
        if len(path) >= 3 and closing.intersection(steps) and generator.random() < 0.7:
            return sorted([*path, int(generator.choice(sorted(closing.intersection(steps))))])
        if not steps:
            break
        shunned.update(near if len(path) > 1 else ())
        path.append(int(generator.choice(steps)))
    return sorted(path)


def _connected_sets(tables: Tables) -> Iterator[list[int]]:
    """Each set once, grown from its first edge. Large sets come early, so that a hopeless case shows at once."""
    for first in range(len(tables.capacities)):
        stack = [([first], [edge for edge in neighbours_of(tables, first) if edge > first], {first})]
        while stack:
            edges, frontier, closed = stack.pop()
            yield sorted(edges)
            closed = closed.union(frontier)
            for index, edge in reversed(list(enumerate(frontier))):
                new = [other for other in neighbours_of(tables, edge) if other > first and other not in closed]
                stack.append(([*edges, edge], frontier[index + 1 :] + new, closed))
