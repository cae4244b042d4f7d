"""The tasks, the generators and the stored references."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from mgmw_gym import learning, load_scenario, theory
from mgmw_gym.benchmark import run_benchmark, tracks, training_scenario
from mgmw_gym.benchmark.entries import schedulers_for
from mgmw_gym.benchmark.references import read_references, write_references
from mgmw_gym.benchmark.suite import SEEDS, suite_tasks
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.evaluation.comparison.cases import Subject

TASKS = {task.name: task for task in suite_tasks()}
STORED = {(it.scheduler, it.task): it for it in read_references().results}
UNTRAINED = ("mgmw", "gmm", "max-weight", "local-search", "tuned-max-weight", "biased-max-weight")
ZEROS = ("zero action, weights", "zero action, bias")

pytestmark = pytest.mark.filterwarnings("ignore:The exact picker is too slow")


@pytest.mark.long
@pytest.mark.parametrize(("name", "least"), [("cells-10", 0.68), ("cells-30", 0.47)])
def test_a_task_with_power_control_has_the_bracket_that_the_manual_gives(name, least):
    found = theory.time_sharing(load_scenario(name))
    assert [found.lower, found.load] == pytest.approx([least, TASKS[name].load], abs=0.02)


@pytest.mark.parametrize("name", sorted(TASKS.keys() - tracks()["cells"]))
def test_a_task_loads_by_name_at_a_load_that_is_known_closely(name):
    scenario = load_scenario(name)
    found = theory.time_sharing(scenario)
    assert scenario.name == name
    assert [found.lower, found.load] == pytest.approx([TASKS[name].load] * 2, abs=2e-4)
    assert not found.sampled


def least_backlog(scenario, limit):
    """Value iteration over the queues after service, for single packets and independent fading."""
    edges, allocations = range(len(scenario.network.edges)), scenario.network.allocations()
    lengths, delivery = np.arange(limit + 1), scenario.delivery or [1] * len(edges)
    states, chances = scenario.fading.exact_states(scenario.network, 99) if scenario.fading else ([1], [1])

    def moved(values, edge, packets, chance):
        return values + chance * (values.take((lengths + packets).clip(0, limit), edge) - values)

    backlog = sum(np.ix_(*[lengths] * len(edges)))
    values = np.zeros(backlog.shape)
    while True:
        new = 0
        for state, chance in zip(states, chances, strict=True):
            options = [backlog + values] * len(allocations)
            for row, edge in itertools.product(range(len(allocations)), edges):
                options[row] = moved(options[row], edge, -int((allocations[row] * state)[edge]), delivery[edge])
            new = new + chance * np.min(options, axis=0)
        for edge in edges:
            new = moved(new, edge, 1, scenario.traffic.rates[edge])
        change, values = new - values, new - new.min()
        if np.ptp(change) < 1e-4:
            return change.mean()


@pytest.mark.long
@pytest.mark.parametrize("name", tracks()["optimum"])
def test_the_optimum_is_that_of_value_iteration(name):
    assert least_backlog(TASKS[name].scenario, 20 if name == "switch" else 70) == pytest.approx(
        TASKS[name].optimum, 1e-3
    )


@pytest.mark.parametrize("label", [*UNTRAINED, *ZEROS, "mgmw train"])
def test_a_reference_has_settled_on_every_task(label):
    missing = [name for name in TASKS if not (STORED[label, name].costs and STORED[label, name].settled)]
    assert missing == (list(tracks()["cells"]) if label == "max-weight" else [])  # which has no exact picker


def assert_fresh(label, task, scheduler):
    """Another processor may break ties otherwise, but that moves a mean less than other arrivals do."""
    stored, seed = STORED[label, task.name], len(task.name) % SEEDS
    found = Subject(task.scenario, scheduler, is_proven_stable=True).measure(task.slots, seed)
    assert (found["dropped_share"] or found["mean_backlog"]) == pytest.approx(
        stored.costs[0][seed], abs=np.std(stored.costs[0]) / 2
    )


@pytest.mark.long
@pytest.mark.parametrize("name", TASKS)
def test_a_sample_of_the_references_is_not_stale(name):
    """Each task reruns the learned scheduler, and one other in turn."""
    task, others = TASKS[name], [it for it in (*UNTRAINED[:-1], *ZEROS) if STORED[it, name].stability == "stable"]
    for label in ("biased-max-weight", others[list(TASKS).index(name) % len(others)]):
        mode = label.partition(", ")[2]
        entry = LinkSchedulingEnv(name, action=mode).compiled.engine.action_mode.zero_action() if mode else label
        assert_fresh(label, task, *schedulers_for(task, entry))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Training found nothing")
def test_the_trained_reference_is_not_stale(tmp_path):
    assert_fresh("mgmw train", TASKS["paw"], learning.train("paw", tmp_path, seed=0))


@pytest.mark.long
def test_a_reference_entered_again_gets_its_scores_and_its_efficiency_ratios():
    found = run_benchmark({"again": "gmm"}, "paper")
    again, stored = (next(it for it in found.scores if it.scheduler == label) for label in ("again", "gmm"))
    assert again.score == pytest.approx(stored.score, 1e-6)
    again, stored = ([it.high for it in found.efficiency if it.scheduler == label] for label in ("again", "gmm"))
    assert again == pytest.approx(stored, abs=0.011)
    assert len(again) == len(tracks()["paper"])


def test_mgmws_stored_ratios_lie_within_its_proven_bounds():
    _, efficiency, proven = read_references()
    assert proven["star"] == pytest.approx((0.6, 0.75))
    for it in (it for it in efficiency if it.scheduler == "mgmw"):
        assert it.high >= proven[it.task][0]
        assert it.low <= proven[it.task][1]


def test_references_of_format_1_open_whole(tmp_path):
    found = read_references(path := Path(__file__).parents[1] / "data" / "references-1.json")
    write_references(found, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()
    assert [it.costs[0] and len(it.costs[0]) for it in found.results] == [8, None]


@pytest.mark.long
@pytest.mark.parametrize("track", tracks())
def test_a_generator_repeats_with_its_seed_and_draws_no_test_network(track):
    drawn = [training_scenario(track, seed) for seed in range(6)]
    assert drawn[0] == training_scenario(track, np.random.default_rng(0))
    assert len(set(drawn)) == len(drawn)
    assert not set(drawn) & {task.scenario for task in TASKS.values()}
    assert all(theory.time_sharing(it).load < 1 for it in drawn if len(it.network.edges) < 30)
