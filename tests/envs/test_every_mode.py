"""What must hold for each action mode and observation. A new one is tested here as soon as it has a name."""

import inspect
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mgmw_gym import InputError, Network, load_scenario
from mgmw_gym.envs.actions import ACTION_MODES, MODE_SETTINGS
from mgmw_gym.envs.batch import Batch
from mgmw_gym.envs.observations import OBSERVATION_SETTINGS, OBSERVATIONS
from mgmw_gym.io.loading import OPTIONS

ID = "MGMW/LinkScheduling-v1"


def scenarios():
    yield load_scenario("five-edge")
    yield load_scenario("multihop-line", routing="dynamic")
    yield load_scenario(Network.from_gains([[20, 1, 2], [3, 30, 1], [1, 5, 10]]), 0.5)
    yield load_scenario(Network.from_gains([[20, 1, 2], [3, 30, 1], [1, 5, 10]], power_control=True), 0.5)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")  # rates are not
@pytest.mark.parametrize("mode", ACTION_MODES)
def test_a_mode_sends_feasibly_and_alike_in_single_vector_and_pickled_environments(mode):
    scenario = next(it for it in scenarios() if ACTION_MODES[mode].needs <= it.features)
    envs = gym.make_vec(ID, 2, scenario=scenario, action=mode)
    env = gym.make(ID, scenario=scenario, action=mode).unwrapped
    check_env(env, skip_render_check=True)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    env.reset(seed=1)
    for slot in range(40):
        actions = envs.action_space.sample()
        observations, rewards, *_ = envs.step(actions)
        observation, reward, _, _, info = env.step(actions[1])
        np.testing.assert_equal((observation, reward), (observations[1], rewards[1]))
        assert scenario.network.is_feasible(info["rates"])
        if slot == 20:
            env = pickle.loads(pickle.dumps(env))


@pytest.mark.parametrize("mode", [name for name, mode in ACTION_MODES.items() if mode.needs])
def test_a_mode_is_refused_where_it_lacks_what_it_needs(mode):
    scenario = next(it for it in scenarios() if not ACTION_MODES[mode].needs <= it.features)
    with pytest.raises(InputError, match=f'action="{mode}"'):
        gym.make(ID, scenario=scenario, action=mode)


def test_no_modes_setting_hides_another_setting():
    assert not {*MODE_SETTINGS, *OBSERVATION_SETTINGS} & {*OPTIONS, *inspect.signature(Batch).parameters, "render_mode"}


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_an_observation_lies_in_its_space(observation):
    *_, with_gains = scenarios()
    check_env(gym.make(ID, scenario=with_gains, observation=observation).unwrapped, skip_render_check=True)
