import json
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mgmw_gym import InputError, ModelWarning, learning, load_scenario, simulate
from mgmw_gym.cli import main
from mgmw_gym.learning.trainers import evolution
from mgmw_gym.learning.trainers.evolution import Rollouts
from mgmw_gym.schedulers import BiasedMaxWeight, PowerMaxWeight, make_scheduler
from mgmw_gym.schedulers.learned.formulas.scheduling import Scheduling
from mgmw_gym.simulation.run import Run

SCENARIO, DATA = load_scenario("paw", 0.9), Path(__file__).parents[1] / "data"


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(evolution, "_SMALL_NETWORK", evolution._SMALL_NETWORK._replace(seconds=8.0, other_traffics=4))


@pytest.mark.long
def test_it_improves_on_the_shipped_and_the_tuned_scheduler(tmp_path):
    agent = learning.train(SCENARIO, tmp_path, algo="evolution", steps=8_000_000, checkpoints=2)
    rivals = [make_scheduler(name, SCENARIO) for name in ("biased-max-weight", "tuned-max-weight")]
    ours, *theirs = (simulate(SCENARIO, it, 300_000).mean_backlog for it in (agent, *rivals))
    assert ours < 0.98 * min(theirs)
    assert learning.load_run(tmp_path).kept == "trained"
    np.testing.assert_array_equal(learning.load_agent(tmp_path).weights, agent.weights)
    assert learning.load_run(tmp_path).best_checkpoint == 2


def test_the_result_does_not_depend_on_the_cores(tmp_path, monkeypatch):
    found = []
    for count in (1, 3):
        monkeypatch.setattr(evolution, "cores", lambda count=count: count)
        learning.train(SCENARIO, tmp_path / str(count), algo="evolution", steps=200_000, checkpoints=1)
        found.append(learning.load_run(tmp_path / str(count)).arrays["weights"])
    np.testing.assert_array_equal(*found)
    assert (found[0] != BiasedMaxWeight(SCENARIO).weights).any()


def test_it_resumes_from_the_last_checkpoint(tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        learning.train(SCENARIO, tmp_path, algo="evolution", steps=400_000, checkpoints=2, progress=interrupt)
    first = learning.load_run(tmp_path).curve
    learning.train(SCENARIO, tmp_path, resume=True)
    curve = learning.load_run(tmp_path).curve
    np.testing.assert_array_equal(curve[:2], first)
    assert len(curve) == 3
    assert curve[-1, 0] >= 400_000


def test_best_means_evolution_in_new_and_resumed_runs(tmp_path):
    for resume, steps in ((False, 1), (True, 2)):
        agent = learning.train(SCENARIO, tmp_path, algo="best", steps=steps, checkpoints=1, resume=resume)
        stored = json.loads((tmp_path / "run.json").read_text())["settings"]
        assert isinstance(agent, BiasedMaxWeight)
        assert (stored["algo"], stored["steps"]) == ("evolution", steps)


@pytest.mark.parametrize(("settings", "message"), [({"width": 8}, "width"), ({"overwrite": "no"}, "True or False")])
def test_what_does_not_apply_is_refused_before_any_file_is_made(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        learning.train(SCENARIO, tmp_path / "run", algo="evolution", **settings)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("spoiled", ["training", "training and the shipped weights"])
def test_if_training_does_harm_it_says_so_and_returns_the_best_untrained_scheduler(spoiled, tmp_path, monkeypatch):
    scenario = load_scenario("five-edge", 0.9)
    monkeypatch.setattr(evolution, "_SMALL_NETWORK", evolution._SMALL_NETWORK._replace(learning_rate=-0.3))
    if spoiled != "training":
        monkeypatch.setattr(Scheduling, "shipped", lambda it: it.weights_like(PowerMaxWeight(it.network)))
    with pytest.warns(ModelWarning, match="nothing clearly better"):
        agent = learning.train(scenario, tmp_path, algo="evolution", steps=600_000, checkpoints=1)
    run, tuned = learning.load_run(tmp_path), make_scheduler("tuned-max-weight", scenario)
    rivals = [tuned, BiasedMaxWeight(scenario)] if spoiled == "training" else [tuned]
    ours, *theirs = (simulate(scenario, it, 100_000).mean_backlog for it in (agent, *rivals))
    assert ours < 1.01 * min(theirs)
    assert run.kept in (("biased-max-weight", tuned.name) if spoiled == "training" else (tuned.name,))
    assert run.best_checkpoint == 0
    np.testing.assert_array_equal(run.agent.weights, agent.weights)
    np.testing.assert_array_equal(learning.train(scenario, tmp_path, resume=True).weights, agent.weights)


@pytest.mark.parametrize(("name", "pick"), [("paw", "exact"), ("erdos-renyi", "local"), ("deadline-downlink", "exact")])
def test_a_rollout_is_a_fresh_run(name, pick):
    scenario, rng = load_scenario(name, 0.9), np.random.default_rng(0)
    agent = BiasedMaxWeight(scenario, pick=pick)
    rollouts = Rollouts(scenario, agent)
    for seed in range(3):
        weights, queues = (
            agent.weights + rng.normal(0, 0.1, len(agent.weights)),
            rng.integers(5, size=len(agent.network.edges)),
        )
        fresh = Run(scenario, BiasedMaxWeight(scenario, weights, pick=pick), seed, queues * 1.0)
        assert rollouts.cost(weights, 300, seed, queues * 1.0) == pytest.approx(fresh.cost(300), rel=1e-9)


def test_the_function_and_the_command_have_one_default_which_logs_to_tensorboard(tmp_path):
    learning.train(SCENARIO, tmp_path / "function", steps=2_000, tensorboard=True)
    assert main(["train", "path", "--steps", "2000", "--slots", "50", "--tensorboard", "--out", f"{tmp_path}/cli"]) == 0
    for folder in (tmp_path / "function", tmp_path / "cli"):
        run, log = learning.load_run(folder), EventAccumulator(str(folder / "tensorboard")).Reload()
        assert run.settings.algo == learning.Settings().algo == "evolution"
        assert [event.step for event in log.Tensors("validation/mean_backlog")] == run.curve[:, 0].tolist()
