import dataclasses
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from benchmarks.meshes import community_mesh
from mgmw_gym import Network, efficiency_ratio, load_scenario, theory
from mgmw_gym.cli import printing
from mgmw_gym.evaluation import Interim, measure_efficiency
from mgmw_gym.evaluation.efficiency.hard_traffic import Candidate
from mgmw_gym.schedulers import MGMW
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation.stability import StabilityTest
from mgmw_gym.theory.stability_region.load import approximate_load


@pytest.mark.parametrize("seed", range(12))
def test_the_search_finds_the_bracket_of_made_up_verdicts(seed, monkeypatch):
    """Each kind is stable up to a load of its own, then undecided, and unstable from a second load on."""
    rng, limits = np.random.default_rng(seed), {}

    def verdict(self, kind, load, starts, seeks_growth):
        stable = int(rng.integers(30, 125))
        stable, unstable = limits.setdefault(kind, (stable, stable + int(rng.integers(1, 9))))
        return "stable" if round(100 * load) <= stable else "undecided" if round(100 * load) < unstable else "unstable"

    monkeypatch.setattr(Candidate, "verdict", verdict)
    monkeypatch.setattr("mgmw_gym.evaluation.efficiency.directions._CHEAP_REFINING_STEPS", 0)
    found, (stable, unstable) = (
        efficiency_ratio(Network([1, 1], [(0, 1)]), "mgmw", slots=5_000),
        zip(*limits.values(), strict=True),
    )
    assert len(limits) >= 5
    assert (found.low, found.high) == (min(99, *stable) / 100, min(100, *unstable) / 100)


def test_interim_brackets_narrow_to_the_result_on_any_executor():
    seen = []
    (study,) = measure_efficiency("hexagon", ["mgmw"], slots=10_000, interim=seen.append)
    found = study.measured["mgmw"]
    assert [it.high for it in seen] == sorted((it.high for it in seen), reverse=True)
    assert seen[0].kinds < seen[-1].kinds == seen[-1].all_kinds == len({trial.traffic for trial in found.trials})
    assert (seen[-1].low, seen[-1].high) == (found.low, found.high)
    assert [it.done for it in seen] == sorted(it.done for it in seen)
    assert (seen[0].seconds_left, seen[-1].seconds_left, seen[-1].done) == (None, 0, 1)
    assert " left)" in str(seen[-2])
    assert found.low < 2 / 3 < found.high
    assert "balanced direction" in {trial.traffic for trial in found.trials}
    with ThreadPoolExecutor(2) as threads:
        assert measure_efficiency("hexagon", ["mgmw"], slots=10_000, executor=threads) == [study]


def test_ctrl_c_prints_the_latest_bracket(capsys):
    first = Interim("mesh", "mine", None, 0.8, 0, 9)
    with pytest.raises(KeyboardInterrupt), printing.interim_lines(lambda *shares: None) as callbacks:
        note = callbacks["interim"]
        note(first)
        note(first._replace(low=0.7, kinds=2))
        raise KeyboardInterrupt
    expected = "mine on mesh, so far: stable at 0.70 under 2 of 9 kinds of traffic; unstable at 0.80"
    assert capsys.readouterr().err.strip() == expected


@pytest.mark.parametrize(("load", "truth"), [(0.7, "stable"), (0.8, "unstable")])
def test_ending_recovered_runs_early_changes_no_verdict_on_the_star(load, truth):
    scenario = load_scenario("star", load)
    factory = SchedulerFactory(MGMW(scenario.network), scenario.network)
    for seed in range(5):
        test = StabilityTest(scenario, factory, seed, stops_early=True)
        assert test.verdict(test.run(30_000)).stability == truth


def test_the_approximate_load_of_a_mesh_counts_triangles():
    triangles = load_scenario(Network.from_graph(nx.disjoint_union_all([nx.complete_graph(3)] * 25)), 0.9)
    assert approximate_load(triangles, triangles.traffic.rates) == pytest.approx(0.9)
    mesh = load_scenario(Network.from_graph(community_mesh(100, [20]), capacity="capacity", multiuser=0.75))
    rates = mesh.traffic.rates * np.random.default_rng(0).random(len(mesh.network.edges))
    lossy = dataclasses.replace(mesh, delivery=0.5)
    assert 0.95 < approximate_load(lossy, rates) / theory.load(lossy, rates) < 1 + 1e-9


def test_ctrl_c_in_python_notes_the_latest_bracket():
    def interrupt(found):
        if found.high < 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        efficiency_ratio("hexagon", "mgmw", slots=10_000, interim=interrupt)
    assert caught.value.__notes__[0].startswith("mgmw on hexagon, so far: unstable at 0.")
