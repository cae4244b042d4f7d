"""The observations that hold all that the learned scheduler knows: `"features"`, and with the structure `"graph"`."""

import itertools
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, whole
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.observations.base import Observation
from mgmw_gym.model.cliques import representative_rates
from mgmw_gym.model.network import Network
from mgmw_gym.model.scenario import Copies, Scenario
from mgmw_gym.model.tables import neighbour_index
from mgmw_gym.schedulers.learned.observed import FEATURE_NAMES, HAS_PACKETS, LARGEST_FEATURE, EdgeFeatures

PAIR_FEATURES = ("conflict", "partner", "first_keeps", "second_keeps")
_PAIRS_PER_EDGE = 32  # the default `max_pairs` ÷ `max_edges`
_MOST_NUMBERS = 10**9  # in the observations of all copies together


class Features(Observation):
    """A row of named features for each edge. `schedulers.learned.observed` defines them."""

    name, reads_traffic, feature_names = "features", True, FEATURE_NAMES

    def __init__(self, scenario: Scenario, copies: Copies) -> None:
        super().__init__(scenario, copies)
        self._features, self._inputs = EdgeFeatures(scenario), copies.static_inputs
        self._new_array(first_row := self._first_row())
        self.space = spaces.Box(-LARGEST_FEATURE, LARGEST_FEATURE, first_row.shape, np.float32)

    def _first_row(self) -> Floats:
        return self._features.fixed_rows()

    def update_call(self) -> Call:
        return self._features.update_call(self.shown, self._inputs, RowOfCopy(self.arrays[0]))

    def recognises(self, rows: NDArray[Any]) -> bool:
        return bool(np.isin(rows[..., HAS_PACKETS], (0, 1)).all())


class Graph(Features):
    """The features, and each pair of edges that interfere. Rows of zeros pad them to `max_edges` and `max_pairs`."""

    name = "graph"

    def __init__(
        self, scenario: Scenario, copies: Copies, max_edges: int | None = None, max_pairs: int | None = None
    ) -> None:
        edges, (pairs, pair_features) = len(scenario.network.edges), _pairs_of(scenario.network)
        self._edges = size = edges if max_edges is None else whole("max_edges", max_edges)
        usual = len(pairs) if max_edges is None else min(size * (size - 1) // 2, _PAIRS_PER_EDGE * size)
        max_pairs = max(usual, 1) if max_pairs is None else whole("max_pairs", max_pairs)
        if len(pairs) > max_pairs:
            raise InputError(f"{len(pairs):,} pairs of edges interfere here, and max_pairs is {max_pairs:,}. Raise it.")
        if len(copies.state.queues) * (size * len(FEATURE_NAMES) + max_pairs * len(PAIR_FEATURES)) > _MOST_NUMBERS:
            raise InputError(f"max_edges and max_pairs give observations over the limit of {_MOST_NUMBERS:,} numbers.")
        super().__init__(scenario, copies)
        rest = {
            "pairs": (_padded(pairs, max_pairs), max(size - 1, 1)),
            "pair_features": (_padded(pair_features, max_pairs), 1),
            "mask": (np.arange(size) < edges, 1),
        }
        self._by_key = {"features": self.arrays[0]} | {key: self._new_array(row) for key, (row, _) in rest.items()}
        boxes = {key: spaces.Box(0, high, row.shape, np.float32) for key, (row, high) in rest.items()}
        self.space = spaces.Dict({"features": self.space, **boxes})

    def _first_row(self) -> Floats:
        return _padded(super()._first_row(), self._edges)

    def rows(self) -> dict[str, Any]:
        return {key: rows.copy() for key, rows in self._by_key.items()}

    def first(self) -> dict[str, Any]:
        return {key: rows[0].copy() for key, rows in self._by_key.items()}


def _padded(rows: Floats, count: int) -> Floats:
    return np.pad(rows, ((0, count - len(rows)), (0, 0)))


def _pairs_of(network: Network) -> tuple[Any, Floats]:
    """Return the positions of each two edges that interfere, the lower first, and their `PAIR_FEATURES`.

    An edge *keeps* the share of its capacity at which it can send beside the other. Under SINR, the pairs are those
    that harm each other most.
    """
    tables, keeps = network.compiled.tables, dict[tuple[int, int], float]()
    index = neighbour_index(tables)
    pairs = index[:, index[0] < index[1]].T
    if (losses := network.compiled.losses()) is not None:
        kept = 1 - losses[pairs, pairs[:, ::-1]].clip(0, 1)
        return pairs, np.column_stack([np.ones(len(pairs)), np.zeros(len(pairs)), kept])
    edges, shares = tables.member_edges, representative_rates(network) / network.capacities[tables.member_edges]
    for start, end in itertools.pairwise(tables.link_start[len(network.edges) :].tolist()):
        for own, other in itertools.permutations(range(start, end), 2):
            keeps[edges[own], edges[other]] = max(shares[own], keeps.get((edges[own], edges[other]), 0))
    rows = [(0, 1, keeps[a, b], keeps[b, a]) if (a, b) in keeps else (1, 0, 0, 0) for a, b in pairs.tolist()]
    return pairs, np.reshape(rows, (len(pairs), len(PAIR_FEATURES))).clip(0, 1)
