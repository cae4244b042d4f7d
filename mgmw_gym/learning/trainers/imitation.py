"""Pretraining before PPO: the actor imitates max-weight, on the states that max-weight visits and on long queues."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import kernel
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.learning.settings import Settings
from mgmw_gym.model import Scenario
from mgmw_gym.model.scenario import Copies
from mgmw_gym.model.tables import Tables, Workspace, members, neighbour_places
from mgmw_gym.schedulers.costs import decision_cost
from mgmw_gym.schedulers.learned.neural_policy import features_of
from mgmw_gym.schedulers.max_weight import affordable_max_weight
from mgmw_gym.schedulers.weights import weigh_by_rate

_MIN_STATES = 200  # the fewest slots of max-weight to record
_MAX_STATES = 20_000  # and the most
_RECORDING_SECONDS = 3.0  # between those limits, record as many as max-weight can decide in this time
_MARGIN = 0.25  # how soft the ranking loss is, in log weight: about the noise that PPO will add
_LEARNING_RATE = 3e-3  # at the start; it falls linearly towards 0
_BATCH_SIZE = 512  # states in each gradient step
_LABEL_SMOOTHING = 0.05  # in the loss for the allocation mode
_ACTION_PENALTY = 0.02  # the factor on the mean squared action, in the loss for the priority mode


class Demonstration(NamedTuple):
    """The states of a run under max-weight."""

    observations: Floats  # raw observations, a row for each slot
    queues: Floats  # the queues after service, a row for each slot


def record_max_weight(scenario: Scenario, seed: int) -> Demonstration:
    """Run max-weight on the scenario for a few seconds at most, and return the states that it visits."""
    teacher, delivery = affordable_max_weight(scenario.network), _delivery(scenario)
    env = LinkSchedulingEnv(scenario, action="rates", observation="raw")
    (observation, info), observations, queues = env.reset(seed=seed), [], []
    affordable_states = _RECORDING_SECONDS * 1e9 / decision_cost(teacher, scenario.network)
    for _ in range(int(np.clip(affordable_states, _MIN_STATES, _MAX_STATES))):
        observations.append(observation)
        rates = teacher(info["queues"], info.get("capacities"), delivery=delivery, snr=info.get("snr"))
        observation, _, _, _, info = env.step(rates)
        queues.append(info.get("flow_queues", info["queues"]))
    return Demonstration(np.array(observations, float), np.array(queues))


def _delivery(scenario: Scenario) -> Floats | None:
    return None if scenario.delivery is None else scenario.compiled.delivery


def imitate(
    actor: torch.nn.Module, scenario: Scenario, action_mode: ActionMode, visited: Floats, settings: Settings
) -> None:
    """Train the actor in place to choose what max-weight chooses. `visited` holds a demonstration's observations."""
    network, edges, is_faded = scenario.network, len(scenario.network.edges), scenario.compiled.channel.varies
    large = _large_states(visited, network.capacities, np.random.default_rng(settings.seed))
    observations = np.vstack([visited, large])
    features = torch.from_numpy(features_of(network, observations, is_faded))
    states = [(row[:edges], row[edges : 2 * edges] if is_faded else None) for row in observations]
    teacher = functools.partial(affordable_max_weight(network), delivery=_delivery(scenario))
    actions = np.array([action_mode.encode(teacher(queues, capacities), capacities) for queues, capacities in states])
    loss = _ranking_loss(scenario, states, actions) if actions.ndim == 2 else _choice_loss(actions)
    optimiser = torch.optim.Adam(actor.parameters())
    for step in range(settings.imitation):
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - step / settings.imitation)
        rows = torch.randint(len(features), (_BATCH_SIZE,))
        optimiser.zero_grad()
        loss(actor(features[rows]), rows).backward()
        optimiser.step()


def _large_states(observations: Floats, capacities: Floats, generator: np.random.Generator) -> Floats:
    """Return one observation with long queues for each given observation.

    About half have the given queues with a little noise, and the others random queues of a typical size. Each is then
    multiplied by a factor from 10 to 1,000.
    """
    count, edges = len(observations), len(capacities)
    typical = max((observations[:, :edges] * capacities).mean(), capacities.min() ** 2) / capacities
    shapes = generator.random((count, edges)) ** generator.uniform(0.3, 2, (count, 1)) * typical
    is_visited = generator.random((count, 1)) < 0.5
    large = observations.copy()
    factors = 10 ** generator.uniform(1, 3, (count, 1))
    large[:, :edges] = np.where(is_visited, observations[:, :edges] + 0.1 * shapes, shapes) * factors
    return large


# Maps the actor's outputs for some states, and the indices of those states, to the loss.
Loss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def _choice_loss(actions: np.ndarray) -> Loss:
    """Return the loss for the allocation mode: the cross-entropy with the allocation that max-weight chose."""
    targets = torch.from_numpy(actions)
    return lambda scores, rows: functional.cross_entropy(scores, targets[rows], label_smoothing=_LABEL_SMOOTHING)


def _ranking_loss(scenario: Scenario, states: list[tuple[Floats, Floats | None]], actions: np.ndarray) -> Loss:
    """Return the loss for the priority mode, which penalises links that are ranked in the wrong order.

    The greedy picker repeats max-weight's choice if each link that max-weight left out ranks below a chosen link that
    conflicts with it. Asking only for that leaves the priorities near 0 wherever MGMW is already right.
    """
    network, links = scenario.network, len(scenario.network.links)
    weights, rivals = np.zeros((len(states), links), np.float32), np.zeros((len(states), links), np.int64)
    blocker = np.zeros(len(network.edges), np.int64)
    edge_info = Copies(scenario.compiled, 1).new_workspace().edge_info
    for row, (queues, capacities) in enumerate(states):
        work = network.compiled.workspace(capacities)._replace(edge_info=edge_info)
        _find_rivals(network.compiled.tables, work, queues, actions[row], blocker, rivals[row])
        weights[row] = work.weights
    is_passed_over = torch.from_numpy((weights > 0) & (actions[:, :links] < 0))
    log_weights, rival = torch.from_numpy(np.log(weights + 1e-12)), torch.from_numpy(rivals)

    def loss(action: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        scores = log_weights[rows] + 2 * action[:, :links]
        ahead = functional.softplus(scores - scores.gather(1, rival[rows]), beta=1 / _MARGIN)
        return (ahead * is_passed_over[rows]).mean() + _ACTION_PENALTY * action.square().mean()

    return loss


@kernel
def _find_rivals(
    tables: Tables, work: Workspace, queues: Floats, action: Floats, blocker: np.ndarray, rivals: np.ndarray
) -> None:
    """Write to `rivals`, for each link, the heaviest chosen link that conflicts with it or shares an edge with it."""
    weigh_by_rate(tables, work, queues)
    work.edge_values[:] = -1
    for link in range(len(rivals)):
        for member in members(tables, link):
            edge = tables.member_edges[member]
            if action[link] > 0:
                work.edge_values[edge], blocker[edge] = work.weights[link], link
                for place in neighbour_places(tables, edge):
                    other = tables.neighbours[place]
                    if work.weights[link] > work.edge_values[other]:
                        work.edge_values[other], blocker[other] = work.weights[link], link
    for link in range(len(rivals)):
        heaviest, rivals[link] = -1.0, link
        for member in members(tables, link):
            edge = tables.member_edges[member]
            if work.edge_values[edge] > heaviest:
                heaviest, rivals[link] = work.edge_values[edge], blocker[edge]
