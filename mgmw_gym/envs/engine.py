"""Copies of one scenario that step together, in one compiled call. They may differ in their traffic."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, whole
from mgmw_gym._support.compile.calls import Call, in_sequence, run
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym._support.threads import cores, run_together
from mgmw_gym.envs.actions import new_action_mode
from mgmw_gym.envs.observations import new_observation
from mgmw_gym.envs.rewards import RewardWeights, reward_of
from mgmw_gym.envs.scaled_scenario import ScaledScenario
from mgmw_gym.model import Feature
from mgmw_gym.model.scenario import Copies
from mgmw_gym.model.slot import State
from mgmw_gym.model.tables import Workspace
from mgmw_gym.model.tables import copy as copy_values
from mgmw_gym.model.traffic import try_replace_traffic

_LINKS_PER_THREAD = 30_000  # with fewer links in its copies, waking a thread costs more than it saves

Span: TypeAlias = NDArray[np.int64]  # the first copy, and the one after the last


class Engine:
    """The arrays and compiled calls that step copies of one scenario. See `LinkSchedulingEnv` for the settings.

    Attributes:
        io: The arrays that the compiled step reads its actions from and writes its results to.
        infos: The arrays behind the info dict, by key, with a row for each copy.
        scalar_infos: The same for the keys that have one number for each copy.
        outputs: Every array that holds results of a step, with a row for each copy.
    """

    def __init__(self, scaled: ScaledScenario, copies: int, threads: int | None, settings: Mapping[str, Any]) -> None:
        self.scaled, scenario, network = scaled, scaled.scenario, scaled.base.network
        self.action_mode = new_action_mode(scenario, copies, settings)
        (reward_weights, self._reward), compiled = reward_of(scenario, settings["reward"]), scenario.compiled
        self._copies = Copies(compiled, copies, [*compiled.parts(), *filter(None, [self._reward])])
        self.state, self.shown, self.static_inputs = self._copies.state, self._copies.shown, self._copies.static_inputs
        self.observation = new_observation(scenario, self._copies, settings)
        self._drops_by_cause = {cause: drops.now for cause, drops in self._copies.drops.items()}
        self._dropped = np.zeros_like(self.state.served)
        self.io = io = Buffers(
            actions=np.zeros((copies, *(self.action_mode.space.shape or (1,)))),
            episode_ended=np.zeros(copies, bool),
            on_separate_engine=np.zeros(copies, bool),
            rates=np.zeros((copies, len(network.edges))),
            repaired=np.zeros(copies, bool),
            backlogs=np.zeros(copies),
            rewards=np.zeros(copies),
            reward_weights=reward_weights,
        )
        self.infos = self.shown | {"rates": io.rates} | self.action_mode.infos | self._drops_by_cause
        self.infos |= {"dropped": self._dropped} if self._drops_by_cause else {}
        has_powers = Feature.FREE_POWERS in network.features or bool(self._reward and "powers" in self._reward.names)
        self._powers = np.zeros_like(io.rates) if has_powers else None  # they are worked out only if needed
        self.infos |= {} if self._powers is None else {"powers": self._powers}
        self._padded: list[tuple[Floats, Floats]] = []  # each info with the array that it is copied from
        if max_edges := settings.get("max_edges"):  # the networks may differ in all else that they show
            own, self.infos = self.infos, {name: np.zeros((copies, int(max_edges))) for name in ("queues", "rates")}
            self._padded = [(rows, own[name]) for name, rows in self.infos.items()]
        self.scalar_infos = {"repaired": io.repaired} | ({"backlog": io.backlogs} if settings["version"] else {})
        self.outputs = [*self.infos.values(), *self.observation.arrays, io.repaired, io.backlogs, io.rewards]
        useful_threads = max(1, min(cores(), copies * len(network.links) // _LINKS_PER_THREAD))
        self._threads = min(copies, useful_threads if threads is None else whole("threads", threads))

    def try_set_traffic(self, copy: int, scaled: ScaledScenario) -> bool:
        """Give one copy the traffic of `scaled` from its next arrivals on, and return whether that was possible.

        It is not possible if `scaled` has another base scenario, traffic that this engine's stage cannot hold, or
        other proportions of traffic than the observation shows.
        """
        own = self.scaled
        scale = scaled.scale / own.scale if scaled.unscaled is own.unscaled else None
        is_alike = scaled.base is own.base and not (scale is None and self.observation.reads_traffic)
        return is_alike and try_replace_traffic(self._copies.stages[0], copy, scaled.traffic, scale)

    def reset(self, copy: int, generator: np.random.Generator, queue_rule: Any) -> None:
        """Start an episode in one copy, and run the arrivals of its first slot. See `Batch.reset` for `queue_rule`."""
        self._copies.start(copy, generator, self.scaled.base.initial_queues if queue_rule is None else queue_rule)
        self.action_mode.reset(copy)
        self.io.backlogs[copy] = self.state.queues[copy].sum()
        self.io.rates[copy] = self.io.rewards[copy] = self.io.repaired[copy] = 0
        self.observation.reset(copy)
        if self._powers is not None:
            self._powers[copy] = 0
        for rows, _ in self._padded:
            rows[copy] = 0
        self.kernels.first_span[:] = copy, copy + 1
        self.kernels.first_slot()
        if self._drops_by_cause:
            self._dropped[copy] = sum(rows[copy] for rows in self._drops_by_cause.values())

    def step(self) -> None:
        """Apply `io.actions`, which must be legal, and run the arrivals of the next slot."""
        if self._powers is not None:
            self._powers[~(self.io.episode_ended | self.io.on_separate_engine)] = 0
        self.kernels.step()
        if self._drops_by_cause:
            self._dropped[:] = sum(self._drops_by_cause.values())
        if self._reward:
            step: Any = {
                "served": self.state.served,
                "dropped": self._dropped,
                "rates": self.io.rates,
                "powers": self._powers,
            }
            self.io.rewards[:] = self._reward(step, self.io.episode_ended | self.io.on_separate_engine)

    def set_state(self, shown: Mapping[str, Floats]) -> None:
        """Put the first copy in the state that these values, one for each name in `shown`, describe."""
        self._copies.set_state(shown)
        self.kernels.observe()

    def masks(self) -> NDArray[np.bool_]:
        """Return the action masks, shape (copies, allocations)."""
        return self.action_mode.masks(self.shown)

    def encode(self, rates: Any, copy: int) -> Any:
        """Return the action that applies these rates, in this copy's current channel state."""
        states = self.shown.get(self.action_mode.network.compiled.channel_key)
        return self.action_mode.encode(rates, None if states is None else states[copy])

    def answer(self) -> Floats:
        """Return the latest decision of an engine with one copy, as a scheduler would."""
        mode = self.action_mode
        return mode.network.compiled.answer(self.kernels.work, mode.with_routes(self.io.rates[0]))

    @functools.cached_property
    def kernels(self) -> _Kernels:
        """The compiled calls. They are built on first use, and built again after unpickling."""
        count, first = len(self.io.rewards), np.array([0, 1])
        bounds = [count * part // self._threads for part in range(self._threads + 1)]
        spans = [np.array([low, high]) for low, high in itertools.pairwise(bounds)]
        works = [self._copies.new_workspace() for _ in spans]  # each thread needs scratch arrays of its own
        threads = list(map(self._step_arguments, works))
        parts = [Call(step_span, *arguments, span, False).quick for arguments, span in zip(threads, spans, strict=True)]
        return _Kernels(
            step=parts[0] if len(parts) == 1 else functools.partial(run_together, parts),
            all_legal=Call(all_legal, self.io.actions.reshape(-1), int(getattr(self.action_mode.space, "n", 0))).quick,
            first_slot=Call(step_span, *threads[0], first, True).quick,
            first_span=first,
            observe=self.observation.update_call().quick,
            work=works[0],
        )

    def _step_arguments(self, work: Workspace) -> tuple[Any, ...]:
        """Return the arguments of `step_span` except the last two."""
        state, io = self.state, self.io
        steps = self._copies.steps(work, energy=self._powers)
        decide = self.action_mode.decision_call(work, state, RowOfCopy(io.actions))
        pad = in_sequence(Call(copy_values, RowOfCopy(rows), RowOfCopy(own)) for rows, own in self._padded)
        begin = steps.begin + self.observation.update_call() + pad
        return steps.tune + decide + steps.commit, steps.serve, begin, state, work.rates, io

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernels"}


class _Kernels(NamedTuple):
    """The compiled calls of an engine. `first_slot` begins a slot in the copies that `first_span` names."""

    step: Callable[[], object]
    all_legal: Callable[[], object]
    first_slot: Callable[[], object]
    first_span: Span
    observe: Callable[[], object]  # updates the first copy's observation
    work: Workspace  # the first thread's


class Buffers(NamedTuple):
    """What goes into a step and what comes out, a row per copy."""

    actions: Floats
    episode_ended: NDArray[np.bool_]  # copies that sit this step out
    on_separate_engine: NDArray[np.bool_]  # copies that run on another engine
    rates: Floats
    repaired: NDArray[np.bool_]
    backlogs: Floats
    rewards: Floats
    reward_weights: RewardWeights


def step_span(
    decide: Call, serve: Call, begin: Call, state: State, rates: Floats, io: Buffers, span: Span, just_reset: bool
) -> None:
    """The rest of a slot, and the beginning of the next. After a reset there is only the second.

    `decide` writes a copy's allocation to `rates`, and returns whether its action had to be repaired.
    """
    for index in range(span[0], span[1]):
        if not just_reset:
            if io.episode_ended[index] or io.on_separate_engine[index]:
                continue
            io.repaired[index] = run(decide, index) != 0
            for edge in range(len(rates)):
                io.rates[index, edge] = rates[edge]
            run(serve, index)
            backlog, served, weights = 0.0, 0.0, io.reward_weights
            for queue in range(state.queues.shape[1]):
                backlog += state.queues[index, queue]
            for source in range(state.served.shape[1] if weights.served else 0):
                served += state.served[index, source]
            change = weights.previous_backlog * io.backlogs[index] + weights.backlog * backlog
            io.rewards[index] = change + weights.served * served
            io.backlogs[index] = backlog
        run(begin, index)


def all_legal(actions: Floats, choices: int) -> bool:
    """Whole numbers below `choices`; with no choices, any finite numbers."""
    legal = True
    if choices:
        for value in actions:
            legal &= (value >= 0) & (value < choices) & (value == np.floor(value))
    else:
        for value in actions:
            legal &= abs(value) < np.inf
    return legal
