"""The action mode `action="routing"`."""

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.actions.bias import Biased
from mgmw_gym.model import Feature, Scenario
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Workspace
from mgmw_gym.schedulers import Scheduler
from mgmw_gym.schedulers.backpressure import (
    NodeQueues,
    ShortestPathBackpressure,
    hop_lengths,
    mean_rate,
    new_biased_backpressure,
)

_ROUTING_BIAS = 4.0  # the `bias` of the distances, and the most that an action adds, in mean rates


class Routed(Biased):
    """The action adds a bounded bias to each queue of shortest-path backpressure."""

    name, needs = "routing", frozenset({Feature.FREE_ROUTES})
    advice = "An action is flat. Turn a table with a row for each node into one with ravel()."

    def __init__(self, scenario: Scenario, copies: int, pick: str | None = None, effort: float | None = None) -> None:
        super().__init__(scenario, copies, pick, effort)
        self._graph, self._most = scenario.compiled.routing.graph, _ROUTING_BIAS * mean_rate(scenario)
        self._distances = self._graph.shortest_paths(_ROUTING_BIAS * hop_lengths(scenario, "rate")).distances
        self._scenario, self.space = scenario, spaces.Box(-1, 1, (self._distances.size,), np.float32)
        self.infos = {"destinations": np.full((copies, len(self.network.edges)), -1)}

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        biases, chosen, counted = self._distances.copy(), RowOfCopy(state.chosen), RowOfCopy(state.edge_queues)
        rule = new_biased_backpressure(self._graph, biases, backlog_aware=True)
        rule = rule._replace(queues=NodeQueues(RowOfCopy(state.queues), chosen))
        return (
            Call(_shift_biases, self._distances.ravel(), self._most, action, biases.ravel())
            + Call(rule.weigh, self.tables, work, counted)
            + self._pick(work)
            + Call(_note_destinations, chosen, counted, work.rates, RowOfCopy(self.infos["destinations"]))
        )

    def with_routes(self, rates: Floats) -> Floats:
        return rates[:, None] * (self.infos["destinations"][0, :, None] == np.arange(len(self._graph.destinations)))

    def zero_action(self) -> Scheduler:
        return ShortestPathBackpressure(self._scenario, _ROUTING_BIAS, backlog_aware=True, **self._picking)

    def reset(self, copy: int) -> None:
        super().reset(copy)
        self.infos["destinations"][copy] = -1


def _shift_biases(distances: Floats, most: float, action: Floats, biases: Floats) -> None:
    """Write each queue's bias: its distance, plus `most` × its entry of the action."""
    for queue in range(len(action)):
        biases[queue] = distances[queue] + most * min(max(action[queue], -1.0), 1.0)


def _note_destinations(chosen: Indices, counted: Floats, rates: Floats, destinations: NDArray[np.int64]) -> None:
    """Write the destination that each edge carries, or -1."""
    for edge in range(len(rates)):
        destinations[edge] = np.int64(chosen[edge]) if counted[edge] > 0 and rates[edge] > 0 else -1
