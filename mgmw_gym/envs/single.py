"""The Gymnasium environment."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, one_of
from mgmw_gym.drawing import Viewer
from mgmw_gym.envs.batch import Batch, BatchedEnv
from mgmw_gym.envs.registration import EPISODE_SLOTS, episode_length
from mgmw_gym.envs.specs import WithPortableSpec
from mgmw_gym.io.loading import Source
from mgmw_gym.model.rate_model import PerEdge

_VIEWS = ("_output_views", "_action_view")  # cached properties that point into the engine's arrays


class LinkSchedulingEnv(BatchedEnv, WithPortableSpec, gym.Env[Any, Any]):
    """Queues wait on radio links that interfere. Each slot, choose the links that send.

    ## Actions
    - `"allocation"`, Discrete: the number of a row of `network.allocations()`. See `action_masks`. With
      `idle=True` there is one more, the last, in which no edge sends.
    - `"powers"`, Box [0, 1] with an entry per edge, under power control: the share of its greatest power. Entries are
      clipped, and of edges that share a node the highest alone sends; `info["repaired"]` says if either happened.
    - `"rates"`, Box with an entry per edge: the rates themselves. A feasible vector is applied as it is. Any other is
      repaired: links are taken greedily, by the sum over their edges of (asked rate ÷ capacity) × (the link's rate ÷
      capacity), and `info["repaired"]` is true.
    - `"priority"`, Box [-1, 1] with an entry per link: each link's MGMW weight is scaled by exp(2a), and links are
      taken greedily. All zeros is MGMW. This mode works at any size. Each link with a rate region adds an entry for
      each of its edges but the first, after all the links' entries; it scales that edge's queue by exp(2a) when the
      region's point is chosen.
    - `"weights"`, Box [-1, 1] with two entries per edge, which we recommend. The first half scales each edge's weight,
      and the second rewards finishing a slot's work there. A picker then decides. All zeros is max-weight on the
      packets that are there. With the exact picker, every policy is stable at every load below 1.
    - `"bias"`, of the same shape and as stable: a bounded bias on max-weight's weights, for agents saved in this mode.
    - `"routing"`, Box [-1, 1] with an entry per node and destination, for dynamic routing: a bounded bias on each queue
      of shortest-path backpressure, by which the agent steers the packets. All zeros is that scheduler with `bias=4`
      and `backlog_aware`. It is as stable as the bias mode. `info["destinations"]` has the number of the destination
      that each edge just carried, or -1. In the other modes, each edge carries what plain backpressure would.

    ## Observations
    All show the state after the coming slot's arrivals. With flows, "queue" means each edge's backlog difference.

    - `"centred"`: a flat vector that is free of units, with two numbers for each queue, and one for each value that
      fading, buffers or deadlines add.
    - `"features"`: a row for each edge with all that `BiasedMaxWeight` knows of it, named in `feature_names`.
    - `"graph"`: a Dict of those `features`; the `pairs` of edges that interfere, a row each; their `pair_features`,
      which are 1 for a conflict, 1 for multiuser partners, and the share of its capacity that each of the two keeps
      beside the other; and a `mask` that is 1 for each edge. Rows of zeros pad all four.
    - `"log"`: log(1 + queue) for each edge, and then the same of any capacities, snr, flows' queues, ages, flows' ages
      and deadlines that are in the info. `"raw"` has no logarithm.
    - `"edges"`: a row for each edge with log(1 + x) of its queue, its capacity, and any age and deadline. On an SINR
      network, `"gains"` adds its row of `network.snr`. `network.conflict_index` says which rows interfere.

    ## Info
    `queues` has the queues exactly, `rates` the allocation just applied, and from version 1 `backlog` the packets that
    were left after it. Fading adds `capacities`, and under SINR `snr`. Flows or bands add `flow_queues`, the queues
    themselves. Deadlines add `ages`, and with flows or bands `flow_ages` and `deadlines`. With buffers or deadlines,
    `dropped` has the packets that each edge or flow dropped since the last observation. With power control, or a reward
    that takes them, `powers` has the power that each edge just used, as in `Result`. With `max_edges` the only arrays
    are `queues` and `rates`, padded. Under `staleness`, the queues, channel and ages are as old as the observation, and
    the backlog and the drops are true.

    ## Reward
    The packets delivered ÷ the greatest mean rate of an edge. In version 0, minus the backlog after service.

    ## End
    The task never terminates. `gym.make` truncates episodes at `max_episode_steps`, 1,000 slots unless given.

    ## Arguments
    They may also come as one dict, as RLlib passes them. Episodes then end at its `max_episode_steps`, or at 1,000.

    - `scenario`: a built-in name, a path, or a `Scenario`; with `load` and the other settings of `load_scenario`.
    - `action`: `"allocation"` (default), `"weights"`, `"priority"`, `"rates"`, `"powers"`, `"routing"` or `"bias"`.
    - `observation`: one of those above.
    - `reward`: `"served"`, `"backlog"`, `"change"` for the fall in backlog over the slot, or `"drops"` for minus the
      packets dropped. Or a cost for each edge's waiting packets; or a function of the queues after service, which may
      also take `served`, `dropped`, `rates` and `powers`.
    - `version`: with 1 the defaults are `"centred"` and `"served"`, and with 0 `"log"` and `"backlog"`. An id sets it.
      Otherwise it is 0, unless the action is `"weights"` or the observation one of the first three.
    - `max_edges`, `max_pairs`: with `"graph"` and `"weights"`, the sizes to pad to, so that `vary` may draw networks of
      different sizes. `max_pairs` is then by default all pairs, up to 32 for each edge.
    - `vary`: a function from a NumPy generator to each episode's load, traffic, `Network` or `Scenario`.
    - `points`: in the allocation mode, how many boundary points stand for each rate region; 5 unless given.
    - `pick`, `effort`: in the weights, bias and routing modes, the picker, as in `schedulers.from_weights`. By default
      it is `"exact"`, or where that is too slow `"local"`, with a warning.
    - `initial_queues`: a number per edge, or a function from a NumPy generator to those numbers. It is also an
      option of `reset`.
    - `render_mode`: `"rgb_array"` or `"human"`.

    Args:
        scenario: A built-in name, a path, a `Scenario`, or one dict of all the arguments.
        render_mode: `"rgb_array"`, `"human"`, or None for no rendering.
        **settings: The other arguments listed above.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array", "human"], "render_fps": 8}  # type: ignore[misc]

    def __init__(self, scenario: Source | None = None, *, render_mode: str | None = None, **settings: Any) -> None:
        limit = None
        if isinstance(scenario, Mapping) and "format" not in scenario:
            settings = {"render_mode": render_mode, **scenario, **settings}
            scenario, render_mode = settings.pop("scenario", None), settings.pop("render_mode")
            limit = settings.pop("max_episode_steps", EPISODE_SLOTS)
        self._max_slots = episode_length(limit)
        self.render_mode = render_mode and one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.compiled = Batch(1, 1, scenario, **settings)
        self._started, self._slots, self._backlogs = False, 0, list[float]()
        self.observation_space, self.action_space = self.compiled.spaces

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and run the arrivals of its first slot.

        Args:
            seed: Fixes the random numbers of this episode and those after it.
            options: May hold `initial_queues` for this episode, and a `load` for this episode and those after it.

        Returns:
            The first observation and the info dict.
        """
        queue_rule, engine, network = self.compiled.take_options(options, [0]), self.compiled.engine, self.network
        super().reset(seed=seed)
        self.compiled.reset(0, self.np_random, queue_rule)
        if self.compiled.engine is not engine:
            for view in _VIEWS:
                vars(self).pop(view, None)
        if self.network is not network:
            self.close()
        self._started, self._slots, self._backlogs = True, 0, []
        if self.render_mode:
            self._record_for_rendering()
        return self._observe()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Serve the queues with the action's allocation, and run the arrivals of the next slot.

        Args:
            action: An element of `action_space`. The class's docstring describes each action mode.

        Returns:
            The observation, the reward, `terminated` (always False), `truncated`, and the info dict.
        """
        if not self._started:
            raise gym.error.ResetNeeded("Call reset before step.")
        batch = self.compiled
        batch.step(action, *self._action_view)
        if self.render_mode:
            self._record_for_rendering()
        observation, info = self._observe()
        self._slots += 1
        return observation, batch.io.rewards.item(), False, self._slots >= self._max_slots, info

    @property
    def queues(self) -> Floats:
        """The queues that the next action is chosen for, in packets, shape (edges,)."""
        return self.compiled.engine.infos["queues"][0].copy()

    def encode(self, rates: PerEdge) -> Any:
        """Convert a scheduler's rates to an action.

        In the priority mode the action is +1 for the allocation's links and -1 for the rest, which serves the same
        packets as MGMW, GMM or max-weight would. Run other schedulers in the rates mode. In the allocation mode, a
        point of a rate region becomes the nearest one listed. The weights and bias modes are refused. Under fading,
        give the scheduler `info["capacities"]` too, or on an SINR network `info["snr"]`. There the priority mode is
        refused.

        Args:
            rates: Feasible rates in packets per slot: shape (edges,), or a dict by edge.

        Returns:
            An action to pass to `step`.
        """
        return self.compiled.encode(rates, 0)

    def action_masks(self) -> NDArray[np.bool_]:
        """Say which allocations are useful in this slot. Only the allocation mode has masks.

        The masks are advice: `step` accepts every allocation.

        Returns:
            Booleans of shape (allocations,): true for each allocation that would serve a packet, or for all of them if
            none would.
        """
        return self.compiled.masks()[0]

    def render(self) -> Any:
        """Draw the links that just sent, the queue at each edge, and the backlog since the reset.

        Returns:
            With `render_mode="rgb_array"`, the image, shape (height, width, 3). With "human" it is shown in a window.
        """
        if self.render_mode is None:
            raise InputError('To render, make the environment with render_mode="rgb_array" or "human".')
        if not self._started:
            raise gym.error.ResetNeeded("Call reset before render.")
        queues = self.scenario.compiled.routing.by_edge(self.compiled.state.queues[0])
        sinr = self.network.compiled.sinr_in(self.compiled.engine.kernels.work) if self._slots else None
        self._viewer.update(queues, self.compiled.io.rates[0], self._backlogs, sinr)
        if self.render_mode == "rgb_array":
            return self._viewer.pixels()
        return self._viewer.show(1 / self.metadata["render_fps"])

    def close(self) -> None:
        """Release the figure or window that `render` opened, if any."""
        if viewer := vars(self).pop("_viewer", None):
            viewer.close()

    def _record_for_rendering(self) -> None:
        self._backlogs.append(self.compiled.io.backlogs.item())
        if self.render_mode == "human":
            self.render()

    @functools.cached_property
    def _viewer(self) -> Viewer:
        return Viewer(self.network, on_screen=self.render_mode == "human")

    def _observe(self) -> tuple[Any, dict[str, Any]]:
        info: dict[str, Any] = {name: values.copy() for name, values in self._output_views}
        for name, values in self.compiled.engine.scalar_infos.items():
            info[name] = values.item()
        return self.compiled.engine.observation.first(), info

    # Views into the batch's arrays. They are cached because indexing anew would take a third of a step's time.
    # They are not pickled, since an unpickled view would no longer share memory with its array.

    @functools.cached_property
    def _output_views(self) -> list[tuple[str, Floats]]:
        return [(name, rows[0]) for name, rows in self.compiled.engine.infos.items()]

    @functools.cached_property
    def _action_view(self) -> tuple[tuple[int, ...], Floats]:
        shape = self.action_space.shape or ()
        return shape, self.compiled.io.actions.reshape(shape)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in (*_VIEWS, "_viewer")}
