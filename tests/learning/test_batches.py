"""Models that decide for many runs in one call, against the same models called once for each; and the zero action."""

import contextlib
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from mgmw_gym import InputError, Scenario, assess_stability, compare, efficiency_ratio, load_scenario, simulate
from mgmw_gym.evaluation.efficiency import directions
from mgmw_gym.learning import EdgePolicy, SB3VecEnv, as_scheduler
from mgmw_gym.learning.user_models.batched_policy import _actor_of
from mgmw_gym.schedulers import Shield
from mgmw_gym.simulation.lockstep import side_by_side
from mgmw_gym.traffic import Poisson

ID = "MGMW/LinkScheduling-v1"
PATH = load_scenario("path", 0.6)


@pytest.fixture
def sizes(monkeypatch):
    monkeypatch.setattr("builtins._batch_sizes", found := [], raising=False)
    return found


def zeros_in(env):
    """A function that takes one observation or a batch, and notes each batch's size where all its copies can."""
    shape = env.action_space.shape

    def function(observations):
        __import__("builtins")._batch_sizes.append(len(observations) if observations.ndim == 2 else 0)
        return np.zeros((*observations.shape[:-1], *shape))

    return function


@pytest.mark.parametrize(
    "build",
    [
        lambda: PPO("MlpPolicy", gym.make(ID, scenario=PATH), seed=0),
        lambda: DQN("MlpPolicy", gym.make(ID, scenario=PATH, fading="markov"), seed=0, buffer_size=1),
        lambda: MaskablePPO("MlpPolicy", SB3VecEnv(PATH, 2), seed=0),
        lambda: PPO("MlpPolicy", VecNormalize(SB3VecEnv(PATH, 2)), n_steps=32, n_epochs=1, seed=0).learn(64),
        lambda: PPO("MlpPolicy", SB3VecEnv("multihop-line", 1, routing="dynamic", action="routing"), seed=0),
        lambda: PPO("MlpPolicy", SB3VecEnv("deadline-downlink", 1, action="weights", observation="features"), seed=0),
    ],
)
def test_a_comparison_in_batches_has_the_figures_of_single_calls(build):
    model = build()
    scenario = (
        model.get_env().get_attr("unwrapped")[0].scenario
        if hasattr(model.get_env(), "envs")
        else model.get_env().scenario
    )
    batched, single = as_scheduler(model), as_scheduler(model, batched=False)
    assert batched.batch_key(scenario) and not single.batch_key(scenario)
    first, second, *_ = compare(scenario, {"batched": batched, "single": single}, slots=100, seeds=3)
    assert first.mean_backlog == pytest.approx(second.mean_backlog)


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN])
def test_the_short_way_through_a_plain_policy_gives_the_actions_of_predict(algorithm):
    model, generator = algorithm("MlpPolicy", SB3VecEnv("fifteen-edge", 1), seed=0), np.random.default_rng(0)
    batch = generator.normal(0, 3, (500, *model.observation_space.shape)).astype(np.float32)
    masks = {"action_masks": generator.random((500, model.action_space.n)) < 0.5} if algorithm is MaskablePPO else {}
    expected = model.predict(batch, deterministic=True, **masks)[0]
    assert len(set(expected)) > 3 and _actor_of(model)(batch, **masks).tolist() == expected.tolist()


def test_what_has_a_memory_or_samples_is_not_batched():
    plain = PPO("MlpPolicy", SB3VecEnv(PATH, 1))
    others = RecurrentPPO("MlpLstmPolicy", SB3VecEnv(PATH, 1)), PPO("MlpPolicy", VecFrameStack(SB3VecEnv(PATH, 1), 2))
    for scheduler in (as_scheduler(plain, deterministic=False), *map(as_scheduler, others)):
        assert not scheduler.batch_key(PATH)
    assert not as_scheduler(plain).batch_key(load_scenario(PATH, fading="on-off"))


def test_a_subclass_decides_by_its_own_predict():
    class Idle(PPO):
        def predict(self, observation, deterministic):
            return np.zeros((*observation.shape[:-1], 4)), None

    idle = as_scheduler(Idle("MlpPolicy", SB3VecEnv(PATH, 1, action="rates")))
    assert idle.batch_key(PATH) and not simulate(PATH, idle, 50).throughput


@pytest.mark.parametrize("executor", [None, ThreadPoolExecutor(2)])
def test_all_seeds_and_loads_share_each_call(sizes, executor):
    env = gym.make(ID, scenario=PATH, action="priority")
    mine = as_scheduler(zeros_in(env), env, batched=True)
    sizes.clear()
    rows = compare(PATH, {"mine": mine}, loads=[0.5, 0.6], slots=200, seeds=4, executor=executor)
    assert set(sizes) == {8}
    assert [row.scheduler for row in rows] == ["mine", "mine (zero action)"] * 2
    assert [row.mean_backlog for row in rows[::2]] == [row.mean_backlog for row in rows[1::2]]


@pytest.mark.parametrize(("load", "truth"), [(0.6, "stable"), (0.8, "unstable")])
def test_a_verdict_in_batches_is_that_of_single_calls(sizes, load, truth):
    env = gym.make(ID, scenario="star", load=load, action="priority")
    schedulers = (as_scheduler(zeros_in(env), env, batched=it) for it in (True, False))
    batched, single = (assess_stability(env.unwrapped.scenario, it, 5_000, starts=4) for it in schedulers)
    assert batched == single
    assert (batched.stability, max(sizes)) == (truth, 4)


@pytest.mark.long
def test_an_efficiency_ratio_in_batches_is_that_of_single_calls(sizes, monkeypatch):
    monkeypatch.setattr(directions, "_RANDOM_DIRECTIONS", 2)
    env = gym.make(ID, scenario="hexagon", action="priority")
    batched = efficiency_ratio("hexagon", as_scheduler(zeros_in(env), env, batched=True), slots=5_000)
    assert max(sizes) >= 16
    assert batched == efficiency_ratio("hexagon", as_scheduler(zeros_in(env), env), slots=5_000)


def test_an_error_reaches_only_the_run_that_caused_it():
    env = gym.make(ID, scenario=PATH, action="priority", observation="raw")
    mine = as_scheduler(lambda rows: np.where(rows[:, :1] > 900, np.nan, np.zeros((1, 5))), env, batched=True)
    runs = [lambda start=start: simulate(PATH, mine, 50, initial_queues=[start] * 4) for start in (1, 1000, 1)]
    results = side_by_side(runs)
    assert next(results).mean_backlog == runs[0]().mean_backlog
    with pytest.raises(InputError, match="nan"):
        next(results)


def test_ctrl_c_ends_all_runs(sizes):
    env = gym.make(ID, scenario=PATH, action="priority")

    def interrupted(rows):
        if len(rows) > 1:
            raise KeyboardInterrupt
        return np.zeros((1, 5))

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        compare(PATH, {"mine": as_scheduler(interrupted, env, batched=True)}, slots=100)
    for thread in threading.enumerate():
        thread.join(30) if type(thread).__name__ == "_Thread" else None
    assert threading.active_count() <= before


@pytest.mark.parametrize("answer", [lambda rows: np.zeros(5), lambda rows: np.zeros((1, 5))])
def test_a_function_that_does_not_answer_for_each_row_is_refused(answer):
    with pytest.raises(InputError, match="each row"):
        compare(PATH, {"mine": as_scheduler(answer, gym.make(ID, scenario=PATH, action="priority"), batched=True)})


@pytest.mark.parametrize(
    "settings",
    [
        {"action": "priority"},
        {"action": "bias"},
        {"action": "weights"},
        {"action": "weights", "pick": "greedy"},
        {"action": "routing", "routing": "dynamic", "scenario": "multihop-line"},
    ],
)
def test_the_zero_actions_row_has_the_figures_of_a_model_that_learnt_nothing(sizes, settings):
    env = gym.make(ID, **{"scenario": "five-edge", "load": 0.7, **settings})
    mine, other, zero = compare(
        env.unwrapped.scenario, {"mine": as_scheduler(zeros_in(env), env), "gmm": "gmm"}, slots=200
    )
    assert (other.scheduler, zero.scheduler, zero.picker) == ("gmm", "mine (zero action)", mine.picker or "greedy")
    assert zero.mean_backlog == pytest.approx(mine.mean_backlog)


def test_which_models_get_that_row():
    edge_policy = PPO(EdgePolicy, SB3VecEnv(PATH, 1, action="bias"), policy_kwargs={"scenario": PATH})
    named = {
        "allocations": as_scheduler(PPO("MlpPolicy", SB3VecEnv(PATH, 1))),
        "compiled": edge_policy.policy.scheduler(),
        "shielded": Shield(as_scheduler(edge_policy), PATH.network),
    }
    added = [row.scheduler for row in compare(PATH, named, slots=20, seeds=1)][3:]
    assert added == ["shielded (no shield)", "compiled (zero action)", "shielded (no shield) (zero action)"]


@pytest.mark.parametrize(
    ("algorithm", "observation"), [(PPO, "centred"), (PPO, "features"), (DQN, "centred"), (DQN, "features")]
)
@pytest.mark.parametrize("copies", [1, 4])
def test_a_forgotten_normalisation_is_found_in_the_new_observations(algorithm, observation, copies, tmp_path):
    settings = {"n_steps": 64, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 100}
    for norm_obs in (True, False):
        envs = SB3VecEnv("five-edge", copies, observation=observation)
        algorithm("MlpPolicy", VecNormalize(envs, norm_obs=norm_obs), seed=0, **settings).learn(64).save(tmp_path / "m")
        with pytest.raises(InputError, match="VecNormalize") if norm_obs else contextlib.nullcontext():
            as_scheduler(algorithm.load(tmp_path / "m"), envs)


@pytest.mark.parametrize("batched", [True, False])
def test_a_model_sees_the_rates_of_the_traffic_that_it_is_run_on(batched):
    skewed = Scenario(PATH.network, Poisson([0.5, 0.1, 0.02, 0.3]))
    trained_in, tested_in = (
        gym.make(ID, scenario=it, action="weights", observation="features") for it in (PATH, skewed)
    )
    column = trained_in.unwrapped.feature_names.index("own_time")

    def by_rates(rows):
        return np.tile(-0.4 * rows[..., column], 2)

    moved, own = (as_scheduler(by_rates, env, batched=batched) for env in (trained_in, tested_in))
    assert simulate(skewed, moved, 300).mean_backlog == simulate(skewed, own, 300).mean_backlog
    assert simulate(skewed, moved, 300).mean_backlog != simulate(skewed, lambda queues: moved(queues), 300).mean_backlog


def test_an_error_cancels_the_batches_that_have_not_begun():
    class Stuck(Executor):
        """Its first job fails, and no other begins."""

        def submit(self, *job):
            submitted.append(future := Future())
            if len(submitted) == 3:
                submitted[0].set_exception(ZeroDivisionError())
            return future

    env, submitted = gym.make(ID, scenario=PATH, action="rates"), []
    named = {label: as_scheduler(lambda rows: 0 * rows[:, :4], env, batched=True) for label in "abc"}
    with pytest.raises(ZeroDivisionError):
        compare(PATH, named, slots=100, executor=Stuck())
    assert [future.cancelled() for future in submitted] == [False, True, True]
