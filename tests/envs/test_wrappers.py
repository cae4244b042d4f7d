"""The libraries' own ways reach the load through wrappers, and we leave those libraries as they are."""

import subprocess
import sys

import gymnasium as gym
import pytest
from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from mgmw_gym.envs import parallel_env
from mgmw_gym.learning import SB3VecEnv


def make():
    return TimeFeatureWrapper(gym.make("MGMW/Path-v0", load=0.5))


def test_gymnasium_sets_the_load_through_wrappers():
    env = make()
    env.set_wrapper_attr("load", 0.3)
    assert env.unwrapped.load == env.get_wrapper_attr("load") == 0.3
    for envs in (gym.vector.SyncVectorEnv([make] * 2), gym.make_vec("MGMW/Path-v0", 2)):
        gym.wrappers.vector.RecordEpisodeStatistics(envs).unwrapped.set_attr("load", [0.3, 0.4])
        assert envs.get_attr("load") == (0.3, 0.4)


@pytest.mark.parametrize("make_envs", [lambda: DummyVecEnv([make] * 2), lambda: SB3VecEnv("path", 2, load=0.5)])
def test_stable_baselines3_sets_the_load_through_wrappers(make_envs):
    envs = VecNormalize(make_envs())
    envs.env_method("set_load", 0.3, indices=1)
    assert envs.get_attr("load") == [0.5, 0.3]


def test_a_wrapper_around_another_environment_has_no_load():
    make(), parallel_env("path")
    assert not hasattr(VecMonitor(DummyVecEnv([lambda: gym.make("CartPole-v1")])), "load")


@pytest.mark.long
def test_no_class_of_another_library_changes():
    code = """
import sys, gymnasium, pettingzoo.utils, stable_baselines3
libraries = ("gymnasium", "pettingzoo", "stable_baselines3")
modules = [it for name, it in list(sys.modules.items()) if name.startswith(libraries)]
classes = {it for module in modules for it in vars(module).values() if isinstance(it, type)}
before = {kind: dict(vars(kind)) for kind in classes if kind.__module__.startswith(libraries)}
from mgmw_gym import envs, learning
gymnasium.make("MGMW/Path-v0"), envs.parallel_env("path"), learning.SB3VecEnv("path", 2)
print(len(before) > 100, [kind for kind in before if dict(vars(kind)) != before[kind]])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True []"
