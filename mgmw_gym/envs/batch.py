"""Copies of one scenario that step together. The single environment is a batch of one."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym.catalog.loading import OPTIONS, Source, load_scenario
from mgmw_gym.envs.actions import ENCODINGS, Allocation, Decoder, apply
from mgmw_gym.envs.rewards import reward_of
from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.scenario import Scenario
from mgmw_gym.scenario.compiled import Copies
from mgmw_gym.slot.rule import Stages, State, begin, serve, slot_of, tune
from mgmw_gym.support.checks import Floats, InputError, one_of, show, whole
from mgmw_gym.support.jit import bind, cores, kernel
from mgmw_gym.support.threads import run_together

LARGEST_SEEN, LARGEST_LOG = 2.0**60, 42  # observations need a finite bound
_LINKS_PER_THREAD = 30_000  # with less to do, waking a thread costs more than it saves
_SETTINGS = ("scenario", "load", "action", "observation", "reward", "initial_queues", "points", "render_mode", *OPTIONS)


Span: TypeAlias = NDArray[np.int64]  # the first copy, the one after the last, and whether they were just reset


class Buffers(NamedTuple):
    """What goes into a step and what comes out, a row per copy."""

    actions: Floats
    resting: NDArray[np.bool_]  # copies that sit this step out
    shown: tuple[Floats, ...]
    seen: NDArray[np.float32]  # those side by side: the observation, before the logarithm
    rates: Floats
    repaired: NDArray[np.bool_]
    backlogs: Floats
    rewards: Floats
    memory: float  # how much of the last backlog the reward gives back: 0 or 1


@kernel
def _step(
    decoder: Decoder, stages: Stages, state: State, tables: Tables, work: Workspace, io: Buffers, span: Span
) -> None:
    """The rest of a slot, and the beginning of the next. After a reset there is only the second."""
    for index in range(span[0], span[1]):
        slot = slot_of(state, index)
        if not span[2]:
            if io.resting[index]:
                continue
            tune(stages, slot, tables, work)
            io.repaired[index] = apply(decoder, tables, work, slot.edge_queues, io.actions[index])
            for edge in range(len(work.rates)):
                io.rates[index, edge] = work.rates[edge]
            serve(stages, slot, work.rates)
            backlog = 0.0
            for queue in range(len(slot.queues)):
                backlog += slot.queues[queue]
            io.rewards[index] = io.memory * io.backlogs[index] - backlog
            io.backlogs[index] = backlog
        begin(stages, slot)
        place = np.uint64(0)
        for rows in io.shown:
            for entry in range(np.uint64(rows.shape[1])):
                io.seen[index, place + entry] = min(rows[index, entry], LARGEST_SEEN)
            place += np.uint64(rows.shape[1])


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
        reward: Any = "backlog",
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
        self._reward, compiled = reward_of(self.scenario, reward), self.scenario.compiled
        self._copies = Copies(compiled, copies, [*compiled.parts(), *filter(None, [self._reward])])
        self.state, self.shown, self.told = self._copies.state, self._copies.shown, self._copies.told
        self._causes = {cause: drops.now for cause, drops in self._copies.drops.items()}
        self._dropped = np.zeros_like(self.state.served)
        self.io = Buffers(
            actions=np.zeros((copies, *(self.encoding.space.shape or (1,)))),
            resting=np.zeros(copies, bool),
            shown=tuple(self.shown.values()),
            seen=np.zeros((copies, sum(values.shape[1] for values in self.shown.values())), np.float32),
            rates=np.zeros((copies, len(network.edges))),
            repaired=np.zeros(copies, bool),
            backlogs=np.zeros(copies),
            rewards=np.zeros(copies),
            memory=float(self._reward is None and reward == "change"),
        )
        self.infos = self.shown | {"rates": self.io.rates} | self._causes  # a row for each copy
        self.infos |= {"dropped": self._dropped} if self._causes else {}
        most = LARGEST_LOG if self.is_log else LARGEST_SEEN
        self.observation_space = spaces.Box(0, most, self.io.seen.shape[1:], np.float32)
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
        self._copies.start(index, generator, self.scenario.initial_queues if rule is None else rule)
        self.io.backlogs[index] = self.state.queues[index].sum()
        self.io.rates[index] = self.io.rewards[index] = self.io.repaired[index] = 0
        self.episodes[index] += 1
        self._kernels.first_span[:2] = index, index + 1
        self._kernels.first_slot()
        if self._causes:
            self._dropped[index] = sum(rows[index] for rows in self._causes.values())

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
        if self._causes:
            self._dropped[:] = sum(self._causes.values())
        if self._reward:
            step = {"served": self.state.served, "dropped": self._dropped, "rates": self.io.rates}
            self.io.rewards[:] = self._reward(step, self.io.resting)

    def impose(self, shown: Mapping[str, Floats]) -> None:
        """Put the first copy in the state that these values, one for each name in `shown`, describe."""
        self._copies.impose(shown)
        self.io.seen[0] = np.minimum(np.concatenate([rows[0] for rows in self.shown.values()]), LARGEST_SEEN)

    def masks(self) -> NDArray[np.bool_]:
        return self.encoding.masks(self.state.edge_queues * self.shown.get("capacities", 1))

    def encode(self, rates: Any, index: int) -> Any:
        return self.encoding.encode(rates, self.shown["capacities"][index] if "capacities" in self.shown else None)

    def _start_rule(self, queues: Any, default: Any) -> Any:
        if queues is None or callable(queues):
            return queues or default
        return self.scenario.compiled.routing.queue_vector(queues)

    @functools.cached_property
    def _kernels(self) -> "_Kernels":
        count, tables = len(self.io.rewards), self.scenario.network.compiled.tables

        def step(span: Span) -> Callable[[], None]:
            stages, decoder = self._copies.stages, self.encoding.decoder()
            return bind(_step, decoder, stages, self.state, tables, self._copies.new_workspace(), self.io, span)

        bounds, first = [count * part // self._threads for part in range(self._threads + 1)], np.array([0, 1, 1])
        parts = [step(np.array([low, high, 0])) for low, high in itertools.pairwise(bounds)]
        return _Kernels(
            step=parts[0] if len(parts) == 1 else functools.partial(run_together, parts),
            all_legal=bind(_all_legal, self.io.actions.reshape(-1), int(getattr(self.encoding.space, "n", 0))),
            first_slot=step(first),
            first_span=first,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernels"}


class _Kernels(NamedTuple):
    step: Callable[[], None]
    all_legal: Callable[[], bool]
    first_slot: Callable[[], None]
    first_span: Span


class FrozenError(InputError, AttributeError):
    """An attribute that describes a running environment was assigned to."""


class Batched:
    """An environment that runs on a batch, whose kernels and spaces are made for one scenario."""

    compiled: Batch

    @property
    def scenario(self) -> Scenario:
        return self.compiled.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        self._keep("scenario", value)

    @property
    def network(self) -> Network:
        return self.compiled.scenario.network

    @network.setter
    def network(self, value: Network) -> None:
        self._keep("network", value)

    def _keep(self, name: str, value: Any) -> None:
        if hasattr(self, "compiled") and value != getattr(self, name):  # a subclass may set it before it is made
            raise FrozenError(f"An environment's {name} is fixed when it is made. Make a new one with scenario=.")


def batches_of(env: Any) -> list[Batch]:
    """The batches behind an environment of this package, under any wrappers of Gymnasium or Stable-Baselines3."""
    inner = getattr(env, "unwrapped", env)
    found = [getattr(getattr(each, "unwrapped", each), "compiled", None) for each in getattr(inner, "envs", [inner])]
    if not all(isinstance(batch, Batch) for batch in found):
        raise InputError(f"Expected an environment of this package in this process, as from gym.make, not {show(env)}.")
    return found  # type: ignore[return-value]
