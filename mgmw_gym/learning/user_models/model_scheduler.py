"""The scheduler that `as_scheduler` returns, and adapters that give functions and teams a model's `predict`."""

import contextlib
import copy
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from mgmw_gym._support.checks import Floats, InputError, flag, show
from mgmw_gym.envs.batch import Batch
from mgmw_gym.learning.user_models.batched_policy import batched_policy, stacked
from mgmw_gym.learning.user_models.multiagent import MultiAgentStack
from mgmw_gym.learning.user_models.wrapper_replay import WrapperStack
from mgmw_gym.model.scenario import Copies, Scenario
from mgmw_gym.model.tables import Workspace
from mgmw_gym.schedulers import costs
from mgmw_gym.schedulers.base import parameter_names, under_fading
from mgmw_gym.schedulers.batched import BatchedScheduler, Policy
from mgmw_gym.schedulers.memory import restart

_DRY_RUN_SLOTS = 48  # how many random states a new scheduler is tried on
_GLOBAL_RANDOM_LOCK = threading.Lock()  # held while a run has replaced the global random state
_OF_ITS_OWN_SCENARIO = ("max_edges", "max_pairs", "reward")  # settings that may not suit another
_TRAINING_ATTRIBUTES = ("env", "_vec_normalize_env", "_logger", "rollout_buffer", "replay_buffer")


class ModelScheduler(BatchedScheduler):
    """Calls a model as a scheduler: the queues go through its wrappers to the model, and its action becomes rates.

    If `may_batch`, a run on a scenario like its own takes the shorter way of `batched_policy`, beside other such runs.
    """

    def __init__(
        self, model: Any, stack: WrapperStack | MultiAgentStack, deterministic: bool, may_batch: bool = False
    ) -> None:
        self._model, self._deterministic = model, flag("deterministic", deterministic)
        self._parameters = parameter_names(model.predict)
        self.adopt(stack)
        has_state = self._dry_run()
        self._token = uuid.uuid4() if may_batch and deterministic and not has_state else None  # shared by its copies

    def adopt(self, stack: WrapperStack | MultiAgentStack) -> None:
        """Observe and act through this stack from now on."""
        self._stack, self._scenario, self._settings = stack, stack.batch.scenario, stack.batch.settings
        self.network, self.uses_ages, engine = self._scenario.network, "ages" in stack.batch.shown, stack.batch.engine
        self.picker = getattr(engine.action_mode, "picker", None)  # so that results can name it
        self.zero_action, self.knows_rates = engine.action_mode.zero_action(), engine.observation.reads_traffic
        self.call_cost = costs.MODEL_CALL + costs.AGENT_CALL * len(getattr(stack.env, "possible_agents", ()))
        self.call_cost += costs.GRAPH_EDGE * len(self.network.edges) * suits_any_network(self._model)

    def for_scenario(self, scenario: Scenario) -> "ModelScheduler":
        """A model that observes the arrival rates gets the scenario's, and a `GraphPolicy` gets its network too."""
        stack, settings = cast(WrapperStack, self._stack), self._settings
        if self._is_like_own(scenario):
            if not self.knows_rates or scenario.traffic == self._scenario.traffic:
                return self
        elif not suits_any_network(self._model):
            return self
        elif stack.is_memoryless:
            settings = {name: value for name, value in settings.items() if name not in _OF_ITS_OWN_SCENARIO}
        else:
            raise InputError("A GraphPolicy under wrappers runs only on its own network. Give it an env without them.")
        moved = copy.copy(self)
        moved.adopt(stack._replace(batch=Batch(1, 1, scenario, **settings)))
        return moved

    def batch_key(self, scenario: Scenario) -> Hashable | None:
        is_batched = self._token and self._is_like_own(scenario)
        return (self._token, self.network, *map(self._settings.get, ("max_edges", "max_pairs"))) if is_batched else None

    def _is_like_own(self, scenario: Scenario) -> bool:
        """Whether it differs from the model's own only in its traffic, its first queues and its staleness."""
        names = "network", "fading", "flows", "routing", "delivery", "buffer", "deadline"
        return all(getattr(scenario, name) == getattr(self._scenario, name) for name in names)

    def policy_in(self, copies: Copies, work: Workspace) -> Policy:
        normalisers = cast(WrapperStack, self._stack).frozen_layers()
        return batched_policy(self._model, normalisers, self._scenario, self._settings, copies, work)

    def reset(self, seed: int | None = None) -> None:
        """Start a new run, with fresh wrappers, no recurrent state, and random actions drawn from this seed."""
        self._seed, self._recurrent_state = seed or 0, None
        self._replay: Any = None
        self._random_state: Any = None

    def _dry_run(self) -> bool:
        """Try some random states, so that an unsupported wrapper raises its error here and not during a long sweep.

        Returns whether the model has a recurrent state.
        """
        generator, shown = np.random.default_rng(0), self._stack.batch.shown
        self.reset()
        for _ in range(_DRY_RUN_SLOTS):
            self(**{name: generator.exponential(3, rows.shape[1]) for name, rows in shown.items()})
        has_state = self._recurrent_state is not None
        self.reset()
        return has_state

    def __call__(
        self,
        queues: Any,
        capacities: Any = None,
        flow_queues: Any = None,
        *,
        ages: Any = None,
        flow_ages: Any = None,
        deadlines: Any = None,
        snr: Any = None,
    ) -> Floats:
        given = {"queues": self.network.compiled.vector("queues", queues), "capacities": capacities}
        given |= {"flow_queues": flow_queues, "ages": ages, "flow_ages": flow_ages, "deadlines": deadlines}
        given["snr"] = None if snr is None else np.ravel(snr)
        if missing := [name for name in self._stack.batch.shown if given[name] is None]:
            raise InputError(f"This model also observes {missing[0]}. Run it on a scenario like its own.")
        self._replay = self._replay or self._stack.new_replay(self._seed)
        replay: Any = self._replay
        options = {"state": self._recurrent_state, "episode_start": replay.episode_starts}
        options = {name: value for name, value in options.items() if name in self._parameters}
        options["deterministic"] = self._deterministic
        observation = replay.observe(given)
        options |= {"action_masks": replay.masks()} if "action_masks" in self._parameters else {}
        with contextlib.nullcontext() if self._deterministic else self._seeded_randomness():
            action, self._recurrent_state = self._model.predict(observation, **options)
        rates = replay.act(action)
        state = given[key := self.network.compiled.channel_key]
        if state is None or key in self._stack.batch.shown:
            return rates
        return under_fading(self.network, state, rates)  # which the model does not observe

    @contextlib.contextmanager
    def _seeded_randomness(self) -> Iterator[None]:
        """Use this run's random state inside the block, and restore the user's afterwards.

        Models draw from the global generators of torch and NumPy, and from their action space.
        """
        import torch

        def swap(state: Any) -> Any:
            old = torch.get_rng_state(), np.random.get_state(), self._model.action_space  # noqa: NPY002
            torch_state, numpy_state, action_space = state
            torch.set_rng_state(torch_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
            self._model.action_space = action_space
            return old

        if self._random_state is None:
            space = copy.deepcopy(self._model.action_space)
            space.seed(self._seed)
            numpy_state = np.random.RandomState(self._seed % 2**32).get_state()
            self._random_state = torch.Generator().manual_seed(self._seed).get_state(), numpy_state, space
        with _GLOBAL_RANDOM_LOCK:
            user_state = swap(self._random_state)
            try:
                yield
            finally:
                self._random_state = swap(user_state)

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts a new run, and holds nothing of the user's environment."""
        new_run = dict.fromkeys(("_replay", "_recurrent_state", "_random_state"))
        return vars(self) | new_run | {"_stack": self._stack.copy()}


def suits_any_network(model: Any) -> bool:
    """Whether this is a model with a `GraphPolicy`, or that policy itself."""
    return getattr(getattr(model, "policy", model), "suits_any_network", False) is True


def without_training_state(model: Any) -> Any:
    """Return a shallow copy of the model without its environment, logger and buffers.

    Only training needs those, and they are large or hold open files.
    """
    model = copy.copy(model)
    for name in set(_TRAINING_ATTRIBUTES) & set(vars(model)):
        setattr(model, name, None)
    return model


class FunctionPredictor:
    """Wraps a function from an observation to an action. If it has a `reset()`, that is called as each run starts."""

    action_space: spaces.Space[Any] = spaces.Discrete(1)  # a placeholder, which is never sampled

    def __init__(self, function: Callable[[Any], Any], takes_batches: bool = False) -> None:
        self._function, self._takes_batches = function, takes_batches

    def predict(self, observation: Any, deterministic: bool, episode_start: Any = None) -> tuple[Any, None]:
        """`episode_start` comes only with a single observation. Without it, this is a batch."""
        if episode_start is None:
            return self._function(observation), None
        if episode_start.any():
            restart(self._function)
        if not self._takes_batches:
            return self._function(observation), None
        if np.shape(actions := self._function(stacked([observation])))[:1] != (1,):
            raise InputError(f"With batched=True, the function returns an action for each row, not {show(actions)}.")
        return np.asarray(actions)[0], None


class MultiAgentPredictor:
    """Wraps one model that all agents share, or a dict with a model for each agent."""

    action_space: spaces.Space[Any] = spaces.Discrete(1)

    def __init__(self, models: Any, env: Any) -> None:
        agents = env.possible_agents
        if isinstance(models, Mapping) and set(models) != set(agents):
            raise InputError(f"Give a model for each of the agents {show(agents)}, not for {show(list(models))}.")
        groups = [([agent], models[agent]) for agent in agents] if isinstance(models, Mapping) else [(agents, models)]
        for agent, model in ((agent, model) for members, model in groups for agent in members):
            if (model.observation_space, model.action_space) != (env.observation_space(agent), env.action_space(agent)):
                raise InputError(
                    f"The model takes {show(model.observation_space)} and gives {show(model.action_space)}, which do "
                    f"not fit {agent}. Pass the parallel environment with the wrappers that it was trained under."
                )
        self._groups = [(members, without_training_state(model)) for members, model in groups]

    def predict(self, observation: Any, state: Any, episode_start: np.ndarray, deterministic: bool) -> tuple[Any, Any]:
        """Return a dict of the agents' actions, and a list of the models' recurrent states."""
        actions, states = dict[str, Any](), []
        for (members, model), old_state in zip(self._groups, state or [None] * len(self._groups), strict=True):
            rows, starts = np.stack([observation[agent] for agent in members]), episode_start[: len(members)]
            chosen, new_state = model.predict(rows, state=old_state, episode_start=starts, deterministic=deterministic)
            actions |= dict(zip(members, chosen, strict=True))
            states.append(new_state)
        return actions, states
