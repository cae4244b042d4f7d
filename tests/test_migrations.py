"""What released code stored still opens, and schedules as it did then. Each backlog is from the code that wrote it."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

from mgmw_gym import learning, load_scenario, simulate
from mgmw_gym.schedulers import BiasedMaxWeight
from mgmw_gym.schedulers.learned.formulas import formula_of

DATA = Path(__file__).parent / "data"
RUNS = {
    "run-1-evolution": ("bias-action", "exact", 42.38),
    "run-1-bias-ppo": ("bias-action", "exact", 43.60945),
    "run-1-local": ("bias-action", "local", 4.625225),
    "run-2-evolution": ("scheduling", "exact", 32.36795),
    "run-3-evolution": ("routing", "exact", 5.55655),
    "run-4-evolution": ("scheduling", "exact", 20.00005),
    "run-5-evolution": ("scheduling", "exact", 3.16715),
}


def stored_weights(folder):
    with np.load(folder / "checkpoint.npz") as arrays:
        return arrays["agent.0.weights"]


def assert_holds(weights, stored):
    """Apart from a mark, all stored numbers are there in their order, and any others are 0."""
    stored = np.array(stored[int(stored[0] > 1e6) :])
    np.testing.assert_array_equal(weights[weights != 0], stored[stored != 0])


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_agent_keeps_its_own_weights(name):
    run, (formula, pick, backlog) = learning.load_run(DATA / name), RUNS[name]
    assert (run.agent.formula, run.agent.pick) == (formula, pick)
    assert run.settings.hold_out == (name >= "run-4")
    weights = run.agent.weights
    assert abs(weights - formula_of(weights)(run.scenario).shipped()).max() > 0.05
    assert_holds(weights, stored_weights(DATA / name))
    assert simulate(run.scenario, run.agent, 20_000).mean_backlog == pytest.approx(backlog, rel=1e-3)


@pytest.mark.parametrize("name", ["run-2-evolution", "run-3-evolution"])
def test_weights_that_a_user_kept_with_their_mark(name):
    run, marked = learning.load_run(DATA / name), stored_weights(DATA / name)
    assert marked[0] > 1e9
    for given in (marked.tolist(), marked.astype(np.float32), 0.9 * marked):
        scheduler = BiasedMaxWeight(run.scenario, given)
        assert scheduler.formula == run.agent.formula
        assert_holds(scheduler.weights, given)


@pytest.mark.parametrize(
    "name", ["run-1-evolution", "run-2-evolution", pytest.param("run-3-evolution", marks=pytest.mark.long)]
)
def test_a_resumed_run_goes_on_from_its_weights_in_todays_format(name, tmp_path):
    before = learning.load_run(folder := shutil.copytree(DATA / name, tmp_path / "run"))
    learning.train(before.scenario, folder, resume=True, steps=int(before.curve[-1, 0]) + 1)
    after = learning.load_run(folder)
    assert json.loads((folder / "run.json").read_text())["format"] == 5
    assert 0 < abs(after.arrays["average"] - before.arrays["average"]).max() < 0.01


@pytest.mark.filterwarnings("ignore:.*A model that you load keeps")  # it began from weights that were shipped then
@pytest.mark.parametrize(("name", "backlog"), [("regions", 29.11448), ("sinr", 5.228328), ("routed", 1.99805)])
def test_a_saved_model_with_edge_policy(name, backlog):
    policy = PPO.load(DATA / f"model-1-{name}.zip").policy
    assert (
        policy.scenario == pickle.loads(pickle.dumps(policy.scenario)) == load_scenario(DATA / f"model-1-{name}.toml")
    )
    assert simulate(policy.scenario, policy.scheduler(), 20_000).mean_backlog == pytest.approx(backlog, rel=0.01)
