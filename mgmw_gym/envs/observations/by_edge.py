"""The observations that have a row for each edge, for graph networks."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym.envs.observations.base import LARGEST_LOG, LARGEST_SEEN, Observation, is_by_edge
from mgmw_gym.model import Feature, Network, check_features


class Edges(Observation):
    """log(1 + each value that is shown by edge). The capacities are among them even where nothing fades."""

    name, matrices = "edges", tuple[str, ...]()

    def __init__(self, network: Network, shown: Mapping[str, Floats], seen: Singles) -> None:
        super().__init__(network, shown, seen)
        self._nominal = {name: network.compiled.nominal[name] for name in ("capacities", *self.matrices)}
        self.arrays = [np.tile(values, (len(seen), 1)) for values in self._nominal.values()]
        found = {"queues": shown["queues"], **dict(zip(self._nominal, self.arrays, strict=True)), **shown}
        self._columns = [found[name] for name in (*filter(is_by_edge, found), *self.matrices)]
        edges = len(network.edges)
        self.space = spaces.Box(0, LARGEST_LOG, (edges, sum(it.shape[1] for it in self._columns) // edges), np.float32)

    def rows(self) -> Singles:
        columns = [rows.reshape(len(rows), self.space.shape[0], -1) for rows in self._columns]
        return np.log1p(np.minimum(np.concatenate(columns, axis=-1), LARGEST_SEEN).astype(np.float32))

    def reset(self, copy: int) -> None:
        for rows, values in zip(self.arrays, self._nominal.values(), strict=True):
            rows[copy] = values


class Gains(Edges):
    """The same, and then the edge's row of `network.snr`."""

    name, matrices = "gains", ("snr",)

    def __init__(self, network: Network, shown: Mapping[str, Floats], seen: Singles) -> None:
        check_features(network, 'observation="gains"', [Feature.GAINS], 'Use observation="edges".')
        super().__init__(network, shown, seen)
