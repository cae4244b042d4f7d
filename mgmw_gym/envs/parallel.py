"""The PettingZoo environment: one agent for each transmitting node."""

from typing import Any

import numpy as np
from gymnasium import error, spaces
from pettingzoo import ParallelEnv

from mgmw_gym._support.checks import InputError, one_of, show, whole
from mgmw_gym.envs.batch import Batch, BatchedEnv
from mgmw_gym.envs.observations.base import is_by_edge
from mgmw_gym.envs.observations.flat import Raw
from mgmw_gym.envs.single import LinkSchedulingEnv
from mgmw_gym.io.loading import Source
from mgmw_gym.model.tables import edges_of, neighbours_of, region_links


class LinkSchedulingParallelEnv(BatchedEnv, ParallelEnv):
    """The environment that `parallel_env` makes.

    It runs a `LinkSchedulingEnv` in the priority mode, and splits its action and observation among the nodes.

    Attributes:
        links: For each agent, the links whose priorities are the first entries of its action, in order.
        edges: For each agent, the edges that it observes, in order. Its own come first.
    """

    def __init__(self, scenario: Source | None, max_cycles: int, **settings: Any) -> None:
        if settings.pop("action", "priority") != "priority":
            raise InputError('The parallel environment has only the priority mode. Leave out "action".')
        self.max_cycles = whole("max_cycles", max_cycles)
        self._env = LinkSchedulingEnv(scenario, action="priority", **{"observation": "log", **settings})
        if not isinstance(self._env.compiled.engine.observation, Raw):
            raise InputError(
                'Each agent sees a flat list of its own edges and their neighbours. Leave out "observation".'
            )
        self.compiled = self._env.compiled
        self.metadata = {**self._env.metadata, "name": "mgmw_link_scheduling_v0", "is_parallelizable": True}
        self.render_mode, self.state_space = self._env.render_mode, self._env.observation_space
        network, tables = self._env.network, self._env.network.compiled.tables
        senders = [f"node_{network.endpoints[edge][0] if network.endpoints else edge}" for edge in network.edges]
        owners = [senders[edges_of(tables, link)[0]] for link in range(len(network.links))]
        owners += [owners[link] for link in region_links(tables) for _ in edges_of(tables, link)[1:]]
        self.possible_agents, self.agents = list(dict.fromkeys(senders)), list[str]()
        self._action_indices: dict[str, list[int]] = {agent: [] for agent in self.possible_agents}
        for entry, agent in enumerate(owners):
            self._action_indices[agent].append(entry)
        self._observation_indices, self.links, self.edges = {}, {}, {}
        self.observation_spaces, self.action_spaces = {}, {}
        high = self.state_space.high.max()  # type: ignore[attr-defined]
        starts = np.cumsum([0, *(rows.shape[1] for rows in self.compiled.shown.values())]).tolist()
        by_edge = [start for name, start in zip(self.compiled.shown, starts, strict=False) if is_by_edge(name)]
        for agent, entries in self._action_indices.items():
            own = [entry for entry in entries if entry < len(senders)]
            seen = own + sorted({other for edge in own for other in neighbours_of(tables, edge)} - set(own))
            self._observation_indices[agent] = [start + edge for start in by_edge for edge in seen]
            self.links[agent] = tuple(network.links[entry] for entry in entries if entry < len(network.links))
            self.edges[agent] = tuple(network.edges[edge] for edge in seen)
            self.observation_spaces[agent] = spaces.Box(0, high, (len(by_edge) * len(seen),), np.float32)
            self.action_spaces[agent] = spaces.Box(-1, 1, (len(entries),), np.float32)
        self._action, self._slot = np.zeros(len(owners)), 0
        self._network, self._state = network, np.zeros(0, np.float32)

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        """Start an episode, and return each agent's observation and (empty) info.

        Of `options`, only "initial_queues" and "load" are read. PettingZoo requires that other keys be accepted.
        """
        known = {name: value for name, value in (options or {}).items() if name in ("initial_queues", "load")}
        self._state, self.agents = self._env.reset(seed=seed, options=known)[0], []
        if self.network != self._network:
            raise InputError("The agents belong to one network, so vary may draw only its load or traffic.")
        self.agents, self._slot = self.possible_agents[:], 0
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        """Run one slot. Return observations, rewards, terminations, truncations and infos, each by agent."""
        if not self.agents:
            raise error.ResetNeeded("Call reset before step, and after an episode ends.")
        for agent in actions:
            one_of("agent", agent, self._action_indices)
        for agent, entries in self._action_indices.items():
            if np.shape(actions.get(agent, ())) != (len(entries),):
                raise InputError(f"{agent} needs an action of shape ({len(entries)},), not {show(actions.get(agent))}.")
            self._action[entries] = actions[agent]
        self._state, reward, *_ = self._env.step(self._action)
        self._slot += 1
        agents, is_over = self.agents, self._slot >= self.max_cycles
        self.agents = [] if is_over else agents
        rewards, terminations, truncations = (dict.fromkeys(agents, value) for value in (reward, False, is_over))
        return self._observations(), rewards, terminations, truncations, {agent: {} for agent in agents}

    def state(self) -> np.ndarray:
        """Return the global state, which is the observation of the underlying `LinkSchedulingEnv`."""
        if not self._state.size:
            raise error.ResetNeeded("Call reset before state.")
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def run_on(self, batch: Batch) -> None:
        """For the package's own use: run on this batch, which another environment may share."""
        self.compiled = self._env.compiled = batch

    def _observations(self) -> dict[str, np.ndarray]:
        return {agent: self._state[seen] for agent, seen in self._observation_indices.items()}
