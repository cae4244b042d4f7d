"""The compiled part of the packing solver: it reduces a slot's problem, and solves each connected part of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym.pickers.exact.branching import Program, Tree, begin, end_column, new_program, new_tree, search
from mgmw_gym.pickers.exact.bundles import Pool, entries_of, fill, list_users, needed, new_pool, offer, remove, shrink
from mgmw_gym.pickers.exact.elimination import Needs


class AttemptLimits(NamedTuple):
    """The limits of one attempt at solving the parts that are left."""

    joins: int  # the most pairs of bundles that one merge may join; -1 for no merges
    area: int  # the greatest product of a part's numbers of resources and bundles
    steps: int  # the most steps of branch and bound in one part


_JOINS, _AREA, _STEPS = 0, 1, 2  # the columns of `Solver.attempts`, in the order of the fields of `AttemptLimits`


class Solver(NamedTuple):
    """All the arrays of the packing solver. The caller writes `weights`, and reads the offers in `pool`."""

    needs: Needs
    weights: Floats  # (links,)
    pool: Pool
    program: Program
    tree: Tree
    part: Indices  # (resources,) the resource of each row
    columns: Indices  # the bundle of each column after the slacks; scratch for `fill`
    in_incumbent: NDArray[np.bool_]  # (bundles,) whether a bundle that is left is in the best packing found so far
    attempts: NDArray[np.int64]  # an `AttemptLimits` in each row
    spent: NDArray[np.int64]  # (1,) steps of branch and bound, in all slots


def new_packing_solver(needs: Needs, attempts: Sequence[AttemptLimits]) -> Solver:
    """Return a solver with arrays of its own, which makes these attempts in turn."""
    pool = new_pool(needs)
    program = new_program(len(pool.resources), len(pool.bundles), len(pool.entries))
    part, columns = np.zeros(len(pool.resources), np.uint32), np.zeros(len(pool.bundles) + pool.links, np.uint32)
    weights, in_incumbent = np.zeros(len(needs.rivalries)), np.zeros(len(pool.bundles), bool)
    tree, limits, spent = new_tree(program), np.array(attempts, np.int64), np.zeros(1, np.int64)
    return Solver(needs, weights, pool, program, tree, part, columns, in_incumbent, limits, spent)


def solve(solver: Solver) -> int:
    """Fill the pool's offers. Returns how many parts it gave up on; their bundles are the ones left in the pool."""
    fill(solver.pool, solver.needs, solver.weights, solver.columns)
    left = 0
    for attempt in solver.attempts:
        shrink(solver.pool, attempt[_JOINS])
        left = _solve_parts(solver, attempt[_AREA], attempt[_STEPS])
        if not left:
            break
    return left


@outline
def _solve_parts(solver: Solver, most_area: int, most_steps: int) -> int:
    """Solve each connected part that is within the limits, and return how many parts remain unsolved."""
    pool, left = solver.pool, 0
    seen = pool.counts[0].marks = pool.counts[0].marks + 1
    for index in range(len(pool.resources)):
        if (pool.resources[index].mark < seen) & (pool.resources[index].users > 0):
            size, count = _collect_part(solver, index, seen)
            columns = solver.columns[:count]
            for place in columns:
                solver.in_incumbent[place] = count == 1
            fits = size <= len(solver.program.basis) and size * count <= most_area
            if count > 1 and not (fits and _search_part(solver, size, columns, most_steps)):
                left += 1
                continue
            for place in columns:
                if solver.in_incumbent[place]:
                    offer(pool, pool.bundles[place].origin)
                remove(pool, pool.bundles[place])
    return left


@inline
def _collect_part(solver: Solver, start: int, seen: int) -> tuple[int, int]:
    """List the connected part of the resource `start`, and return its numbers of resources and of bundles.

    The resources go to `solver.part` and the bundles to `solver.columns`. Each resource is marked `seen` plus its row.
    """
    pool, part = solver.pool, solver.part
    part[0], pool.resources[start].mark = start, seen
    row, size, count = 0, 1, 0
    while row < size:
        for place in pool.listed[: list_users(pool, pool.resources[part[row]])]:
            entries = entries_of(pool.bundles[place])
            solver.columns[count] = place
            count += pool.entries[pool.bundles[place].start].resource == part[row]
            for entry in entries:
                if needed(pool, entry).mark < seen:
                    part[size], needed(pool, entry).mark = pool.entries[entry].resource, seen + size
                    size += 1
        row += 1
    pool.counts[0].marks = max(pool.counts[0].marks, seen + size)
    return size, count


@inline
def _search_part(solver: Solver, size: int, columns: Indices, most_steps: int) -> bool:
    """Record the best packing found in `in_incumbent`, and return whether it is proven to be the heaviest."""
    pool, program = solver.pool, solver.program
    heaviest, granularity, end, seen = 0.0, np.inf, size, pool.resources[solver.part[0]].mark
    for place in columns:
        weight = pool.bundles[place].weight
        heaviest, granularity = max(heaviest, weight), min(granularity, _lowest_bit(weight))
    begin(program, size)
    for index, place in enumerate(columns):
        for entry in entries_of(pool.bundles[place]):
            program.rows[end], end = needed(pool, entry).mark - seen, end + 1
        end_column(program, size + index, end, pool.bundles[place].weight / heaviest)
    chosen, steps = search(program, solver.tree, size, size + len(columns), granularity / heaviest, most_steps)
    solver.spent[0] += most_steps - max(steps, 0)
    for column in solver.tree.best[:chosen]:
        solver.in_incumbent[columns[column - size]] = True
    return steps >= 0


@inline
def _lowest_bit(weight: float) -> float:
    """Return the greatest power of two of which `weight` is a whole multiple."""
    pattern = np.float64(weight).view(np.int64)
    return weight - np.int64(pattern & (pattern - 1)).view(np.float64) if pattern & (2**52 - 1) else weight


def steps_spent(plan: object) -> int:
    """Return the steps of branch and bound that all the solvers in a plan have taken so far.

    Unlike the time that they took, this is the same in every run.
    """
    if isinstance(plan, Solver):
        return int(plan.spent[0])
    return sum(map(steps_spent, plan)) if isinstance(plan, tuple) else 0
