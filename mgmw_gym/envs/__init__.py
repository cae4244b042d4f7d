"""Gymnasium environments. Their ids are registered when `mgmw_gym` is imported."""

from typing import Any

from mgmw_gym._support.checks import require
from mgmw_gym.envs.policy import SchedulerPolicy
from mgmw_gym.envs.registration import EPISODE_SLOTS, environment_id, register_all
from mgmw_gym.envs.single import LinkSchedulingEnv
from mgmw_gym.envs.vector import LinkSchedulingVectorEnv
from mgmw_gym.io.loading import Source

__all__ = ["LinkSchedulingEnv", "LinkSchedulingVectorEnv", "SchedulerPolicy", "environment_id", "parallel_env"]


def parallel_env(scenario: Source | None = None, *, max_cycles: int = EPISODE_SLOTS, **settings: Any) -> Any:
    """Make a PettingZoo parallel environment with an agent, "node_<name>", for each transmitting node.

    An agent sees its own edges' queues and those of the edges that interfere with them, and sets the priorities of its
    own links. A multiple-access link belongs to its first edge's sender. Actions of all zeros give MGMW, and all agents
    get the same reward. In a network without endpoints, each edge is an agent.

    Args:
        scenario: A built-in name, the path of a file, or a `Scenario`. It may also be one dict that holds all the
            arguments, as RLlib passes them.
        max_cycles: The number of slots after which an episode is truncated.
        **settings: The settings of `LinkSchedulingEnv`. The action mode is always "priority", and the observation
            "log" or "raw".

    Returns:
        The environment, a `pettingzoo.ParallelEnv`.
    """
    require("pettingzoo", "multiagent")
    from mgmw_gym.envs.parallel import LinkSchedulingParallelEnv

    if isinstance(scenario, dict) and "format" not in scenario:  # one dict of settings, as RLlib passes them
        return parallel_env(**{"max_cycles": max_cycles, **scenario, **settings})
    return LinkSchedulingParallelEnv(scenario, max_cycles, **settings)


register_all()
