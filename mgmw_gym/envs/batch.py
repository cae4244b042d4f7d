"""Copies of one scenario that step together. The single environment is a batch of one."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._checks import Floats, InputError, one_of, show, whole
from mgmw_gym._jit import bind, cores, inline, kernel
from mgmw_gym._threads import run_together
from mgmw_gym.catalog.loading import OPTIONS, Source, load_scenario
from mgmw_gym.envs.actions import ENCODINGS, Allocation, apply
from mgmw_gym.flows import backpressure
from mgmw_gym.network import Network
from mgmw_gym.network.tables import Workspace, copy, new_workspace
from mgmw_gym.scenario import Scenario
from mgmw_gym.simulation.slot import Model, State, begin_slot, build_model, end_slot, new_states, start, state_of, tune

LARGEST_SEEN = 2.0**60  # observations need a finite bound
_LINKS_PER_THREAD = 30_000  # with less to do, waking a thread costs more than it saves
_SETTINGS = ("scenario", "load", "action", "observation", "reward", "initial_queues", "points", "render_mode", *OPTIONS)


class Buffers(NamedTuple):
    """What goes into a step and what comes out, a row per copy."""

    actions: Floats
    resting: NDArray[np.bool_]  # copies that sit this step out
    seen: NDArray[np.float32]  # the observation, before the logarithm
    rates: Floats
    repaired: NDArray[np.bool_]
    backlogs: Floats
    rewards: Floats
    memory: float  # how much of the last backlog the reward gives back: 0 or 1


@inline
def _show(state: State, seen: NDArray[np.float32]) -> None:
    """The pressures; then the capacities under fading; then the queues if they are the flows'."""
    edges, faded = len(state.pressures), len(state.capacities)
    for edge in range(edges):
        seen[edge] = min(state.pressures[edge], LARGEST_SEEN)
    for edge in range(faded):
        seen[edges + edge] = min(state.capacities[edge], LARGEST_SEEN)
    for queue in range(len(seen) - edges - faded):
        seen[edges + faded + queue] = min(state.queues[queue], LARGEST_SEEN)


@kernel
def _first_slot(model: Model, states: State, io: Buffers, which: Any) -> None:
    begin_slot(model, state_of(states, which[0]))
    _show(state_of(states, which[0]), io.seen[which[0]])


@kernel
def _show_imposed(model: Model, states: State, io: Buffers) -> None:
    state = state_of(states, 0)
    if len(state.chosen):
        backpressure(model.routes, state.queues, state.pressures, state.chosen)
    _show(state, io.seen[0])


@kernel
def _step(
    decoder: Any, model: Model, states: State, work: Workspace, served: Floats, io: Buffers, low: int, high: int
) -> None:
    for index in range(low, high):
        if io.resting[index]:
            continue
        state = state_of(states, index)
        tune(model, state, work)
        io.repaired[index] = apply(decoder, model.tables, work, state.pressures, io.actions[index])
        copy(io.rates[index], work.rates)
        backlog = end_slot(model, state, work, served)
        io.rewards[index] = io.memory * io.backlogs[index] - backlog
        io.backlogs[index] = backlog
        begin_slot(model, state)
        _show(state, io.seen[index])


@kernel
def _all_legal(actions: Floats, choices: int) -> bool:
    """Whole numbers below `choices`; with no choices, any finite numbers."""
    legal = True
    if choices:
        for value in actions:
            legal &= (value >= 0) & (value < choices) & (value == np.floor(value))
    else:
        for value in actions:
            legal &= abs(value) < np.inf
    return legal


class Batch:
    """See `LinkSchedulingEnv` for the settings."""

    def __init__(
        self,
        copies: int,
        threads: int | None,
        scenario: Source | None = None,
        *,
        load: float | None = None,
        action: str = "allocation",
        observation: str = "log",
        reward: str = "backlog",
        initial_queues: Any = None,
        points: int | None = None,
        **options: Any,
    ) -> None:
        for name in options:
            one_of("setting", name, _SETTINGS)
        if scenario is None:
            raise InputError('Name a scenario: scenario="star", the path of a file, or a Scenario.')
        self.scenario = load_scenario(scenario, load, **options)
        network = self.scenario.network
        self.mode = one_of("action mode", action, ENCODINGS)
        if points is not None and action != "allocation":
            raise InputError('The setting "points" applies only to action="allocation". Leave it out.')
        self.encoding = ENCODINGS[action](self.scenario) if points is None else Allocation(self.scenario, points)
        self.is_log = one_of("observation", observation, ("log", "raw")) == "log"
        self.settings: dict[str, Any] = {
            "action": action,
            "observation": observation,
            "reward": reward,
            "points": points,
        }
        self.episodes = np.zeros(copies, np.int64)  # how many each copy has begun
        self._initial_queues = self._start_rule(initial_queues, None)
        self._model, self.states = build_model(self.scenario), new_states(self.scenario, copies)
        self.shown = {"queues": self.states.pressures}  # in observations and in infos, in this order
        self.shown |= {"capacities": self.states.capacities} if self.scenario.fading else {}
        self.shown |= {"flow_queues": self.states.queues} if self.scenario.flows else {}
        self.io = Buffers(
            actions=np.zeros((copies, *(self.encoding.space.shape or (1,)))),
            resting=np.zeros(copies, bool),
            seen=np.zeros((copies, sum(values.shape[1] for values in self.shown.values())), np.float32),
            rates=np.zeros((copies, len(network.edges))),
            repaired=np.zeros(copies, bool),
            backlogs=np.zeros(copies),
            rewards=np.zeros(copies),
            memory=float(one_of("reward", reward, ("backlog", "change")) == "change"),
        )
        self.observation_space = spaces.Box(0, 42 if self.is_log else LARGEST_SEEN, self.io.seen.shape[1:], np.float32)
        enough = max(1, min(cores(), copies * len(network.links) // _LINKS_PER_THREAD))
        self._threads = min(copies, enough if threads is None else whole("threads", threads))

    @property
    def spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Of one copy's observations and actions."""
        return self.observation_space, self.encoding.space

    def start_rule(self, options: Mapping[str, Any] | None) -> Any:
        """How `reset` with these options fills the queues."""
        for name in options or ():
            one_of("reset option", name, ("initial_queues",))
        return self._start_rule((options or {}).get("initial_queues"), self._initial_queues)

    def reset(self, index: int, generator: np.random.Generator, rule: Any) -> None:
        start(self._model, self.states, index, generator, self.scenario, rule)
        self.io.backlogs[index] = self.states.queues[index].sum()
        self.io.rates[index] = self.io.rewards[index] = self.io.repaired[index] = 0
        self.episodes[index] += 1
        self._kernels.which[0] = index
        self._kernels.first_slot()

    def step(self, actions: Any, shape: tuple[int, ...], target: Floats) -> None:
        """Check `actions`, which must have `shape`, put them in `target`, a view of `io.actions`, and step."""
        kernels = self._kernels
        try:
            if actions is None or (actions.shape if type(actions) is np.ndarray else np.shape(actions)) != shape:
                raise ValueError
            target[...] = actions
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"With action={self.mode!r}, step takes numbers of shape {shape}, not {show(actions)}. "
                "To turn a scheduler's rates into an action, use env.unwrapped.encode(rates)."
            ) from None
        if not kernels.all_legal():
            space = self.encoding.space
            rule = (
                f"a whole number from 0 to {space.n - 1}" if isinstance(space, spaces.Discrete) else "finite, not NaN"
            )
            raise InputError(f"With action={self.mode!r}, each action must be {rule}; got {show(actions)}.")
        kernels.step()

    def impose(self, shown: Mapping[str, Floats]) -> None:
        """Put the first copy in the state that these values, one for each name in `shown`, describe."""
        for name, rows in self.shown.items():
            rows[0] = shown[name]
        self._show_imposed()

    def masks(self) -> NDArray[np.bool_]:
        return self.encoding.masks(self.states.pressures * self.shown.get("capacities", 1))

    def encode(self, rates: Any, index: int) -> Any:
        return self.encoding.encode(rates, self.states.capacities[index] if self.scenario.fading else None)

    def _start_rule(self, queues: Any, default: Any) -> Any:
        if queues is None or callable(queues):
            return queues or default
        return self.scenario._queue_vector(queues)

    @functools.cached_property
    def _kernels(self) -> "_Kernels":
        model, space, which = self._model, self.encoding.space, np.zeros(1, np.int64)
        served = self.states.arrivals[0]
        bounds = [len(self.io.rewards) * part // self._threads for part in range(self._threads + 1)]
        parts = [
            bind(
                _step,
                self.encoding.decoder(),
                model,
                self.states,
                new_workspace(model.tables),
                served.copy(),
                self.io,
                low,
                high,
            )
            for low, high in itertools.pairwise(bounds)
        ]
        return _Kernels(
            step=parts[0] if len(parts) == 1 else functools.partial(run_together, parts),
            all_legal=bind(_all_legal, self.io.actions.reshape(-1), int(getattr(space, "n", 0))),
            first_slot=bind(_first_slot, model, self.states, self.io, which),
            which=which,
        )

    @functools.cached_property
    def _show_imposed(self) -> Callable[[], None]:
        return bind(_show_imposed, self._model, self.states, self.io)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_kernels", "_show_imposed")}


class _Kernels(NamedTuple):
    step: Callable[[], None]
    all_legal: Callable[[], bool]
    first_slot: Callable[[], None]
    which: NDArray[np.int64]  # (1,) the copy that `first_slot` acts on


class FrozenError(InputError, AttributeError):
    """An attribute that describes a running environment was assigned to."""


class Batched:
    """An environment that runs on a batch, whose kernels and spaces are made for one scenario."""

    _batch: Batch

    @property
    def scenario(self) -> Scenario:
        return self._batch.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        self._keep("scenario", value)

    @property
    def network(self) -> Network:
        return self._batch.scenario.network

    @network.setter
    def network(self, value: Network) -> None:
        self._keep("network", value)

    def _keep(self, name: str, value: Any) -> None:
        if hasattr(self, "_batch") and value != getattr(self, name):  # a subclass may set it before it is made
            raise FrozenError(f"An environment's {name} is fixed when it is made. Make a new one with scenario=.")


def batches_of(env: Any) -> list[Batch]:
    """The batches behind an environment of this package, under any wrappers of Gymnasium or Stable-Baselines3."""
    inner = getattr(env, "unwrapped", env)
    found = [getattr(getattr(each, "unwrapped", each), "_batch", None) for each in getattr(inner, "envs", [inner])]
    if not all(isinstance(batch, Batch) for batch in found):
        raise InputError(f"Expected an environment of this package in this process, as from gym.make, not {show(env)}.")
    return found  # type: ignore[return-value]
