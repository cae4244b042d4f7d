"""What the single, vector and parallel environments share: a `Batch` of copies, and the base class `BatchedEnv`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, check_settings, has_labels, one_of, show, whole
from mgmw_gym._support.labels import in_order, split_labels
from mgmw_gym.envs.actions import ACTION_MODES, MODE_SETTINGS
from mgmw_gym.envs.engine import Engine
from mgmw_gym.envs.observations import OBSERVATION_SETTINGS, OBSERVATIONS
from mgmw_gym.envs.scaled_scenario import ScaledScenario, Vary
from mgmw_gym.io.loading import OPTIONS, Source, read_unscaled
from mgmw_gym.model import Network, Scenario

_MOST_QUEUES = 10**8  # in all copies together, which then take about 10 GB
_SETTINGS = ("scenario", "load", "action", "observation", "reward", "vary", "initial_queues", "render_mode")
_DEFAULTS = ({"observation": "log", "reward": "backlog"}, {"observation": "centred", "reward": "served"})  # by version


class Batch:
    """All the copies of an environment, and the engines that step them. A single environment is a batch of one.

    The main engine runs every copy that differs from the original scenario only in the settings of its traffic. Any
    other copy, such as one for which `vary` drew another network, gets a separate engine. After each step its results
    are copied to its rows in the main engine's arrays, so callers read only those. See `LinkSchedulingEnv` for the
    settings.

    Attributes:
        engine: The main engine. `io`, `state` and `shown` are its attributes of the same names.
        spaces: The observation space and the action space of one copy.
    """

    def __init__(
        self,
        copies: int,
        threads: int | None,
        scenario: Source | None = None,
        *,
        load: float | None = None,
        action: str = "allocation",
        observation: str | None = None,
        reward: Any = None,
        version: int | None = None,
        initial_queues: Any = None,
        vary: Vary | None = None,
        **options: Any,
    ) -> None:
        check_settings(options, (*_SETTINGS, "version", *MODE_SETTINGS, *OBSERVATION_SETTINGS, *OPTIONS))
        self.settings = _with_defaults(action, observation, reward, version)
        self.settings |= {name: options.pop(name) for name in MODE_SETTINGS | OBSERVATION_SETTINGS if name in options}
        if scenario is None:
            raise InputError('Name a scenario: scenario="star", the path of a file, or a Scenario.')
        base, own_load = read_unscaled(scenario, **options)
        if copies * (size := max(len(base.network.edges), len(base.compiled.routing.queue_edges))) > _MOST_QUEUES:
            raise InputError(f"{copies:,} copies of {size:,} queues are over the limit of {_MOST_QUEUES:,} in all.")
        scaled = ScaledScenario(base, base.traffic, own_load if load is None else load)
        self._set_main_engine(Engine(scaled, copies, threads, self.settings))
        self.spaces: tuple[Any, gym.Space[Any]] = self.engine.observation.space, self.engine.action_mode.space
        self.scaled_scenarios = [scaled] * copies  # what each copy runs in its current episode
        self.episodes = np.zeros(copies, np.int64)  # the number of episodes that each copy has begun
        self.episode_seeds = [0] * copies  # for each copy, a number that follows from its episode's random stream
        self.vary_functions: list[Vary | None] = [None] * copies
        self._defaults = [scaled] * copies  # what each copy runs when `vary` draws nothing
        self._requested_loads = [load] * copies  # as the user set them; None if not set
        self._separate_engines: dict[int, Engine] = {}  # by the index of the copy
        self._initial_queues = self._checked_queue_rule(initial_queues, None)
        self.set_vary(vary, range(copies))

    @property
    def scenario(self) -> Scenario:
        """The scenario of the first copy."""
        return self.scaled_scenarios[0].scenario

    @property
    def undrawn_scenario(self) -> Scenario:
        """The same, but for whatever `vary` has drawn."""
        return self._defaults[0].scenario

    def set_load(self, loads: Any, indices: Iterable[int], immediately: bool = True) -> None:
        """Give these copies one load, or one load each. If any load is invalid, none is set.

        Unless `immediately` is true, the change takes effect at each copy's next reset.
        """
        indices = list(indices)
        loads = in_order("load", loads, indices, "copy")
        loads = [loads] * len(indices) if np.ndim(loads) == 0 else list(loads)
        if len(loads) != len(indices):
            raise InputError(
                f"load must be one number, or one for each of the {len(indices)} copies, not {show(loads)}."
            )
        changes = []
        for index, load in zip(indices, loads, strict=True):
            default = self._defaults[index].at_load(load)
            changes.append((index, default, self.scaled_scenarios[index].at_load(load) if immediately else None))
        for index, default, scaled in changes:
            self._defaults[index], self._requested_loads[index] = default, default.target_load
            if scaled is not None:
                self.scaled_scenarios[index] = scaled
                engine, copy = self._engine_and_row(index)
                engine.try_set_traffic(copy, scaled)

    def set_vary(self, vary: Vary | Sequence[Vary | None] | None, indices: Iterable[int]) -> None:
        """Give these copies one function that draws their episodes, or one each. None removes it."""
        indices = list(indices)
        functions: Any = vary if isinstance(vary, list | tuple) else [vary] * len(indices)
        if len(functions) != len(indices) or not all(each is None or callable(each) for each in functions):
            raise InputError(
                f"vary must be a function of a NumPy generator, or one for each of the {len(indices)} copies, not "
                f"{show(vary)}."
            )
        for index, each in zip(indices, functions, strict=True):
            self.vary_functions[index] = each

    def take_options(self, options: Mapping[str, Any] | None, indices: Iterable[int]) -> Any:
        """Apply the options of `reset` to these copies, and return the `queue_rule` to reset them with."""
        for name in (options := options or {}):
            one_of("reset option", name, ("initial_queues", "load"))
        rule = self._checked_queue_rule(options.get("initial_queues"), self._initial_queues)
        if options.get("load") is not None:
            self.set_load(options["load"], indices, immediately=False)
        return rule

    def reset(self, index: int, generator: np.random.Generator, queue_rule: Any) -> None:
        """Start a new episode in one copy.

        `queue_rule` gives the initial queues: a vector, a function of `generator`, or None for the scenario's own.
        """
        scaled, vary = self._defaults[index], self.vary_functions[index]
        if vary:
            scaled = scaled.draw_episode(vary, generator, self._requested_loads[index])
            if isinstance(queue_rule, np.ndarray):  # which was checked against another network
                queue_rule = scaled.base.compiled.routing.queue_vector(queue_rule)
        if scaled is not self.scaled_scenarios[index]:
            self._switch_scenario(index, scaled)
        engine, copy = self._engine_and_row(index)
        engine.reset(copy, generator, queue_rule)
        self.episodes[index] += 1
        self.episode_seeds[index] = engine.state.stream.item(copy) >> 33
        if engine is not self.engine:
            self._copy_outputs(index)

    def step(self, actions: Any, shape: tuple[int, ...], target: Floats) -> None:
        """Check `actions`, which must have `shape`, put them in `target`, a view of `io.actions`, and step."""
        if type(actions) is not np.ndarray and has_labels(actions):
            actions = self._ordered_by_label(actions)
        try:
            if actions is None or (actions.shape if type(actions) is np.ndarray else np.shape(actions)) != shape:
                raise ValueError
            target[...] = actions
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"With action={self.settings['action']!r}, step takes numbers of shape {shape}, not {show(actions)}. "
                + self.engine.action_mode.advice
            ) from None
        if not self.engine.kernels.all_legal():
            space, mode = self.spaces[1], self.settings["action"]
            rule = f"a whole number from 0 to {space.n - 1}" if hasattr(space, "n") else "finite, not NaN"
            raise InputError(f"With action={mode!r}, each action must be {rule}; got {show(actions)}.")
        self.engine.step()
        for index, separate in self._separate_engines.items():
            if not self.io.episode_ended[index]:
                separate.io.actions[0] = self.io.actions[index]
                separate.step()
                self._copy_outputs(index)

    def masks(self) -> NDArray[np.bool_]:
        """Return the action masks, shape (copies, allocations)."""
        masks = self.engine.masks()
        for index, separate in self._separate_engines.items():
            masks[index] = separate.masks()[0]
        return masks

    def encode(self, rates: Any, index: int) -> Any:
        """Return the action that applies these rates in the copy with this index."""
        engine, copy = self._engine_and_row(index)
        return engine.encode(rates, copy)

    def _ordered_by_label(self, actions: Any) -> Any:
        """Put labelled actions in the edges' order. A Series is one copy's action; a DataFrame has a row per copy."""
        plain, labels = split_labels(actions, columns=True)
        if labels is None or isinstance(self.spaces[1], spaces.Discrete):
            return plain
        if not self.engine.action_mode.is_by_edge and not labels.is_numbering:
            raise InputError("This action mode ignores the names of edges. Put the entries in order: .to_numpy().")
        edges = self.engine.action_mode.network.edges if self.engine.action_mode.is_by_edge else labels.names
        return np.take(plain, labels.order("the action", edges), labels.axis)

    def _set_main_engine(self, engine: Engine) -> None:
        self.engine, self.io, self.state, self.shown = engine, engine.io, engine.state, engine.shown

    def _engine_and_row(self, index: int) -> tuple[Engine, int]:
        """Return the engine that runs this copy, and the copy's row in that engine's arrays."""
        return (self._separate_engines[index], 0) if index in self._separate_engines else (self.engine, index)

    def _switch_scenario(self, index: int, scaled: ScaledScenario) -> None:
        """Let one copy run `scaled`: on the main engine if possible, and otherwise on a separate one.

        In a batch of one copy, the new engine replaces the main one.
        """
        if self.engine.try_set_traffic(index, scaled):
            self._separate_engines.pop(index, None)
        elif index not in self._separate_engines or not self._separate_engines[index].try_set_traffic(0, scaled):
            self._check_same_spaces(engine := Engine(scaled, 1, 1, self.settings))
            if len(self.scaled_scenarios) == 1:
                engine.io.episode_ended[:] = self.io.episode_ended
                self._set_main_engine(engine)
            else:
                self._separate_engines[index] = engine
        self.scaled_scenarios[index], self.io.on_separate_engine[index] = scaled, index in self._separate_engines

    def _check_same_spaces(self, other: Engine) -> None:
        """Raise unless the other engine's actions and infos fit the spaces that the environment was made with."""
        actions, own = other.action_mode.space, self.spaces[1]
        is_within = actions == own
        if isinstance(actions, spaces.Box) and isinstance(own, spaces.Box):  # smaller upper bounds are fine
            is_within = actions.shape == own.shape and bool((actions.high <= own.high).all())
        layouts = [{name: rows.shape[1] for name, rows in it.infos.items()} for it in (self.engine, other)]
        if not is_within or layouts[0] != layouts[1]:
            raise InputError(
                f"vary drew {other.scaled.base.network}, which needs other spaces: actions {show(actions)} and infos "
                f'{layouts[1]}, where the environment has {show(own)} and {layouts[0]}. Use action="weights", '
                'with networks that have as many edges, or with observation="graph" and max_edges.'
            )
        if other.observation.space != self.spaces[0]:
            raise InputError(f"vary drew {other.scaled.base.network}, which needs other observations. Give max_edges.")

    def _copy_outputs(self, index: int) -> None:
        """Copy the results of a copy's separate engine to that copy's rows in the main engine."""
        for rows, own in zip(self.engine.outputs, self._separate_engines[index].outputs, strict=True):
            rows[index] = own[0]

    def _checked_queue_rule(self, queues: Any, default: Any) -> Any:
        """Return initial queues as a checked vector. A function is returned as it is, and None gives `default`."""
        if queues is None or callable(queues):
            return queues or default
        return self.scaled_scenarios[0].base.compiled.routing.queue_vector(queues)


def _with_defaults(action: str, observation: str | None, reward: Any, version: int | None) -> dict[str, Any]:
    """Return these settings, checked. Without a version, the first that had this action and observation is meant."""
    used: list[Any] = [ACTION_MODES[one_of("action mode", action, ACTION_MODES)]]
    used += [] if observation is None else [OBSERVATIONS[one_of("observation", observation, OBSERVATIONS)]]
    version = max(it.first_version for it in used) if version is None else whole("version", version, at_least=0)
    if version >= len(_DEFAULTS):
        raise InputError(f"version must be 0 or 1, not {version}.")
    given = {"action": action, "observation": observation, "reward": reward, "version": version}
    return _DEFAULTS[version] | {name: value for name, value in given.items() if value is not None}


class FrozenError(InputError, AttributeError):
    """An attribute that describes a running environment was assigned to."""


class BatchedEnv:
    """The base class of environments that run on a `Batch`. Their spaces are fixed by the first scenario."""

    compiled: Batch

    @property
    def scenario(self) -> Scenario:
        """The scenario of the current episode; in a vector environment, that of the first copy."""
        return self.compiled.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        self._refuse_change("scenario", value)

    @property
    def network(self) -> Network:
        """The scenario's network."""
        return self.compiled.scaled_scenarios[0].base.network

    @network.setter
    def network(self, value: Network) -> None:
        self._refuse_change("network", value)

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The names of each edge's features, with `observation="features"` or `"graph"`. Otherwise it is empty."""
        return self.compiled.engine.observation.feature_names

    @property
    def load(self) -> Any:
        """The load, or the upper end of its bracket; in a vector environment, an array. Assigning calls `set_load`."""
        loads = [scaled.load for scaled in self.compiled.scaled_scenarios]
        return np.array(loads) if hasattr(self, "num_envs") else loads[0]

    @load.setter
    def load(self, value: Any) -> None:
        if value is not None:
            self.set_load(value)

    @property
    def least_load(self) -> Any:
        """The lower end of the load, where that is known only as a bracket. Otherwise it equals `load`."""
        loads = [scaled.least_load for scaled in self.compiled.scaled_scenarios]
        return np.array(loads) if hasattr(self, "num_envs") else loads[0]

    def set_load(self, load: Any) -> None:
        """Scale the traffic to a load, from the next arrivals on and for later episodes.

        Args:
            load: A number above 0. A vector environment also takes one for each copy.
        """
        self.compiled.set_load(load, range(len(self.compiled.scaled_scenarios)))

    @property
    def vary(self) -> Vary | None:
        """The function that draws each episode's load, traffic or network. Assigning to it is `set_vary`."""
        return self.compiled.vary_functions[0]

    @vary.setter
    def vary(self, value: Vary | None) -> None:
        self.set_vary(value)

    def set_vary(self, vary: Vary | None) -> None:
        """From the next reset on, draw each episode with a function.

        Args:
            vary: A function from a NumPy generator to a load, traffic, a `Network` or a `Scenario`. None stops the
                drawing. A vector environment also takes one for each copy.
        """
        self.compiled.set_vary(vary, range(len(self.compiled.scaled_scenarios)))

    def _refuse_change(self, name: str, value: Any) -> None:
        if hasattr(self, "compiled") and value != getattr(self, name):  # a subclass may set it before our __init__
            raise FrozenError(f"An environment's {name} is fixed when it is made. Change its load, or give it vary=.")


def batches_of(env: Any) -> list[Batch]:
    """The batches behind an environment of this package, under any wrappers of Gymnasium or Stable-Baselines3."""
    inner = getattr(env, "unwrapped", env)
    found = [getattr(getattr(each, "unwrapped", each), "compiled", None) for each in getattr(inner, "envs", [inner])]
    if not all(isinstance(batch, Batch) for batch in found):
        raise InputError(f"Expected an environment of this package in this process, as from gym.make, not {show(env)}.")
    return found  # type: ignore[return-value]
