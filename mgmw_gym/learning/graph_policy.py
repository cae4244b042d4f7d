"""A Stable-Baselines3 policy that is a graph network, for `observation="graph"` and `action="weights"`.

Saved models name the class by this module, so it must stay here.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from mgmw_gym._support.checks import InputError, show, whole
from mgmw_gym.envs.observations.graph import PAIR_FEATURES
from mgmw_gym.schedulers.learned.observed import FEATURE_NAMES, HAS_PACKETS

_DEFAULT_LOG_STD = -3.0  # the logarithm of the actions' initial standard deviation
_COMMON_NOISE = 0.3  # with `use_sde`, the size of the noise that all edges share, beside their features' differences
_VALUE_SCALE = 3.0  # the critic's output for an edge is multiplied by this, as returns are large


class GraphPolicy(MultiInputActorCriticPolicy):
    """A policy for PPO or A2C that reads only the graph observation, and so runs on networks of any size.

    All edges share one small neural network. In each round, an edge hears from the edges with packets that interfere
    with it, and tells conflicts from multiuser partners. The critic is a sum over the edges. Untrained, its action is
    0, which is max-weight. The algorithm passes the first three arguments itself. Give the others as `policy_kwargs`.

    With the algorithm's `use_sde=True`, a copy's exploration noise is one random linear function of each edge's
    features for a whole rollout. That finds the slow effects of a policy, which noise that is new in each slot misses.

    Args:
        observation_space: That of an environment with `observation="graph"`. No wrapper may change the observations.
        action_space: That of `action="weights"`.
        lr_schedule: The learning rate, as a function of the share of training that remains.
        width: The number of units that each edge has in each layer.
        rounds: How many times the edges exchange messages.
        **settings: `log_std_init`, and the settings of the optimiser, as in `ActorCriticPolicy`.
    """

    suits_any_network = True

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        width: int = 32,
        rounds: int = 1,
        **settings: Any,
    ) -> None:
        mask = observation_space.get("mask") if isinstance(observation_space, spaces.Dict) else None
        if mask is None or action_space != spaces.Box(-1, 1, (2 * mask.shape[0],)):  # type: ignore[index]
            raise InputError(
                'GraphPolicy needs an environment with observation="graph" and action="weights". This one gives '
                f"{show(observation_space)} and takes {show(action_space)}."
            )
        for name in (it for it in ("net_arch", "activation_fn", "squash_output") if settings.get(it)):
            raise InputError(f"GraphPolicy takes no {name}. Its size is set by width and rounds.")
        self._size = {"width": whole("width", width), "rounds": whole("rounds", rounds, at_least=0)}
        super().__init__(observation_space, action_space, lr_schedule, **{"log_std_init": _DEFAULT_LOG_STD, **settings})

    def _build(self, lr_schedule: Schedule) -> None:
        width = self._size["width"]
        self.action_net = _GraphNetwork(**self._size)
        self.value_net: Any = nn.Sequential(nn.Linear(len(FEATURE_NAMES), width), nn.SiLU(), nn.Linear(width, 1))
        self.log_std = nn.Parameter(torch.full((2, 1), float(self.log_std_init)))  # of every edge's a, and of its b
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def reset_noise(self, n_envs: int = 1) -> None:
        """With `use_sde`, draw each copy's exploration anew. The second of each two gets the opposite of the first."""
        halves = torch.randn((n_envs + 1) // 2, 2, len(FEATURE_NAMES), device=self.device)
        self._noise = torch.stack([halves, -halves], 1).flatten(0, 1)[:n_envs]

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return the actions, values and log-probabilities for a batch of observations, as the algorithms ask."""
        distribution = self.get_distribution(obs)
        if self.use_sde and not deterministic:
            actions = distribution.mode() + (self.log_std.exp() * (self._noise @ _directions(obs))).flatten(1)
        else:
            actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the values of a batch of observations, and the log-probabilities and entropies of these actions."""
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> "_BusyEdgesGaussian":
        """Return the distribution of the actions for a batch of observations."""
        return _BusyEdgesGaussian(self.action_net(obs), self.log_std, obs["features"][..., HAS_PACKETS])

    def predict_values(self, obs: Any) -> Tensor:
        """Return the critic's values for a batch of observations, shape (batch, 1)."""
        rows, edges = obs["mask"].nonzero(as_tuple=True)
        values = _VALUE_SCALE * self.value_net(obs["features"][rows, edges])
        return values.new_zeros(len(obs["mask"]), 1).index_add(0, rows, values)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """Choose the action for one observation or a batch, of any size of network, and return it with `state`."""
        is_single = np.ndim(observation["mask"]) == 1
        obs = {
            key: torch.as_tensor(it[None] if is_single else it, device=self.device) for key, it in observation.items()
        }
        with torch.no_grad():
            actions = self.action_net(obs) if deterministic else self.get_distribution(obs).sample()
        return actions.clip(-1, 1).cpu().numpy()[0 if is_single else ...], state

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"net_arch": None, "activation_fn": None} | self._size


def _directions(obs: Mapping[str, Tensor]) -> Tensor:
    """Return how each edge's features differ from the busy edges' mean, shape (batch, features, edges).

    Each edge's column has length 1, so its noise in one slot has the same distribution as without `use_sde`.
    """
    features, is_busy = obs["features"], obs["features"][..., HAS_PACKETS, None]
    differences = features - (features * is_busy).sum(1, keepdim=True) / is_busy.sum(1, keepdim=True).clip(1)
    differences[..., HAS_PACKETS] = _COMMON_NOISE
    return nn.functional.normalize(differences, dim=-1).transpose(1, 2)


class _BusyEdgesGaussian(DiagGaussianDistribution):
    """Independent normal actions. Those of edges without packets have no effect, so they count in no probability."""

    def __init__(self, means: Tensor, log_std: Tensor, has_packets: Tensor) -> None:
        super().__init__(means.shape[1])
        deviations, self._counts = log_std.exp().expand(2, has_packets.shape[1]).flatten(), has_packets.repeat(1, 2)
        self.distribution = torch.distributions.Normal(means, deviations, validate_args=False)

    def log_prob(self, actions: Tensor) -> Tensor:
        return (self.distribution.log_prob(actions) * self._counts).sum(1)

    def entropy(self) -> Tensor:
        return (self.distribution.entropy() * self._counts).sum(1)


class _Graph(NamedTuple):
    """The edges with packets in a whole batch, as one graph. Each pair is there in both directions."""

    places: Tensor  # (busy,) each one's number among all the batch's edges
    features: Tensor  # (busy, features)
    hearers: Tensor  # (pairs,) positions in `places`
    speakers: Tensor
    pair_features: Tensor  # (pairs, 4), with the hearer as the first edge


def _busy_graph(obs: Mapping[str, Tensor]) -> _Graph:
    features, pair_features = obs["features"].flatten(0, 1), obs["pair_features"]
    if (obs["mask"][:, 0] != 1).any():  # VecNormalize keeps the observation space, so only the values reveal it
        raise InputError("GraphPolicy needs the observations as they are. Under VecNormalize, give norm_obs=False.")
    is_busy = features[:, HAS_PACKETS] > 0
    rows, pairs = (pair_features[..., 0] + pair_features[..., 1]).nonzero(as_tuple=True)
    ends = obs["pairs"][rows, pairs].long() + obs["mask"].shape[1] * rows[:, None]
    (kept,) = is_busy[ends].all(1).nonzero(as_tuple=True)
    first, second = (is_busy.cumsum(0) - 1)[ends[kept]].T
    forwards, (places,) = pair_features[rows[kept], pairs[kept]], is_busy.nonzero(as_tuple=True)
    both_ways = torch.cat([forwards, forwards[:, [0, 1, 3, 2]]])
    return _Graph(places, features[places], torch.cat([first, second]), torch.cat([second, first]), both_ways)


class _Round(nn.Module):
    """Each edge hears the mean of its neighbours' messages, each made from the units of both ends and the pair."""

    def __init__(self, width: int) -> None:
        super().__init__()
        size = (width + 1) // 2
        self.hearer, self.speaker = nn.Linear(width, size), nn.Linear(width, size, bias=False)
        self.pair, self.update = nn.Linear(len(PAIR_FEATURES), size, bias=False), nn.Linear(width + size, width)

    def forward(self, units: Tensor, graph: _Graph) -> Tensor:
        ends = self.hearer(units).index_select(0, graph.hearers) + self.speaker(units).index_select(0, graph.speakers)
        messages = (ends + self.pair(graph.pair_features)).relu()
        heard = messages.new_zeros(len(units), messages.shape[1]).index_add(0, graph.hearers, messages)
        counts = torch.bincount(graph.hearers, minlength=len(units))[:, None]
        return units + nn.functional.silu(self.update(torch.cat([units, heard / (1 + counts)], 1)))


class _GraphNetwork(nn.Module):
    """Maps a batch of observations to the mean actions. Those of edges without packets are 0."""

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.Linear(len(FEATURE_NAMES), width), nn.SiLU())
        self.rounds = nn.ModuleList(_Round(width) for _ in range(rounds))
        self.last = nn.Sequential(nn.Linear(width, width), nn.SiLU(), output := nn.Linear(width, 2))
        nn.init.zeros_(output.weight)
        nn.init.zeros_(output.bias)

    def forward(self, obs: Mapping[str, Tensor]) -> Tensor:
        graph = _busy_graph(obs)
        units = self.first(graph.features)
        for each in self.rounds:
            units = each(units, graph)
        actions = units.new_zeros(obs["mask"].numel(), 2).index_copy(0, graph.places, self.last(units))
        return actions.view(*obs["mask"].shape, 2).transpose(1, 2).flatten(1)
