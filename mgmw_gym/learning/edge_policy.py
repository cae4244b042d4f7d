"""A Stable-Baselines3 policy for the bias action, with one small network for all edges.

Saved models name the class by this module, so it must stay here.
"""

from typing import Any, Unpack

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule

from mgmw_gym._migrations import admit_pickled_scenarios
from mgmw_gym._support.checks import Floats, InputError, show, warn
from mgmw_gym.envs.observations.base import LARGEST_LOG, LARGEST_SEEN
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.scenario import Copies
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers import BiasedMaxWeight
from mgmw_gym.schedulers.learned.features import fixed_features_of
from mgmw_gym.schedulers.learned.formulas import checked_weights, formula_of
from mgmw_gym.schedulers.learned.formulas.bias_action import (
    INPUTS,
    SOFTNESS,
    BiasAction,
    edge_feature_rows,
    new_edge_features,
    split_weights,
)
from mgmw_gym.schedulers.weights import new_bias

_PRECISION = 2e-6  # the relative error of a queue length that is recovered from an observation
_DEFAULT_LOG_STD = -3.0  # the logarithm of the actions' initial standard deviation

admit_pickled_scenarios()


class EdgePolicy(ActorCriticPolicy):
    """A policy for PPO or A2C with `action="bias"`, in which all edges share one small neural network.

    That actor is the bias-action formula of `BiasedMaxWeight`. The algorithm passes the first three arguments itself.
    Give the others as `policy_kwargs`.

    Args:
        observation_space: The environment's observation space. No wrapper may change the observations.
        action_space: The environment's action space: a box of shape (2 × edges,), from -1 to 1.
        lr_schedule: The learning rate, as a function of the share of training that remains.
        scenario: The environment's scenario, which is required. The proportions of its mean arrival rates are among the
            actor's inputs.
        weights: The `BiasedMaxWeight.SIZE` weights to start from, such as `BiasedMaxWeight(scenario).weights`. By
            default every action starts at 0. Its own shipped weights take the place of those of another formula.
        **settings: Other arguments of `ActorCriticPolicy`, except `use_sde`. `net_arch` must be a list, and applies to
            the critic alone.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        scenario: Scenario | None = None,
        weights: ArrayLike | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"EdgePolicy needs policy_kwargs={{'scenario': env.scenario}}, not {show(scenario)}.")
        observation_size = sum(rows.shape[1] for rows in Copies(scenario.compiled, 1).shown.values())
        if action_space != spaces.Box(-1, 1, (2 * len(scenario.network.edges),)) or observation_space not in [
            spaces.Box(0, high, (observation_size,)) for high in (LARGEST_LOG, LARGEST_SEEN)
        ]:
            raise InputError(
                'EdgePolicy needs an environment of its scenario with action="bias", and no wrapper that changes the '
                f"observations. This one gives {show(observation_space)} and takes {show(action_space)}."
            )
        if settings.get("use_sde") or isinstance(settings.get("net_arch"), dict):
            raise InputError(
                "EdgePolicy's actor is fixed: it takes no use_sde, and net_arch only as the critic's list."
            )
        self.scenario = scenario
        if weights is None:
            weights = BiasedMaxWeight.initial_weights(int(torch.randint(2**31, ())))
        self._initial_weights = weights
        settings.setdefault("log_std_init", _DEFAULT_LOG_STD)
        settings.setdefault("activation_fn", torch.nn.ReLU)
        settings |= {"features_extractor_class": _Inputs, "features_extractor_kwargs": {"scenario": scenario}}
        settings["net_arch"] = {"pi": [], "vf": settings.get("net_arch", [64, 64])}
        super().__init__(observation_space, action_space, lr_schedule, **settings)

    def scheduler(
        self, network: Network | Scenario | None = None, **picking: Unpack[PickerSettings]
    ) -> BiasedMaxWeight:
        """Turn the actor into a compiled scheduler, with its current weights and no exploration noise.

        Args:
            network: The network or scenario to run on. By default, the policy's own scenario.
            **picking: The picker's settings. If the environment had `pick` or `effort`, give the same here.

        Returns:
            A `BiasedMaxWeight` with a copy of the actor's weights.
        """
        scheduler = BiasedMaxWeight(network or self.scenario, self.actor.weights.detach().cpu().numpy(), **picking)
        scheduler.zero_action = BiasedMaxWeight(scheduler.network, np.zeros(BiasedMaxWeight.SIZE), **picking)
        return scheduler

    @property
    def actor(self) -> "EdgeActor":
        """The torch module that maps the edges' inputs to the mean action."""
        return self.action_net  # type: ignore[return-value]

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.action_net = EdgeActor(self.scenario, self._initial_weights)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"scenario": self.scenario, "net_arch": self.net_arch["vf"]}  # type: ignore[call-overload]


class _Inputs(BaseFeaturesExtractor):
    """Computes the actor's inputs from observations, as a tensor of shape (rows, edges × (INPUTS + 1)).

    An edge with packets gets its inputs followed by a 1. An edge whose queue is empty gets zeros.
    """

    def __init__(self, observation_space: spaces.Box, scenario: Scenario) -> None:
        super().__init__(observation_space, len(scenario.network.edges) * (INPUTS + 1))
        self._nominal = scenario.network.compiled.tables.capacities
        self._is_faded = scenario.compiled.channel.varies
        self._is_log = observation_space.high[0] == LARGEST_LOG
        self._fixed = fixed_features_of(scenario, scenario.unused)
        self._bias = new_bias(scenario.network, scenario.unused)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        observed = observations.cpu().numpy().astype(float)
        nominal, edges = self._nominal, len(self._nominal)
        if (observed < 0).any():  # VecNormalize keeps the observation space, so only the values reveal it
            raise InputError("EdgePolicy scales its own inputs, so remove the wrapper that changes the observations.")
        observed = np.expm1(observed) if self._is_log else observed
        slots = observed[:, :edges] / nominal
        # The inputs jump where a queue takes a whole number of slots to send, so remove rounding errors there.
        slots = np.where(abs(slots - slots.round()) < _PRECISION * slots, slots.round(), slots)
        capacities = observed[:, edges : 2 * edges].copy() if self._is_faded else np.tile(nominal, (len(observed), 1))
        features = np.zeros((len(observed), edges, INPUTS + 1), np.float32)
        edge_feature_rows(new_edge_features(self._fixed), self._bias, nominal, capacities, slots * nominal, features)
        return torch.from_numpy(features).flatten(1).to(observations.device)


class EdgeActor(torch.nn.Module):
    """The neural network of `BiasedMaxWeight`, as a torch module.

    The action for an edge with an empty queue has no effect, and its mean is 0.
    """

    fixed: torch.Tensor  # the inputs that are the same in every slot, with a row for each edge

    def __init__(self, scenario: Scenario, weights: ArrayLike) -> None:
        super().__init__()
        self.weights = torch.nn.Parameter(torch.tensor(_for_bias_action(weights, scenario), dtype=torch.float32))
        fixed = fixed_features_of(scenario, scenario.unused).inputs
        self.register_buffer("fixed", torch.tensor(fixed, dtype=torch.float32), persistent=False)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Return the mean actions, of shape (rows, 2 × edges): the bias a of every edge, and then b of every edge."""
        inputs = features.reshape(len(features), len(self.fixed), INPUTS + 1)
        rows, edges = inputs[..., INPUTS].nonzero(as_tuple=True)  # the edges that have packets
        first, offsets, last = split_weights(self.weights, self.fixed)
        units = inputs[rows, edges, :INPUTS] @ first + offsets.index_select(0, edges)
        outputs = units[:, :2] + units[:, 2:].relu() @ last.T  # the first two units are linear
        actions = features.new_zeros(len(features), len(self.fixed), 2)
        return actions.index_put((rows, edges), outputs / (SOFTNESS + outputs.abs())).transpose(1, 2).flatten(1)


def _for_bias_action(weights: ArrayLike, scenario: Scenario) -> Floats:
    """Return the weights if they are of the bias-action formula, and otherwise the shipped ones that are."""
    if (formula := formula_of(checked := checked_weights(weights))) is not BiasAction:
        if not any(np.array_equal(checked, formula(it).shipped()) for it in (scenario, scenario.network)):
            warn(
                f"These weights are of the {formula.name} formula, so a new EdgePolicy starts from its own shipped "
                "ones. A model that you load keeps what it has learnt."
            )
        return BiasAction(scenario).shipped()
    if len(checked) == BiasedMaxWeight.FULL_SIZE:
        raise InputError("These weights are for deadlines, buffers and delivery too, which EdgePolicy does not see.")
    return checked
