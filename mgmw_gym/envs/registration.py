"""The Gymnasium ids: one for each built-in scenario, and one that takes any scenario."""

import gymnasium as gym

from mgmw_gym._support.checks import one_of, whole
from mgmw_gym.io.generated import GENERATED
from mgmw_gym.io.loading import scenario_names

EPISODE_SLOTS = 1000  # the default length of an episode
_NO_LIMIT = 2**62  # a length that is never reached, and still fits an int64


def episode_length(max_episode_steps: int | None) -> int:
    """Return the checked number of slots in an episode. None and -1 stand for no limit."""
    return _NO_LIMIT if max_episode_steps in (None, -1) else whole("max_episode_steps", max_episode_steps)


def environment_id(name: str, version: int = 0) -> str:
    """Return the Gymnasium id of a built-in scenario.

    Args:
        name: One of `scenario_names()`.
        version: 1 for the defaults that learn, or 0.

    Returns:
        The id to pass to `gym.make` or `gym.make_vec`.

    Examples:
        >>> environment_id("five-edge", 1)
        'MGMW/FiveEdge-v1'
    """
    return f"MGMW/{one_of('scenario', name, scenario_names()).title().replace('-', '')}-v{version}"


def register_all() -> None:
    """Register all the ids with Gymnasium."""
    for version in (0, 1):
        settings = {environment_id(name, version): {"scenario": name} for name in scenario_names()}
        for name in GENERATED:  # these can be too large to list their allocations
            settings[environment_id(name, version)]["action"] = "priority"
        for env_id, kwargs in {f"MGMW/LinkScheduling-v{version}": {}, **settings}.items():
            gym.register(
                env_id,
                entry_point="mgmw_gym.envs:LinkSchedulingEnv",
                vector_entry_point="mgmw_gym.envs:LinkSchedulingVectorEnv",
                max_episode_steps=EPISODE_SLOTS,
                kwargs={**kwargs, "version": version},
            )
