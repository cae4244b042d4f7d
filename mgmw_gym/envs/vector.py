"""Many copies of the environment, stepped in one compiled call."""

import copy
import secrets
from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, show, unknown, whole
from mgmw_gym.envs.batch import Batch, BatchedEnv, FrozenError
from mgmw_gym.envs.registration import EPISODE_SLOTS, episode_length
from mgmw_gym.envs.specs import WithPortableSpec
from mgmw_gym.io.loading import Source
from mgmw_gym.model import Scenario

Flags = NDArray[np.bool_]


class LinkSchedulingVectorEnv(BatchedEnv, WithPortableSpec, VectorEnv):
    """Many copies of `LinkSchedulingEnv` that step together. This is what `gym.make_vec` returns.

    After `reset(seed=s)`, copy i behaves like a `LinkSchedulingEnv` that was reset with the seed s + i.

    Args:
        num_envs: The number of copies.
        scenario: A built-in name, the path of a file, or a `Scenario`.
        max_episode_steps: Slots per episode; -1 or None for no limit.
        autoreset_mode: Any `gymnasium.vector.AutoresetMode`.
        threads: The number of threads. By default, as many cores as the batch can keep busy. Results do not depend on
            it.
        group: Each this many consecutive copies get the same arrivals, channels and draws of `vary`: those of the first
            among them. Their returns then differ only by what the agent did.
        render_mode: Must be None, as this environment does not render.
        **settings: The settings of `LinkSchedulingEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Source | None = None,
        *,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        group: int = 1,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        if render_mode is not None:
            raise InputError('The native vector environment does not render. Use vectorization_mode="sync" for that.')
        self.num_envs, self.group = whole("num_envs", num_envs), whole("group", group)
        if self.num_envs % self.group:
            raise InputError(f"num_envs must be a multiple of group, which is {group}, not {num_envs}.")
        self._max_slots = episode_length(max_episode_steps)
        self.compiled = Batch(self.num_envs, threads, scenario, **settings)
        self._started = False
        self._slots = np.zeros(self.num_envs, np.int64)
        self._generators: dict[int, np.random.Generator] = {}
        self._generator_seeds: dict[int, int] = {}
        self._group_starts: dict[int, np.random.Generator] = {}  # as each group's first copy began its episode
        self.single_observation_space, self.single_action_space = self.compiled.spaces
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode in all copies, or in some.

        Args:
            seed: A number s, which gives copy i the seed s + i, or a list with a seed or None for each copy.
            options: May hold `initial_queues` for this episode; a `load`, or one for each copy; and `reset_mask`,
                booleans of shape (num_envs,) that select the copies to reset.

        Returns:
            The observations and the info dict. Each array has a row for each copy.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {show(mask)}.")
        seeds, indices = self._seeds(seed), np.flatnonzero(mask).tolist()
        if np.shape(options.get("load", 0)) == mask.shape:
            options["load"] = np.asarray(options["load"])[mask]
        queue_rule = self.compiled.take_options(options, indices)
        super().reset(seed=seeds[0])
        for index in indices:
            self._seed_copy(index, seeds[index])
        self._restart(mask, queue_rule)
        self.compiled.io.episode_ended[mask], self._started = False, bool(self.compiled.episodes.all())
        return self._observe(mask)

    def step(self, actions: Any) -> tuple[Any, Floats, Flags, Flags, dict[str, Any]]:
        """Run one slot in every copy, and reset those whose episodes end as `autoreset_mode` says.

        Args:
            actions: An element of `action_space`: one action for each copy.

        Returns:
            The observations, rewards, terminations (always False), truncations and info dict. Each array has a row for
            each copy.
        """
        batch, shape = self.compiled, self.action_space.shape or ()
        ended = batch.io.episode_ended  # the copies whose episode ended in the last step
        any_ended = ended.any()
        if not self._started or (any_ended and self.autoreset_mode is AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("Call reset on every copy before its first step, and after its episode ends.")
        batch.step(actions, shape, batch.io.actions.reshape(shape))
        self._slots += 1
        if any_ended:
            self._restart(ended, batch.take_options(None, ()))
        rewards, truncated = batch.io.rewards.copy(), self._slots >= self._max_slots
        observations, infos = self._observe()
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            batch.io.episode_ended[:] = truncated
        elif truncated.any():
            final = np.full(self.num_envs, None, object)
            for index, observation in enumerate(iterate(self.observation_space, observations)):
                final[index] = observation if truncated[index] else None
            final_infos = self._observe(truncated)[1]
            self._restart(truncated, batch.take_options(None, ()))
            observations, infos = self._observe()
            infos |= {"final_obs": final, "final_info": final_infos}
            infos |= {"_final_obs": truncated.copy(), "_final_info": truncated.copy()}
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, infos

    @property
    def queues(self) -> Floats:
        """The queues that the next actions are chosen for, in packets, shape (num_envs, edges)."""
        return self.compiled.engine.infos["queues"].copy()

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The current scenario of each copy. They differ only under `vary`, or if the copies have different loads."""
        return tuple(scaled.scenario for scaled in self.compiled.scaled_scenarios)

    @property
    def np_random(self) -> np.random.Generator:
        """The first copy's generator. Assigning one also seeds the others from it, for their next resets."""
        return self._seed_copy(0)

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        seeds = copy.deepcopy(generator).integers(2**63, size=(self.num_envs, 2))
        self._generators = dict(enumerate(map(np.random.default_rng, seeds))) | {0: generator}
        self._np_random, self._generator_seeds = generator, dict.fromkeys(self._generators, -1)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed of each copy, as in Gymnasium's own vector environments. It is -1 if `np_random` was assigned."""
        for index in range(self.num_envs):
            self._seed_copy(index)
        return tuple(self._generator_seeds[index] for index in range(self.num_envs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each copy, as Gymnasium's own vector environments do.

        Args:
            name: The attribute. `load`, `least_load`, `queues`, `scenario`, `network`, `vary`, `np_random` and
                `np_random_seed` can differ between copies.

        Returns:
            One value for each copy.
        """
        if name in ("load", "least_load", "queues", "np_random_seed"):
            return tuple(getattr(self, name))
        if name == "np_random":
            return tuple(map(self._seed_copy, range(self.num_envs)))
        if name == "scenario":
            return self.scenarios
        if name == "network":
            return tuple(scaled.base.network for scaled in self.compiled.scaled_scenarios)
        if name == "vary":
            return tuple(self.compiled.vary_functions)
        if name in ("action_space", "observation_space"):
            name = f"single_{name}"
        return (getattr(self, name),) * self.num_envs

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of each copy, or read an attribute, as Gymnasium's own vector environments do.

        Args:
            name: The method `action_masks`, `encode`, `set_load` or `set_vary`, or an attribute as in `get_attr`.
            *args: Positional arguments for the method. Every copy gets the same.
            **kwargs: Keyword arguments for the method, also the same for every copy.

        Returns:
            One result for each copy.
        """
        if name == "action_masks":
            return tuple(self.action_masks(*args, **kwargs))
        if name == "encode":
            (rates,) = *args, *kwargs.values()
            return tuple(self.compiled.encode(rates, index) for index in range(self.num_envs))
        if name in ("set_load", "set_vary"):
            return (getattr(self, name)(*args, **kwargs),) * self.num_envs
        if name != "vary" and callable(getattr(self, name)):
            raise InputError(f"call runs action_masks, encode, set_load and set_vary. Call {name} on the whole batch.")
        return self.get_attr(name)

    def set_attr(self, name: str, values: Any, indices: Iterable[int] | None = None) -> None:
        """Set the `load` or `vary` of all copies, or of some.

        Args:
            name: "load" or "vary". No other attribute can be set.
            values: A number for "load", and a function or None for "vary"; or a list with one for each selected copy.
            indices: The copies to change. By default, all.
        """
        if name not in ("load", "vary"):
            raise FrozenError(f"Of the copies' attributes only load and vary can be set, not {name!r}.")
        setter = self.compiled.set_load if name == "load" else self.compiled.set_vary
        setter(values, range(self.num_envs) if indices is None else indices)

    def encode(self, rates: Any) -> Any:
        """Convert schedulers' rates to actions. See `LinkSchedulingEnv.encode`.

        Args:
            rates: Packets per slot, shape (num_envs, edges).

        Returns:
            The actions to pass to `step`.
        """
        rates = [row for _, row in rates.iterrows()] if hasattr(rates, "iterrows") else rates
        return np.array([self.compiled.encode(row, index) for index, row in enumerate(rates)])

    def action_masks(self) -> Flags:
        """Say which allocations are useful in each copy. See `LinkSchedulingEnv.action_masks`.

        Returns:
            Booleans of shape (num_envs, allocations).
        """
        return self.compiled.masks()

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        seeds = [seed + index for index in range(self.num_envs)] if isinstance(seed, int | np.integer) else seed
        if np.ndim(seeds) != 1 or len(seeds) != self.num_envs:
            raise InputError(f"seed must be one number, or a list of {self.num_envs}, not {show(seed)}.")
        return [None if each is None else whole("seed", each, at_least=0) for each in seeds]

    def _seed_copy(self, index: int, seed: int | None = None) -> np.random.Generator:
        """Return a copy's generator, which is new if a seed is given or it had none."""
        if seed is not None or index not in self._generators:
            self._generator_seeds[index] = secrets.randbits(128) if seed is None else seed
            self._generators[index] = np.random.default_rng(self._generator_seeds[index])
        return self._generators[index]

    def _restart(self, mask: Flags, queue_rule: Any) -> None:
        self._slots[mask] = 0
        for index in np.flatnonzero(mask).tolist():
            if self.group > 1:
                group, place = divmod(index, self.group)
                if place == 0 or group not in self._group_starts:
                    self._group_starts[group] = self._generators[index]
                self._generators[index] = copy.deepcopy(self._group_starts[group])
            self.compiled.reset(index, self._generators[index], queue_rule)

    def _observe(self, mask: Flags | None = None) -> tuple[Any, dict[str, Any]]:
        batch = self.compiled
        mask = np.ones(self.num_envs, bool) if mask is None else mask
        shown = batch.engine.infos | batch.engine.scalar_infos
        infos = {name: values.copy() for name, values in shown.items()}
        infos |= {f"_{name}": mask.copy() for name in infos}
        return batch.engine.observation.rows(), infos
