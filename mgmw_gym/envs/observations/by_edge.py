"""The observations that have a row for each edge, for graph networks."""

import numpy as np
from gymnasium import spaces

from mgmw_gym._support.checks import Singles
from mgmw_gym._support.compile.calls import Call, in_sequence
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.observations.base import LARGEST_LOG, LARGEST_SEEN, Observation, is_by_edge, write_values
from mgmw_gym.model import Feature, check_features
from mgmw_gym.model.scenario import Copies, Scenario


class Edges(Observation):
    """log(1 + each value that is shown by edge). The capacities are among them even where nothing fades."""

    name, first_version, matrices = "edges", 0, tuple[str, ...]()

    def __init__(self, scenario: Scenario, copies: Copies) -> None:
        super().__init__(scenario, copies)
        nominal, edges = scenario.network.compiled.nominal, len(scenario.network.edges)
        first_rows = {"queues": np.zeros(edges)} | nominal | {name: rows[0] for name, rows in self.shown.items()}
        names = *filter(is_by_edge, first_rows), *self.matrices
        self._columns = {name: self._new_array(first_rows[name].clip(max=LARGEST_SEEN)) for name in names}
        width = sum(rows.shape[1] for rows in self.arrays) // edges
        self.space = spaces.Box(0, LARGEST_LOG, (edges, width), np.float32)

    def update_call(self) -> Call:
        changing = ((self.shown[name], rows) for name, rows in self._columns.items() if name in self.shown)
        return in_sequence(Call(write_values, RowOfCopy(values), RowOfCopy(rows), 0) for values, rows in changing)

    def rows(self) -> Singles:
        columns = [rows.reshape(*self._columns["queues"].shape, -1) for rows in self.arrays]
        return np.log1p(np.concatenate(columns, axis=-1))

    def first(self) -> Singles:
        return self.rows()[0]


class Gains(Edges):
    """The same, and then the edge's row of `network.snr`."""

    name, matrices = "gains", ("snr",)

    def __init__(self, scenario: Scenario, copies: Copies) -> None:
        check_features(scenario.network, 'observation="gains"', [Feature.GAINS], 'Use observation="edges".')
        super().__init__(scenario, copies)
