"""The clique relaxation of the load LP, which gives a lower bound on the load.

Each link gets an amount of time. Links that have an edge in the same clique must take turns, so the sum of their times,
the clique's *busy time*, must fit into the schedule. The relaxation minimises the greatest busy time. It ignores that
all cliques must follow one timetable, so at fixed rates its answer is never above the load.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.highs import solve
from mgmw_gym.model import Feature, Network
from mgmw_gym.model.cliques import covering_cliques, is_node_exclusive, representative_rates, triangles
from mgmw_gym.theory.stability_region.column_generation import new_growing_lp

# Among the optimal solutions, a timetable is easiest to find for those that leave each clique some idle time and use
# few multiuser links. A second LP prefers those.
_SPARE = 0.1  # idle time is rewarded up to this share of the schedule's length
_LINK_COST = 0.05  # the cost of a unit of time on a multiuser link, where a unit of idle time earns 1


class RelaxedSolution(NamedTuple):
    length: float  # of the schedule: no clique is busy for longer
    times: Floats  # (links,) how long each link sends
    prices: Floats  # (edges,) from the dual solution


class Relaxation:
    """The clique relaxation for one network.

    Attributes:
        cliques: Sparse, (cliques, edges): 1 where a clique contains an edge. By default, `covering_cliques`.
        link_edges: Sparse, (links, edges): 1 where a link contains an edge.
        link_cliques: Sparse, (links, cliques): 1 where a link has an edge in a clique.
        link_shares: Sparse, (links, edges): the share of its capacity at which an edge sends in a link.
        member_rates: The `representative_rates`, but all 0 in a link whose point leaves an edge silent.
    """

    def __init__(self, network: Network, cliques: Any = None) -> None:
        from scipy import sparse

        tables, self._capacities = network.compiled.tables, network.capacities
        rates = representative_rates(network)
        all_edges_send = np.minimum.reduceat(rates, tables.link_start[:-1]) > 0
        self.member_rates = rates * np.repeat(all_edges_send, np.diff(tables.link_start))
        layout = tables.member_edges, tables.link_start
        self.cliques = (covering_cliques(network) if cliques is None else cliques).astype(float)
        self.link_edges = sparse.csr_array((np.ones(len(tables.member_edges)), *layout))
        self.link_cliques = sparse.csr_array(self.link_edges @ self.cliques.T).sign()
        self.link_shares = sparse.csr_array((self.member_rates / self._capacities[tables.member_edges], *layout))
        # (links, cliques) the change in busy time if a link sends for one unit of time in place of its single edges
        self._changes = sparse.csr_array(self.link_cliques - self.link_shares @ self.cliques.T)

    def solve(self, demand: Floats, taken: Floats | float = 0.0, length: float = 0.0) -> RelaxedSolution:
        """Return the link times that serve the demand in the shortest schedule, but no shorter than `length`.

        `taken`, with shape (cliques,), is the time for which each clique is already busy.
        """
        from scipy import sparse

        times_alone = demand / self._capacities
        busy_times = self.cliques @ times_alone + taken
        # A link is useful if it lowers some clique's busy time and all its edges have demand.
        lowers_some = (self._changes < -1e-12).sum(axis=1) > 0
        useful = np.flatnonzero(lowers_some & (self.link_shares @ (times_alone == 0) == 0))
        times, duals = np.zeros(self.link_cliques.shape[0]), np.zeros(len(busy_times) + len(times_alone))
        if useful.size:
            matrix = sparse.hstack([self._changes[useful], self.link_shares[useful]], format="csr")
            length, times[useful], duals = _minimise_length(matrix, busy_times, times_alone, length)
        else:
            length, duals[busy_times.argmax()] = max(length, busy_times.max()), 1
        rest = times_alone - times @ self.link_shares
        times[: len(times_alone)] = np.where(rest > 1e-12 * times_alone, rest, 0)
        prices = np.maximum(self.cliques.T @ duals[: len(busy_times)] - duals[len(busy_times) :], 0) / self._capacities
        return RelaxedSolution(length, times, prices * (demand > 0))


@functools.lru_cache(maxsize=8)
def mesh_relaxation(network: Network) -> Relaxation | None:
    """Return the relaxation with all cliques, if interference is node-exclusive and the rates are fixed.

    On real meshes its length is nearly always the load. Without multiuser links it is never below 4/5 of the load.
    """
    from scipy import sparse

    if network.has_regions or Feature.CONFLICTS not in network.features or not is_node_exclusive(network):
        return None
    return Relaxation(network, sparse.vstack([covering_cliques(network), triangles(network)], format="csr"))


def _minimise_length(
    matrix: Any, busy_times: Floats, times_alone: Floats, least: float
) -> tuple[float, Floats, Floats]:
    """Minimise the length t ≥ `least`, subject to times @ matrix ≤ (t − busy_times, times_alone).

    The first constraints are one for each clique. The others, one for each edge, keep an edge from getting more than
    its demand. A node with many edges has far more multiuser links than it can use, so a link is added to the LP only
    when its reduced cost is negative.

    Returns:
        t, the time of each link (a row of `matrix`), and the dual solution.
    """
    limits, cliques = np.concatenate([-busy_times, times_alone]), np.arange(len(busy_times))
    highs = new_growing_lp(np.full(len(limits), -np.inf), limits)
    ones, first = np.ones(len(cliques)), 1 + len(cliques)  # the columns are t, each clique's spare time, and the links
    highs.addCol(1.0, least, np.inf, len(cliques), cliques, -ones)
    highs.addCols(len(cliques), -ones, 0 * ones, 0 * ones, len(cliques), cliques, cliques, ones)
    not_in_lp, in_lp = np.random.default_rng(0).permutation(matrix.shape[0]), list[int]()

    def minimise(link_cost: float) -> tuple[Floats, Floats]:
        nonlocal not_in_lp
        highs.changeColsCost(len(in_lp), first + np.arange(len(in_lp)), np.full(len(in_lp), link_cost))
        while True:
            solve(highs)
            duals = -np.array(highs.getSolution().row_dual)
            entering = np.flatnonzero(link_cost + (matrix @ duals)[not_in_lp] < -1e-10)[: 2 * len(times_alone)]
            if not entering.size:
                return np.array(highs.getSolution().col_value), duals
            new, zeros = matrix[not_in_lp[entering]], np.zeros(len(entering))
            entries = new.nnz, new.indptr[:-1], new.indices, new.data
            highs.addCols(len(entering), zeros + link_cost, zeros, zeros + np.inf, *entries)
            in_lp.extend(not_in_lp[entering].tolist())
            not_in_lp = np.delete(not_in_lp, entering)

    values, duals = minimise(0.0)
    # Fix t at its optimum, and solve again for idle time in the cliques that would be busy for over half of it.
    highs.changeColBounds(0, values[0], values[0])
    highs.changeColsBounds(len(cliques), cliques + 1, 0 * ones, _SPARE * values[0] * (busy_times > values[0] / 2))
    values, _ = minimise(_LINK_COST)
    times = np.zeros(matrix.shape[0])
    times[in_lp] = np.maximum(values[first:], 0)
    return values[0], times, duals
