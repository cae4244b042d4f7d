"""The action modes. Each has a space, a compiled call from an action to an allocation, and its inverse, `encode`."""

from abc import ABC, abstractmethod
from typing import Any, NoReturn

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices, InputError, one_of
from mgmw_gym._support.compile.calls import Call, run
from mgmw_gym._support.compile.jit import kernel
from mgmw_gym._support.compile.packed_arguments import COPY, RowOfCopy
from mgmw_gym.model import Scenario, SinrNetwork
from mgmw_gym.model.conflicts.rates import active_link
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Tables, Workspace, copy
from mgmw_gym.pickers import pick_call
from mgmw_gym.pickers.local.search import new_memory
from mgmw_gym.pickers.rate_models import rate_model_of
from mgmw_gym.schedulers.backpressure import (
    NodeQueues,
    distance_biases,
    hop_lengths,
    mean_rate,
    new_biased_backpressure,
    with_dynamic_routing,
)
from mgmw_gym.schedulers.weights import action_size, new_bias, weigh_by_rate, weigh_with_bias, weigh_with_priorities

MAX_ALLOCATIONS = 20_000  # the largest Discrete space of action="allocation"
_ROUTING_BIAS = 4.0  # in action="routing": the `bias` of the distances, and the most that an action adds, in mean rates


def _take_row(rows: Floats, rates: Floats, action: Floats) -> None:
    """Copy to `rates` the row of `rows` whose number is the action."""
    copy(rates, rows[int(action[0])])


def _admit_or_repair(first_fault: Call, repair: Call, index: int) -> bool:
    """Returns whether the rates of the copy with this index were infeasible, and had to be repaired."""
    if run(first_fault, index) < 0:
        return False
    run(repair, index)
    return True


def _weigh_requested_rates(tables: Tables, work: Workspace, action: Floats) -> None:
    """Weigh each link by the sum over its edges of (requested rate ÷ capacity) × (the link's rate ÷ capacity)."""
    for edge in range(len(action)):
        capacity = work.capacities[edge]
        work.edge_values[edge] = min(max(action[edge], 0.0), capacity) / (capacity * capacity) if capacity else 0.0
    weigh_by_rate(tables, work, work.edge_values)


def _shift_biases(distances: Floats, most: float, action: Floats, biases: Floats) -> None:
    """Write each queue's bias: its distance, plus `most` × its entry of the action."""
    for queue in range(len(action)):
        biases[queue] = distances[queue] + most * min(max(action[queue], -1.0), 1.0)


def _note_destinations(chosen: Indices, counted: Floats, rates: Floats, destinations: NDArray[np.int64]) -> None:
    """Write the destination that each edge carries, or -1."""
    for edge in range(len(rates)):
        destinations[edge] = np.int64(chosen[edge]) if counted[edge] > 0 and rates[edge] > 0 else -1


@kernel
def _mark_links(tables: Tables, rates: Floats, marks: Floats) -> None:
    """Set `marks` to 1 for each link that sends in the feasible allocation `rates`."""
    for edge in range(len(rates)):
        if rates[edge] > 0:
            marks[active_link(tables, rates, edge)] = 1


class Encoding(ABC):
    """The base class of the action modes: how an action stands for an allocation."""

    space: spaces.Space[Any]
    advice = "To turn a scheduler's rates into an action, use env.unwrapped.encode(rates)."  # for a wrong shape

    def __init__(self, scenario: Scenario) -> None:
        self.network, self.tables = scenario.network, scenario.network.compiled.tables
        self.model = rate_model_of(scenario.network)
        self.infos: dict[str, NDArray[Any]] = {}  # what it adds to the info dict, with a row for each copy

    @abstractmethod
    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        """The compiled call that writes a copy's allocation to `work.rates`. It returns whether it made a repair."""

    @abstractmethod
    def _encode(self, rates: Floats, capacities: Floats) -> Any:
        """Return the action for rates that are feasible at these capacities."""

    def encode(self, rates: Any, state: Floats | None, ignores_fading: bool = False) -> Any:
        """Return the action that applies these rates, or raise if they are infeasible.

        Under fading, `state` is the slot's channel state. Rates that are feasible without fading are converted to that
        state if `ignores_fading` is true, or if they are infeasible in it.
        """
        rates, work = self.network.compiled.vector("rates", rates), self.network.compiled.workspace(state)
        fault = self.model.why_infeasible(work, rates)
        if state is not None and (ignores_fading or fault) and self.network.is_feasible(rates):
            self.model.under_fading(work, rates)
        elif fault:
            raise InputError(f"These rates are infeasible: {fault}.")
        return self._encode(work.rates, work.capacities)

    def _greedy_pick(self, work: Workspace) -> Call:
        return pick_call(self.model.choose_picker("an action", pick="greedy").new_picker(), self.tables, work)

    def reset(self, copy: int) -> None:  # noqa: B027 (most encodings have no state)
        """Clear whatever the encoding remembers of this copy's earlier slots."""

    def masks(self, waiting: Floats) -> NDArray[np.bool_]:
        """Return which actions would serve a packet. `waiting`, shape (copies, edges), is positive where one can be."""
        raise InputError('Action masks exist only with action="allocation".')


class Allocation(Encoding):
    """action="allocation": the action is the number of a row of `network.allocations()`."""

    def __init__(self, scenario: Scenario, points: int = 5) -> None:
        super().__init__(scenario)
        self.rows = self.network.allocations(MAX_ALLOCATIONS, points)
        self.space = spaces.Discrete(len(self.rows))
        self._edge_sends = (self.rows > 0).T.astype(np.float32)
        self._has_fading = scenario.compiled.channel.varies

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        if self._has_fading:
            nominal_rates = np.zeros_like(work.rates)
            return Call(_take_row, self.rows, nominal_rates, action) + self.model.fading_call(work, nominal_rates)
        return Call(_take_row, self.rows, work.rates, action)

    def masks(self, waiting: Floats) -> NDArray[np.bool_]:
        useful = (waiting > 0).astype(np.float32) @ self._edge_sends > 0
        return useful | ~useful.any(axis=-1, keepdims=True)

    def _encode(self, rates: Floats, capacities: Floats) -> np.int64:
        if not (self._has_fading or self.network.has_regions or isinstance(self.network, SinrNetwork)):
            matches = np.flatnonzero((self.rows == rates).all(axis=1))
        elif isinstance(self.network, SinrNetwork):  # a further sender would lower the rates
            matches = np.flatnonzero(((self.rows > 0) == (rates > 0)).all(axis=1) | ~rates.any())
        else:  # the nearest of the rows in which these edges send
            rows = self.rows / self.network.capacities * capacities
            matches = np.flatnonzero((rows[:, rates > 0] > 0).all(axis=1))
            matches = matches[np.argsort(np.maximum(rates - rows[matches], 0).sum(axis=1), kind="stable")]
        if not matches.size:
            raise InputError(
                f"The rates {rates.tolist()} are not a row of allocations(): they leave a free edge idle or send "
                'below a link\'s rate. Use action="rates" for this scheduler.'
            )
        return matches[0]


class Rates(Encoding):
    """action="rates": the action is a rate for each edge. An infeasible one is repaired greedily."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        peaks = scenario.compiled.channel.peaks
        self.space = spaces.Box(np.float32(0), np.maximum(self.network.capacities, peaks).astype(np.float32))

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        pick = self._greedy_pick(work)
        repair = Call(_weigh_requested_rates, self.tables, work, action) + pick
        return Call(_admit_or_repair, self.model.feasibility_call(work, action), repair, COPY)

    def _encode(self, rates: Floats, capacities: Floats) -> NDArray[np.float32]:
        return rates.astype(np.float32)


class Priority(Encoding):
    """action="priority": the action scales each link's MGMW weight, and the greedy picker decides."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space = spaces.Box(-1, 1, (action_size(self.network.compiled.tables),), np.float32)

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        pick = self._greedy_pick(work)
        return Call(weigh_with_priorities, self.tables, work, RowOfCopy(state.edge_queues), action) + pick

    def _encode(self, rates: Floats, capacities: Floats) -> NDArray[np.float32]:
        if isinstance(self.network, SinrNetwork):
            raise InputError('Under SINR, priorities cannot force an allocation. Run a scheduler with action="rates".')
        action = np.zeros(self.space.shape or ())
        action[: len(self.network.links)] = -1
        _mark_links(self.network.compiled.tables, rates, action)
        return action.astype(np.float32)


class Biased(Encoding):
    """action="bias": the action adds a bounded bias to max-weight's weights, and the chosen picker decides."""

    _name = 'action="bias"'
    advice = "An action is a flat array, with two numbers for each edge."

    def __init__(self, scenario: Scenario, copies: int, pick: str | None, effort: float | None) -> None:
        super().__init__(scenario)
        self.picker, self._unused = self.model.choose_picker(self._name, pick=pick, effort=effort), scenario.unused
        self._memory = new_memory(self.network, copies) if self.picker.name == "local" else None
        self.space = spaces.Box(-1, 1, (2 * len(self.network.edges),), np.float32)

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        pick = pick_call(self.picker.new_picker(self._memory), self.tables, work)
        queues = RowOfCopy(state.edge_queues)
        return Call(weigh_with_bias, new_bias(self.network, self._unused), self.tables, work, queues, action) + pick

    def reset(self, copy: int) -> None:
        for rows in self._memory or ():
            rows[copy] = 0

    def _encode(self, rates: Floats, capacities: Floats) -> NoReturn:
        raise InputError('A bounded bias cannot force every allocation. Run a scheduler with action="rates".')


class Routed(Biased):
    """action="routing": the action adds a bounded bias to each queue of shortest-path backpressure."""

    _name = 'action="routing"'
    advice = "An action is flat. Turn a table with a row for each node into one with ravel()."

    def __init__(self, scenario: Scenario, copies: int, pick: str | None, effort: float | None) -> None:
        super().__init__(with_dynamic_routing(scenario, self._name), copies, pick, effort)
        self._graph, self._most = scenario.compiled.routing.graph, _ROUTING_BIAS * mean_rate(scenario)
        self._distances = distance_biases(self._graph, _ROUTING_BIAS * hop_lengths(scenario, "rate"))
        self.space = spaces.Box(-1, 1, (self._distances.size,), np.float32)
        self.infos = {"destinations": np.full((copies, len(self.network.edges)), -1)}

    def decision_call(self, work: Workspace, state: State, action: RowOfCopy) -> Call:
        biases, chosen, counted = self._distances.copy(), RowOfCopy(state.chosen), RowOfCopy(state.edge_queues)
        rule = new_biased_backpressure(self._graph, biases, backlog_aware=True)
        rule = rule._replace(queues=NodeQueues(RowOfCopy(state.queues), chosen))
        return (
            Call(_shift_biases, self._distances.ravel(), self._most, action, biases.ravel())
            + Call(rule.weigh, self.tables, work, counted)
            + pick_call(self.picker.new_picker(self._memory), self.tables, work)
            + Call(_note_destinations, chosen, counted, work.rates, RowOfCopy(self.infos["destinations"]))
        )

    def reset(self, copy: int) -> None:
        super().reset(copy)
        self.infos["destinations"][copy] = -1


def new_encoding(
    scenario: Scenario, copies: int, action: str, points: int | None, pick: str | None, effort: float | None
) -> Encoding:
    """Make the encoding of an action mode, for this many copies. See `LinkSchedulingEnv` for the settings."""
    one_of("action mode", action, ("allocation", "rates", "priority", "bias", "routing"))
    for setting, value in (("points", points), ("pick", pick), ("effort", effort)):
        modes = ("allocation",) if setting == "points" else ("bias", "routing")
        if value is not None and action not in modes:
            named = " or ".join(f'action="{mode}"' for mode in modes)
            raise InputError(f'The setting "{setting}" applies only to {named}. Leave it out.')
    if action == "allocation":
        return Allocation(scenario) if points is None else Allocation(scenario, points)
    if action in ("bias", "routing"):
        return (Biased if action == "bias" else Routed)(scenario, copies, pick, effort)
    return Rates(scenario) if action == "rates" else Priority(scenario)
