import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from mgmw_gym import InputError, load_scenario, simulate
from mgmw_gym.envs import SchedulerPolicy, parallel_env
from mgmw_gym.learning import SB3VecEnv
from mgmw_gym.schedulers import MGMW, make_scheduler

SCENARIO = load_scenario("five-edge")


def rescaled(env, kinds=wrappers):
    return kinds.RescaleAction(env, np.float32(0), np.float32(1))


def backlog(env, slots=150):
    policy, total = SchedulerPolicy(MGMW(SCENARIO.network), env), 0
    if hasattr(env, "step_wait"):
        env.seed(2)
        observation = env.reset()
    else:
        observation = env.reset(seed=2)[0]
    for _ in range(slots):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        total -= np.ravel(reward)[0]
    return total / slots


@pytest.mark.parametrize("action", ["rates", "priority"])
@pytest.mark.parametrize(
    "build",
    [
        lambda make, _: rescaled(make()),
        lambda make, _: wrappers.ClipAction(rescaled(make())),
        lambda make, _: wrappers.FrameStackObservation(wrappers.NormalizeObservation(make()), 2),
        lambda make, _: wrappers.TransformObservation(make(), lambda seen: seen / 3, None),
        lambda make, _: VecFrameStack(VecNormalize(DummyVecEnv([lambda: rescaled(make())] * 2), norm_reward=False), 2),
        lambda make, _: gym.vector.SyncVectorEnv([lambda: rescaled(make())] * 2),
        lambda _, action: rescaled(gym.make_vec("MGMW/FiveEdge-v0", 2, action=action), wrappers.vector),
    ],
)
def test_wrappers_do_not_change_a_schedulers_backlog(build, action):
    env = build(lambda: gym.make("MGMW/FiveEdge-v0", action=action), action)
    assert backlog(env) == pytest.approx(simulate(SCENARIO, MGMW(SCENARIO.network), 150, 2).mean_backlog)


@pytest.mark.parametrize(("action", "change"), [("priority", np.tanh), ("allocation", lambda index: 5 - index)])
def test_other_changes_to_actions_are_refused(action, change):
    with pytest.raises(InputError, match="TransformAction.*more than rescaling"):
        backlog(wrappers.TransformAction(gym.make("MGMW/FiveEdge-v0", action=action), change, None))


class Tenfold(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(-10, 10, env.action_space.shape)

    def action(self, action):
        return action / 10


class Reversed(gym.Wrapper):
    def step(self, action):
        return self.env.step(action[::-1])


def test_a_users_wrapper_is_taken_at_its_word_and_held_to_it():
    env = gym.make("MGMW/FiveEdge-v0", action="priority")
    assert backlog(Tenfold(env)) == pytest.approx(simulate(SCENARIO, MGMW(SCENARIO.network), 150, 2).mean_backlog)
    with pytest.raises(InputError, match="Reversed.*more than rescaling"):
        backlog(Reversed(env))


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("MGMW/Paw-v0").unwrapped,
        lambda: gym.make_vec("MGMW/Paw-v0", 2),
        lambda: SB3VecEnv("paw", 2),
        lambda: parallel_env("paw"),
    ],
)
def test_the_scenario_cannot_be_swapped(make):
    env = make()
    env.scenario = load_scenario("paw")
    for name, value in (("scenario", load_scenario("paw", 0.5)), ("network", SCENARIO.network)):
        with pytest.raises(InputError, match=f"{name} is fixed"):
            setattr(env, name, value)
    assert env.scenario == load_scenario("paw")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: env,
        lambda env: wrappers.TransformReward(env, float),
        wrappers.NormalizeReward,
        wrappers.NormalizeObservation,
    ],
)
def test_evaluate_policy_takes_a_wrapped_environment_or_one_made_alike(wrap):
    env, alike = (wrap(Monitor(gym.make("MGMW/FiveEdge-v0", max_episode_steps=100))) for _ in range(2))
    policy = SchedulerPolicy(MGMW(SCENARIO.network), env)

    def mean_backlog(env):
        (envs := DummyVecEnv([lambda: env])).seed(2)
        return -evaluate_policy(policy, envs, 1)[0] / 100

    assert mean_backlog(env) == pytest.approx(simulate(SCENARIO, MGMW(SCENARIO.network), 100, 2).mean_backlog)
    if isinstance(wrap, type):  # these do not state that they leave the observations alone
        with pytest.raises(InputError, match="another environment"):
            mean_backlog(alike)
    else:
        assert mean_backlog(alike) == pytest.approx(mean_backlog(env), rel=0.2)  # rounding turns some ties


@pytest.mark.long
@pytest.mark.parametrize("name", ["round-robin", "proportional-fair", "local-search:effort=2"])
def test_each_copy_has_its_own_memory_of_a_built_in_scheduler(name, search_only):
    scenario = load_scenario("erdos-renyi")
    scheduler, envs = make_scheduler(name, scenario), gym.make_vec("MGMW/ErdosRenyi-v0", 3, action="rates")
    policy, observations, totals = SchedulerPolicy(scheduler, envs), envs.reset(seed=0)[0], np.zeros(3)
    for _ in range(100):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        totals -= rewards
    assert totals / 100 == pytest.approx([simulate(scenario, scheduler, 100, seed).mean_backlog for seed in range(3)])
