import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mgmw_gym import InputError, Network, Scenario, learning, load_scenario, simulate, traffic
from mgmw_gym.learning.runs import COST_COLUMN, STEPS_COLUMN
from mgmw_gym.learning.trainers import imitation, validation
from mgmw_gym.schedulers import MGMW

QUICK_SETTINGS = {"steps": 1024, "copies": 8, "rollout": 32, "imitation": 5, "checkpoints": 2, "width": 8}
QUICK_PPO = {"algo": "ppo", **QUICK_SETTINGS}
STORED_RUN = Path(__file__).parents[1] / "data" / "run-1"


@pytest.fixture(autouse=True)
def short_demonstrations(monkeypatch):
    monkeypatch.setattr(imitation, "_MAX_STATES", 300)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(validation.Validation, "plot", lambda *_: None)


@pytest.mark.long
def test_reinforcement_alone_improves_on_the_untrained_agent(tmp_path):
    scenario = Scenario(Network([1, 1, 1], [(0, 1), (1, 2)]), traffic.Bernoulli([0.4] * 3))
    agent = learning.train(
        scenario, tmp_path, algo="ppo", steps=150_000, imitation=0, checkpoints=2, averaging=0.5, learning_rate=3e-3
    )
    run, untrained = learning.load_run(tmp_path), MGMW(scenario.network)
    assert run.curve[0, COST_COLUMN] == run.baselines["mgmw"]
    assert simulate(scenario, agent).mean_backlog < 0.9 * simulate(scenario, untrained).mean_backlog
    assert (
        simulate(scenario, agent, 100_000, validation.SEED).mean_backlog == run.curve[run.best_checkpoint, COST_COLUMN]
    )
    assert run.curve[run.best_checkpoint, COST_COLUMN] == run.curve[:, COST_COLUMN].min()
    assert (tmp_path / "curve.png").exists()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "algo"),
    [
        ("square-gaussian", "ppo"),
        ("fading-pair", "ppo"),
        ("multihop-line", "ppo"),
        ("fading-pair", "maskable-ppo"),
        ("uplink", "dqn"),
    ],
)
def test_a_saved_agent_acts_as_the_trained_one(name, algo, tmp_path, no_plots):
    scenario = load_scenario(name)
    agent = learning.train(scenario, tmp_path, algo=algo, **QUICK_SETTINGS)
    assert (
        simulate(scenario, learning.load_agent(tmp_path), 500).mean_backlog
        == simulate(scenario, agent, 500).mean_backlog
    )
    assert learning.load_run(tmp_path).curve[-1, STEPS_COLUMN] == 1024
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["algo"] == algo


def test_a_seed_fixes_the_result_and_tensorboard_logs(tmp_path, no_plots):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        learning.train("paw", tmp_path / name, seed=seed, tensorboard=name == "b", **QUICK_PPO)
    a, b, c = (learning.load_run(tmp_path / name).curve[:, COST_COLUMN].tolist() for name in "abc")
    assert a == b != c
    assert b"validation/mean_backlog" in next((tmp_path / "b" / "tensorboard").iterdir()).read_bytes()


def test_an_interrupted_run_keeps_its_checkpoint_and_resumes(tmp_path, no_plots):
    def interrupt(done, total):
        if done > 512:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        learning.train("paw", tmp_path, progress=interrupt, **QUICK_PPO)
    before, steps = learning.load_run(tmp_path).curve, []
    with pytest.raises(InputError, match="seed 0, not 5"):
        learning.train("paw", tmp_path, resume=True, seed=5)
    with pytest.raises(InputError, match="another scenario"):
        learning.train("path", tmp_path, resume=True)
    learning.train("paw", tmp_path, resume=True, progress=lambda done, total: steps.append(done))
    assert (before[-1, STEPS_COLUMN], steps) == (512, [768, 1024])
    np.testing.assert_array_equal(learning.load_run(tmp_path).curve[:-1], before)


def test_nothing_is_overwritten_unasked(tmp_path, no_plots):
    shutil.copytree(STORED_RUN, tmp_path / "run")
    (tmp_path / "run" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--resume.*--overwrite"):
        learning.train("paw", tmp_path / "run", **QUICK_PPO)
    with pytest.raises(InputError, match="not a run folder"):
        learning.train("paw", tmp_path, overwrite=True, **QUICK_PPO)
    with pytest.raises(InputError, match="Did you mean 'steps'"):
        learning.train("paw", tmp_path / "run", overwrite=True, step=1)
    assert learning.load_run(tmp_path / "run").scenario.name == "path"
    learning.train("paw", tmp_path / "run", overwrite=True, **QUICK_PPO)
    assert (learning.load_run(tmp_path / "run").scenario.name, (tmp_path / "run" / "notes.txt").read_text()) == (
        "paw",
        "mine",
    )


def test_format_1_keeps_opening_without_torch(tmp_path, no_plots):
    run = learning.load_run(STORED_RUN)
    assert simulate(run.scenario, run.agent, 200_000, validation.SEED).mean_backlog == pytest.approx(
        run.curve[:, COST_COLUMN].min(), rel=0.02
    )
    code = "import sys, mgmw_gym.learning as it; it.load_agent(sys.argv[1])([1] * 4); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, STORED_RUN], text=True) == "False\n"


def test_an_agent_fits_only_its_own_network():
    renamed = Network(dict.fromkeys("abcd", 1), [("a", "b"), ("c", "d")], {("b", "c"): (0.75, 0.75)})
    assert learning.load_agent(STORED_RUN, renamed).network is renamed
    for name, difference in (("star", "numbers of edges"), ("paw", "capacities"), ("square", "multiuser links")):
        with pytest.raises(InputError, match=f"trained on path.*their {difference} differ"):
            learning.load_agent(STORED_RUN, name)


def test_damaged_and_pickled_checkpoints_are_refused(tmp_path):
    shutil.copytree(STORED_RUN, tmp_path, dirs_exist_ok=True)
    np.savez(tmp_path / "checkpoint.npz", curve=np.array([{}], object))
    with pytest.raises(InputError, match="checkpoint.npz.*allow_pickle"):
        learning.load_agent(tmp_path)
    (tmp_path / "checkpoint.npz").write_bytes((STORED_RUN / "checkpoint.npz").read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        learning.load_agent(tmp_path)
    (tmp_path / "run.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="Upgrade"):
        learning.load_agent(tmp_path)
