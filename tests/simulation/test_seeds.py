"""One seed gives one result, whichever generator a scheduler draws from."""

import random
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numba
import numpy as np
import pytest
import torch

from mgmw_gym import compare, load_scenario, simulate, traffic
from mgmw_gym.envs import SchedulerPolicy
from mgmw_gym.model import Scenario
from mgmw_gym.schedulers import from_weights, make_scheduler

# Its arrivals are the same for all seeds, so only the scheduler's draws can differ.
SCENARIO = Scenario(load_scenario("path").network, traffic.Trace([[0.3, 0.4, 0.3, 0.4]]))


def with_numpy(queues):
    return np.random.random(len(queues))  # noqa: NPY002


def with_random(queues):
    return np.array([random.random() for _ in queues])


compiled = numba.njit(with_numpy)
WEIGHTS = {
    "numpy": with_numpy,
    "random": with_random,
    "torch": lambda queues: torch.rand(len(queues)).numpy(),
    "compiled numpy": compiled,
    "compiled random": numba.njit(with_random),
    "calls compiled": lambda queues: compiled(queues),
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_a_users_draws_follow_the_runs_seed(name):
    scheduler = from_weights(SCENARIO.network, WEIGHTS[name], "greedy")
    first, again, other = (simulate(SCENARIO, scheduler, 300, seed).mean_backlog for seed in (1, 1, 2))
    assert first == again != other
    with ThreadPoolExecutor(2) as threads:
        rows = [compare(SCENARIO, {"mine": scheduler}, slots=300, executor=it)[0] for it in (None, threads)]
    assert rows[0].mean_backlog == rows[1].mean_backlog


def test_the_users_own_generators_go_on_undisturbed():
    @numba.njit
    def seed_numba():
        np.random.seed(0)  # noqa: NPY002

    def draws(between):
        seed_numba(), np.random.seed(0), random.seed(0), torch.manual_seed(0)  # noqa: NPY002
        for weigh in WEIGHTS.values() if between else ():
            simulate(SCENARIO, from_weights(SCENARIO.network, weigh, "greedy"), 9)
        return [WEIGHTS[name](np.zeros(2)).tolist() for name in ("numpy", "random", "torch", "compiled numpy")]

    assert draws(between=True) == draws(between=False)


@pytest.mark.parametrize("name", ["random", "q-csma", "pick-and-compare", "own"])
def test_a_policy_follows_the_environments_seed(name):
    env = gym.make("MGMW/LinkScheduling-v0", scenario=SCENARIO, action="rates")
    scheduler = from_weights(SCENARIO.network, compiled) if name == "own" else make_scheduler(name, SCENARIO)

    def rewards(seed):
        policy, (observation, _), found = SchedulerPolicy(scheduler, env), env.reset(seed=seed), []
        for _ in range(60):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            found.append(reward)
        return found

    assert rewards(1) == rewards(1) != rewards(2)


def test_a_vector_environment_has_a_seed_and_a_vary_for_each_copy():
    envs = gym.make_vec("MGMW/Path-v0", 3)
    envs.set_attr("vary", [lambda generator: 0.2, None, lambda generator: 0.4])
    envs.reset(seed=5)
    assert envs.np_random_seed == envs.get_attr("np_random_seed") == (5, 6, 7)
    assert envs.get_attr("load")[::2] == (0.2, 0.4)
    envs.reset(seed=[None, 1, None])
    assert envs.np_random_seed == (5, 1, 7)
