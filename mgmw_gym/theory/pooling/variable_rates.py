"""Local pooling for variable-rate MGMW (Theorems 4 and 5), by a random search over subsets and rate points.

MGMW uses the point of a rate region at which the queue vector is normal to the boundary. So the search is over queue
vectors. It chooses links that share no edge, and for each a *direction*: the proportions of its queues. It scales the
queues so that these links have equal weights, and examines the result if no other link is heavier.
"""

import time
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Network
from mgmw_gym.model.conflicts.rates import tables_at
from mgmw_gym.model.tables import edges_of, links_of
from mgmw_gym.pickers.exact.packing import SolverBudget
from mgmw_gym.theory.pooling.candidates import link_vectors, tied_at
from mgmw_gym.theory.pooling.factors import PoolingFactors, random_connected_edges
from mgmw_gym.theory.pooling.lp import Flags, PoolingSolution, Subnetwork, solve_pooling_lp
from mgmw_gym.theory.stability_region.conflict_pricing import TimedMaxWeight

Directions: TypeAlias = Mapping[int, Floats]  # for each link, the logarithm of queue × capacity on its edges

# Each edge of a link must get this share of its capacity. The infimum often lies on an axis, where it is not attained.
_LEAST_SHARE = 0.01
_MOST_SAMPLES, _SAMPLES_PER_EDGE = 1_500, 100  # the search makes at most the first, plus the second for each edge
_LEAST_LOG_SPREAD = -2.5  # the size of a random change is drawn log-uniformly between 10 to this power and 1
_MOST_COLUMNS = 60  # the rounds of column generation for one LP
_LEAST_GAIN = 1e-8  # column generation ends when no allocation's value exceeds 1 by this much


class VariableRateFactors(PoolingFactors):
    """The pooling factors of a network with rate regions.

    The mix μ may use any point of any region, so its allocations cannot be listed. Max-weight generates them as needed.
    """

    kinds = ("lower", "upper")

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._max_weight = TimedMaxWeight(network, SolverBudget())  # no limit, as only a few edges have weight

    def search(self, samples: int, deadline: float) -> None:
        """Examine random directions. Every third attempt instead makes a random change to those of a best witness."""
        generator = np.random.default_rng(0)
        best: dict[str, Directions] = {}
        for attempt in range(min(samples, _MOST_SAMPLES + _SAMPLES_PER_EDGE * len(self.network.edges))):
            if time.monotonic() > deadline:
                return
            kind = self.kinds[attempt % 2]
            spread = 10 ** generator.uniform(_LEAST_LOG_SPREAD, 0)
            if attempt % 3 == 2 and kind in best:
                directions = {link: old + generator.normal(0, spread, len(old)) for link, old in best[kind].items()}
            else:
                links = self._random_links(generator)
                directions = {link: generator.normal(0, spread**0.5, size) for link, size in links}
            before = dict(self.witnesses)
            self._examine_directions(directions)
            best |= {kind: directions for kind in self.kinds if self.witnesses[kind] is not before[kind]}

    def _random_links(self, generator: np.random.Generator) -> list[tuple[int, int]]:
        """Return (link, number of edges) for random links that share no edge and cover a connected set of edges."""
        tables, used, chosen = self.network.compiled.tables, set[int](), []
        edges = set(random_connected_edges(tables, generator))
        touching = {link for edge in edges for link in links_of(tables, edge)}
        within = sorted(link for link in touching if edges.issuperset(edges_of(tables, link)))
        for link in sorted(within, key=lambda link: generator.random() * len(edges_of(tables, link)) ** -2):
            if used.isdisjoint(own := edges_of(tables, link)):
                used.update(own)
                chosen.append((link, len(own)))
        return chosen

    def _examine_directions(self, directions: Directions) -> None:
        """Scale each link's queues so that it weighs 1, and examine the subset if these links are then the heaviest."""
        capacities, queues = self.network.capacities, np.zeros(len(self.network.edges))
        owned = {link: edges_of(self.network.compiled.tables, link) for link in directions}
        for link, edges in owned.items():
            queues[edges] = np.exp(directions[link]) / capacities[edges]
        tables = tables_at(self.network.compiled.tables, queues)
        for link, edges in owned.items():
            rates = link_vectors(tables, [link], edges)[0]
            if (rates < _LEAST_SHARE * capacities[edges]).any():
                return
            queues[edges] /= rates @ queues[edges]
        tables = tables_at(self.network.compiled.tables, queues)
        candidate = tied_at(tables, queues)
        if set(directions) <= set(candidate.links):
            self.examine(Subnetwork(tables, sorted(candidate.tying)), candidate)

    def _solve(
        self, kind: str, subnetwork: Subnetwork, columns: Sequence[int], payoffs: Floats, picks: Flags
    ) -> PoolingSolution | None:
        """Solve the pooling LP by column generation. Return None once its value cannot be the least so far."""
        rows, weights = subnetwork.allocations, np.zeros(len(self.network.edges))
        for _ in range(_MOST_COLUMNS):
            found = solve_pooling_lp(self.solver, rows, subnetwork.allocations[picks], payoffs)
            weights[subnetwork.edges] = payoffs @ found.prices
            best = self._max_weight(weights)[subnetwork.edges]
            worth = best @ weights[subnetwork.edges]
            if found.value / worth >= self._value_to_beat(kind):
                return None
            if worth < 1 + _LEAST_GAIN:
                break
            rows = np.vstack([rows, best])
        return found
