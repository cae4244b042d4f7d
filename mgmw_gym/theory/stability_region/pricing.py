"""Pricing for the load LP on networks where the exact picker is too slow.

Local search finds good allocations quickly. A branch and bound search with a limit on its steps can then prove an upper
bound on the value, prices · rates, of every allocation.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call, run
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model import Network
from mgmw_gym.model.conflicts.rates import set_capacities
from mgmw_gym.model.tables import Tables, Workspace, copy, edges_of
from mgmw_gym.pickers import pick_call
from mgmw_gym.pickers.local.search import local_picker, new_memory
from mgmw_gym.schedulers.weights import weigh_by_rate
from mgmw_gym.theory.stability_region.independent_sets import IndependentSets

MOST_LINKS = 512  # no proof is attempted if more links than this have a price above 0 on all their edges


class ChannelStates(NamedTuple):
    """The states that fading can put the network in, and how often each occurs."""

    capacities: Floats  # (states, edges)
    shares: Floats  # (states,) the share of time in each state
    snr: Floats | None = None  # (states, edges²) on an SINR network under fading


def steady_channel(network: Network) -> ChannelStates:
    """Return the single channel state of a network without fading."""
    return ChannelStates(np.array([network.capacities]), np.ones(1))


def average_over_states(decide: Call, rates: Floats, shares: Floats, mean: Floats) -> None:
    """Write to `mean` the `rates` that `decide` picks in each channel state, averaged with the states' shares."""
    mean[:] = 0
    for state in range(len(shares)):
        run(decide, state)
        for edge in range(len(mean)):
            mean[edge] += shares[state] * rates[edge]


class _Arrays(NamedTuple):
    """The input and the outputs of `_pick_in_each_state`."""

    prices: Floats  # (edges,)
    mean: Floats  # (edges,) the allocations, averaged over the channel states
    values: Floats  # (states,) prices · rates of each state's allocation
    weights: Floats  # (states, links) the links' weights at these prices


class LocalPricing:
    """Pricing by a local search in each channel state. Each search starts from that state's last allocation."""

    most_links = MOST_LINKS

    def __init__(self, network: Network, states: ChannelStates, effort: float) -> None:
        self.network, self.states, compiled, count = network, states, network.compiled, len(states.shares)
        edges, self._work = len(network.edges), compiled.workspace()
        self._arrays = _Arrays(
            prices=np.zeros(edges),
            mean=np.zeros(edges),
            values=np.zeros(count),
            weights=np.zeros((count, len(network.links))),
        )
        picker = local_picker(network, effort, new_memory(network, count))
        tables, work = compiled.tables, self._work
        tune = Call(set_capacities, tables, work, RowOfCopy(states.capacities))
        weigh_and_pick = tune + Call(weigh_by_rate, tables, work, self._arrays.prices) + pick_call(picker, tables, work)
        self._pick = Call(_pick_in_each_state, weigh_and_pick, work, states.shares, self._arrays)

    def column(self, prices: Floats) -> Floats:
        """Return an allocation with a high value at these prices, averaged over the states, with shape (edges,)."""
        self._arrays.prices[:] = prices
        self._pick()
        return self._arrays.mean.copy()

    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        """Return a column, a proven bound on the value of every column, and the steps that the proof took.

        The bound is infinite if the proof failed. Without fading, a successful proof also gives the best column.
        """
        column, tables = self.column(prices), self.network.compiled.tables
        links = np.flatnonzero(np.minimum.reduceat(prices[tables.member_edges], tables.link_start[:-1]) > 0)
        if len(links) > MOST_LINKS:
            return column, np.inf, 0
        graph, most, steps = IndependentSets(_conflicts(tables, links)), 0.0, 0
        for share, weights, value in zip(self.states.shares, self._arrays.weights, self._arrays.values, strict=True):
            found = graph.heaviest(weights[links], value, int(most_steps - steps))
            most, steps = most + share * found.most, steps + found.steps
            if found.most == np.inf:
                return column, np.inf, steps
        if len(self.states.shares) == 1 and found.vertices.size:
            column[:] = 0
            for link in links[found.vertices]:
                members = slice(*tables.link_start[link : link + 2])
                column[edges_of(tables, link)] = self._work.member_rates[members]
        return column, float(most), steps


def _conflicts(tables: Tables, links: np.ndarray) -> np.ndarray:
    """Return a matrix of booleans, with shape (links, links), that says which of these links conflict."""
    from scipy import sparse

    edges = len(tables.capacities)
    link_edges = sparse.csr_array((np.ones(len(tables.member_edges)), tables.member_edges, tables.link_start))[links]
    edge_conflicts = sparse.csr_array(
        (np.ones(len(tables.neighbours)), tables.neighbours, tables.neighbour_start), (edges, edges)
    )
    return ((link_edges @ edge_conflicts + link_edges) @ link_edges.T).toarray() > 0


def _pick_in_each_state(weigh_and_pick: Call, work: Workspace, shares: Floats, arrays: _Arrays) -> None:
    """Run the local search at `arrays.prices` in every channel state, and fill in the other fields of `arrays`."""
    arrays.mean[:] = 0
    for state in range(len(shares)):
        run(weigh_and_pick, state)
        copy(arrays.weights[state], work.weights)
        value = 0.0
        for edge in range(len(work.rates)):
            arrays.mean[edge] += shares[state] * work.rates[edge]
            value += arrays.prices[edge] * work.rates[edge]
        arrays.values[state] = value
