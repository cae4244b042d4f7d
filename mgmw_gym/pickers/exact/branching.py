"""Branch and bound on a packing problem, and the simplex method that solves its linear relaxation, the `Program`.

A row is a resource and a column is a bundle. Where the solution of the relaxation is fractional, the search branches
on a pair of rows: either a column that needs one of them must need both, or no column may need both (Ryan and Foster,
1981). Each of the two cases closes the columns that it rules out.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, outline

_TOLERANCE = 1e-12  # weights whose relative difference is smaller count as equal
_LEAST_VALUE = 1e-4  # a smaller x counts as 0: it comes from the `_JITTER` of the rows' limits
_MOST_DEPTH = 200  # of the search tree; the search gives up where it would go deeper

# A branch on the rows `first` and `second`. `bound` is that of the relaxation before it, and `opened` the number of
# columns that were open then. `tried` is how many of its two cases have been started.
_BRANCH = np.dtype([("bound", "f8"), ("opened", "i8"), ("tried", "i8"), ("first", "u4"), ("second", "u4")])


class Tree(NamedTuple):
    """The state of the depth-first search."""

    path: Any  # the branches that lead to the present case
    holders: Indices  # (rows,) scratch: the column that uses each row, or 0
    trial: Indices  # (rows,) the columns of the packing that was last rounded from the relaxation
    best: Indices  # (rows,) the columns of the heaviest packing so far


def new_tree(program: Program) -> Tree:
    """Return a `Tree` with room for the largest problem that `program` can hold."""
    return Tree(np.zeros(_MOST_DEPTH, _BRANCH), *(np.zeros_like(program.basis) for _ in range(3)))


@inline
def search(program: Program, tree: Tree, size: int, columns: int, granularity: float, steps: int) -> tuple[int, int]:
    """Find the heaviest packing of a program with `size` rows, and write its columns to `tree.best`.

    Returns the number of those columns, and the steps that are left. If the steps are below 0 the search gave up, and
    the packing is only the best that it found. Every weight is a whole multiple of `granularity`, so a heavier packing
    is heavier by at least that.
    """
    for column in range(columns):
        program.order[column], program.is_open[column] = column, True
    opened, depth, to_beat, chosen = columns, 0, 0.0, 0
    while True:
        bound, steps = relax(program, size, opened, steps)
        weight, count = _round_to_packing(program, tree, size)
        if weight > to_beat:
            to_beat, chosen = max(weight * (1 + _TOLERANCE), (weight + granularity) * (1 - _TOLERANCE)), count
            for place in range(count):
                tree.best[place] = tree.trial[place]
        if bound > to_beat:
            if steps < 0 or depth == _MOST_DEPTH or not _choose_branch(program, tree, size, tree.path[depth]):
                return chosen, -1
            branch, depth = tree.path[depth], depth + 1
            opened = _close_by_reduced_cost(program, size, opened, bound - to_beat)
            branch.bound, branch.opened, branch.tried = bound, opened, 0
        while depth and (tree.path[depth - 1].tried == 2 or tree.path[depth - 1].bound <= to_beat):
            depth -= 1
        if not depth:
            return chosen, max(steps, 0)
        branch = tree.path[depth - 1]
        opened = _start_next_case(program, size, branch)
        steps -= branch.opened + size


@inline
def _round_to_packing(program: Program, tree: Tree, size: int) -> tuple[float, int]:
    """Round the relaxation to a packing in `tree.trial`, and return its weight and its number of columns.

    The columns of the basis are taken roughly by falling x, each if its rows are still free.
    """
    tree.holders[:size] = 0
    weight, count = 0.0, 0
    for least in (0.6, 0.4, _LEAST_VALUE):
        for place in range(size):
            column = program.basis[place]
            if program.values[place] > least and column >= size and not _holder(program, tree, column):
                for row_at in places_of(program, column):
                    tree.holders[program.rows[row_at]] = column
                tree.trial[count], count, weight = column, count + 1, weight + program.weights[column]
    return weight, count


@inline
def _holder(program: Program, tree: Tree, column: int) -> np.uint32:
    """Return a column of the trial packing that shares a row with `column`, or 0 if there is none."""
    holder = np.uint32(0)
    for row_at in places_of(program, column):
        holder = max(holder, tree.holders[program.rows[row_at]])
    return holder


@inline
def _choose_branch(program: Program, tree: Tree, size: int, branch: Any) -> bool:
    """Write to `branch` two rows such that one column in use needs both, and another needs just one.

    Heavy columns with evenly split x are preferred. Returns whether there are such rows.
    """
    tree.holders[:size] = 0
    most = 0.0
    for place in range(size):
        column = program.basis[place]
        if program.values[place] > _LEAST_VALUE and program.counted[place] > 0:
            for row_at in places_of(program, column):
                row = program.rows[row_at]
                if not tree.holders[row]:
                    tree.holders[row] = place + 1
                    continue
                rival = tree.holders[row] - 1
                for a, b in ((place, np.int64(rival)), (np.int64(rival), place)):
                    worth = min(program.values[a], program.values[b]) * min(program.counted[a], program.counted[b])
                    for second_at in places_of(program, program.basis[a]):
                        second = program.rows[second_at]
                        if worth > most and not _count_needed(program, program.basis[b], second, second):
                            most, branch.first, branch.second = worth, row, second
    return most > 0


@inline
def _count_needed(program: Program, column: int, first: int, second: int) -> int:
    """Return how many of a column's rows are `first` or `second`."""
    count = 0
    for row_at in places_of(program, column):
        row = program.rows[row_at]
        count += (row == first) | (row == second)
    return count


@inline
def _close_by_reduced_cost(program: Program, size: int, opened: int, gap: float) -> int:
    """Close the columns that cannot be in a better packing, and return the number of open columns.

    A packing that has a column weighs at most the bound plus that column's gain, if the gain is below 0. `gap` is the
    bound less the weight to beat.
    """
    for place in range(opened - 1, size - 1, -1):
        if gain_of(program, program.order[place]) <= -gap:
            opened = _close(program, place, opened)
    return opened


@inline
def _start_next_case(program: Program, size: int, branch: Any) -> int:
    """Start a branch's next case: first its two rows together, then apart. Returns the number of open columns."""
    branch.tried += 1
    opened = branch.opened
    for place in range(opened - 1, size - 1, -1):
        program.is_open[program.order[place]] = True
        if _count_needed(program, program.order[place], branch.first, branch.second) == branch.tried:
            opened = _close(program, place, opened)
    return opened


@inline
def _close(program: Program, place: int, opened: int) -> int:
    """Close the column at `place` in `program.order`, and return the new number of open columns."""
    order = program.order
    program.is_open[order[place]] = False
    order[place], order[opened - 1] = order[opened - 1], order[place]
    return opened - 1


# The linear relaxation of a packing problem, by the primal simplex method.
#
#     max weights · x   subject to   x ≥ 0,   and the x of the columns that need a row add up to at most 1
#
# A column's *gain* is its reduced cost: its weight less the prices of its rows. A column is *closed* by counting its
# weight as 0. That leaves every basis feasible, so each solve starts from the basis of the last one.
#
# HiGHS solves the same programs, but one call costs more than most whole slots do.

MOST_ROWS = 1_500  # the inverse of the basis then takes 18 MB
_LEAST_GAIN = 1e-13  # that a column needs to enter the basis, where the heaviest column weighs 1
_LEAST_PIVOT = 1e-7  # a smaller entry is not pivoted on, as that would magnify rounding errors
_ROUNDING = 1e-11  # smaller entries of a direction or of the inverse are treated as 0
_GIVE_UP_STEPS = 2**40  # more steps than any search has, so that counting them makes it give up
_BATCH = 256  # columns that are compared for one pivot
_JITTER = 1e-6  # the most that is added at random to a row's limit, to break ties on which the method can cycle


class Program(NamedTuple):
    """A linear program and the state of the simplex method on it.

    Column i, for i below the number of rows, is row i's slack. The arrays are reused for programs of any size up to
    their own, so only their beginnings are in use.
    """

    column_start: Indices  # (columns + 1,) where each column's run of `rows` starts
    rows: Indices
    # (columns, 3) a copy of each column's first three rows, padded with a row whose price is 0, so that `gain_of` can
    # read them without a test
    leading: Indices
    weights: Floats
    is_open: NDArray[np.bool_]
    order: Indices  # the open columns come first
    gaining: Indices  # columns that might enter
    basis: Indices  # (rows,)
    counted: Floats  # (rows,) the weights of the basis, as `prices` count them
    values: Floats  # (rows,) x of the basis
    prices: Floats  # (rows + 1,) the duals
    direction: Floats  # (rows,) the entering column in terms of the basis
    moved: Indices  # (rows,) where `direction` is not 0
    limits: Floats  # (rows,) the right-hand sides: 1, slightly perturbed
    inverse: Floats  # of the basis, column by column


def new_program(rows: int, columns: int, entries: int) -> Program:
    """Return a `Program` with room for this many rows (at most `MOST_ROWS`), columns and non-zero entries."""
    rows = min(rows, MOST_ROWS)
    columns += rows

    def indices(size: int) -> Indices:
        return np.zeros(size, np.uint32)

    return Program(
        column_start=indices(columns + 1),
        rows=indices(entries + rows + 2),
        leading=np.zeros((columns, 3), np.uint32),
        weights=np.zeros(columns),
        is_open=np.zeros(columns, bool),
        order=indices(columns),
        gaining=indices(columns),
        basis=indices(rows),
        counted=np.zeros(rows),
        values=np.zeros(rows),
        prices=np.zeros(rows + 1),
        direction=np.zeros(rows),
        moved=indices(rows),
        limits=1 + _JITTER * np.random.default_rng(0).random(rows),
        inverse=np.zeros(rows**2),
    )


@inline
def begin(program: Program, size: int) -> None:
    """Write the slacks of `size` rows, and make them the basis."""
    program.inverse[: size * size] = 0
    for row in range(size):
        program.rows[row] = program.basis[row] = row
        end_column(program, row, row + 1, 0.0)
        program.counted[row] = program.prices[row] = 0
        program.values[row], program.inverse[row * size + row] = program.limits[row], 1


@inline
def end_column(program: Program, column: int, end: int, weight: float) -> None:
    """Finish a column whose rows have been written to `program.rows`, up to `end`, and set its weight."""
    start = program.column_start[column]
    program.column_start[column + 1], program.weights[column] = end, weight
    for place in range(3):
        row = program.rows[np.uint64(start + place)]
        program.leading[column, place] = row if start + place < end else len(program.basis)


@inline
def places_of(program: Program, column: int | np.integer) -> range:
    """Return the indices in `program.rows` of a column's rows."""
    return range(program.column_start[column], program.column_start[column + 1])


@inline
def gain_of(program: Program, column: int | np.integer) -> float:
    """Return a column's gain: its weight less the prices of its rows."""
    prices, leading, weight = program.prices, program.leading, program.weights[column]
    gain = weight - prices[leading[column, 0]] - prices[leading[column, 1]] - prices[leading[column, 2]]
    for place in range(program.column_start[column] + np.uint32(3), program.column_start[column + np.uint32(1)]):
        gain -= prices[program.rows[place]]
    return gain


@outline
def relax(program: Program, size: int, opened: int, steps: int) -> tuple[float, int]:
    """Solve the relaxation on the first `opened` columns of `order`, as far as `steps` allows.

    Returns an upper bound on the weight of any packing of those columns, and the steps that are left.

    The bound holds for any prices, so no rounding in the pivots can make it false: a packing weighs the sum of all
    prices, plus the gains of its columns, among which are the slacks of the rows that it leaves free.
    """
    while True:
        _reprice(program, size)
        count, bound = 0, 0.0
        for column in program.order[:opened]:
            gain = gain_of(program, column)
            program.gaining[count] = column
            count, bound = count + (gain > _LEAST_GAIN), bound + max(gain, 0.0)
        steps -= opened
        if not count or steps < 0:
            for row in range(size):
                bound += program.prices[row]
            return bound, steps
        for start in range(0, count, _BATCH):
            steps = _improve(program, size, program.gaining[start : min(count, start + _BATCH)], steps)


@inline
def _reprice(program: Program, size: int) -> None:
    """Correct the prices so that each basic column has gain 0, after closing or opening columns, or rounding."""
    for place in range(size):
        column = program.basis[place]
        program.counted[place] = program.weights[column] * program.is_open[column]
        change = gain_of(program, column) - program.weights[column] + program.counted[place]
        for row in range(size if abs(change) > _LEAST_GAIN / 10 else 0):
            program.prices[row] += change * program.inverse[row * size + place]


@inline
def _improve(program: Program, size: int, columns: Indices, steps: int) -> int:
    """Pivot on the best of these columns, until none gains. Returns the steps left."""
    count = len(columns)
    while count and steps >= 0:
        kept, best, most = 0, np.uint32(0), _LEAST_GAIN
        for column in columns[:count]:
            gain = gain_of(program, column)
            columns[np.uint64(kept)] = column
            kept += gain > _LEAST_GAIN
            if gain > most:
                best, most = column, gain
        steps, count = steps - count, kept
        if count:
            steps -= _pivot(program, size, best, most)
    return steps


@inline
def _pivot(program: Program, size: int, column: int | np.integer, gain: float) -> int:
    """Bring a column into the basis, and return about how many steps that took."""
    direction, values, count = program.direction[:size], program.values, 0
    direction[:] = 0
    for entry in places_of(program, column):
        part = program.inverse[program.rows[entry] * size : (program.rows[entry] + 1) * size]
        for place in range(size):
            direction[place] += part[place]
    for place in range(size):
        program.moved[count] = place
        count += abs(direction[place]) > _ROUNDING
    moved, leaving, step = program.moved[:count], np.uint32(0), np.inf
    for place in moved:
        if direction[place] > _LEAST_PIVOT and values[place] < step * direction[place]:
            leaving, step = place, values[place] / direction[place]
    if step == np.inf:  # only rounding leads here
        return _GIVE_UP_STEPS
    for place in moved:
        values[place] = max(values[place] - step * direction[place], 0.0)
    values[leaving], program.basis[leaving], program.counted[leaving] = step, column, program.weights[column]
    steps = size
    for row in range(size):
        part = program.inverse[row * size : (row + 1) * size]
        if abs(part[leaving]) > _ROUNDING:
            share = part[leaving] / direction[leaving]
            for place in moved:
                part[place] -= share * direction[place]
            part[leaving] = share
            program.prices[row] += gain * share
            steps += count // 4
    return steps
