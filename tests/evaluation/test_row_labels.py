"""A row says what was measured, and claims no more than its runs show."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from mgmw_gym import compare, efficiency_ratio, learning, load_scenario, simulate
from mgmw_gym.cli import main
from mgmw_gym.evaluation import measure_efficiency, plot_comparison, plot_efficiency, write_table
from mgmw_gym.evaluation.reporting.report import report_of
from mgmw_gym.schedulers import BiasedMaxWeight, MaxWeight, Shield


def texts_of(figure):
    return " ".join(it.get_text() for it in figure.findobj(lambda artist: hasattr(artist, "get_text")))


@pytest.mark.parametrize("settings", [{"seconds": 2}, {"slots": 20_000}])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_proof_does_not_overrule_the_runs(seed, settings):
    scenario, weights = load_scenario("star", 0.9), np.random.default_rng(seed).normal(0, 10, BiasedMaxWeight.SIZE)
    (row,) = compare(scenario, {"mine": BiasedMaxWeight(scenario, weights[1:])}, seeds=2, **settings)
    delivered = row.throughput / scenario.traffic.rates.sum()
    assert (row.stability == "stable") == (delivered > 0.99) == (seed == 3)
    assert (row.stability == "unstable") == (delivered < 0.6) or 0.6 < delivered < 0.9
    assert row.proven_stable == (seed == 3 and "seconds" in settings)


@pytest.mark.parametrize("load", [0.001, 0.01])
def test_no_mean_delay_is_below_the_least_possible(load):
    scenario = load_scenario("multihop-line", load)
    scheduler = MaxWeight(scenario.network)
    least = np.array([len(flow.route) - 1 for flow in scenario.flows])
    (row,) = compare(scenario, ["max-weight"], slots=50_000)
    assert row.mean_delay == pytest.approx(least @ row.flow_throughputs / row.throughput, rel=20 * load)
    assert (row.flow_delays >= least - 1e-9).all()
    for seed in range(10):
        result = simulate(scenario, scheduler, 20_000, seed, delays=True)
        assert result.mean_delay >= result.delay_distribution.mean - 1e-9
        assert not (result.delays < least - 1e-9).any()


def test_a_table_names_its_traffic_and_who_was_told_the_rates(tmp_path):
    scenarios = [load_scenario("paw", 0.5, traffic=name) for name in ("default", "balanced")]

    def schedulers(scenario):
        told = BiasedMaxWeight(scenario)
        return {"mgmw": "mgmw", "told": told, "untold": BiasedMaxWeight(scenario.network), "shielded": Shield(told)}

    rows = compare(scenarios, schedulers, slots=100, seeds=2, out=tmp_path / "runs.csv")
    for name in ("t.md", "t.tex"):
        write_table(rows, tmp_path / name)
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert "default traffic" in text and "balanced traffic" in text
        assert text.count("Told the mean arrival rates: told, shielded.") == 2
    write_table(rows, tmp_path / "t.csv")
    for stored in (pd.read_csv(tmp_path / name) for name in ("t.csv", "runs.csv")):
        assert set(stored.traffic) == {"default", "balanced"}
        assert set(stored.scheduler[stored.knows_rates]) == {"told", "shielded"}
    assert "paw, default traffic" in texts_of(plot_comparison(rows))


@pytest.mark.long
def test_a_single_efficiency_ratio_says_who_was_told_the_rates():
    scenario = load_scenario("paw")
    assert efficiency_ratio(scenario, BiasedMaxWeight(scenario), slots=5_000).knows_rates
    assert not efficiency_ratio(scenario, "mgmw", slots=5_000).knows_rates


@pytest.mark.long
def test_a_bracket_has_both_ends_wherever_the_load_appears(tmp_path, capsys):
    env = gym.make("MGMW/D2D-v0").unwrapped  # and there is no warning
    assert 0.6 < env.least_load < 0.8 < env.load == 0.9
    rows = compare("d2d", ["mgmw", "local-search"], slots=100, seeds=2, out=tmp_path / "runs.csv")
    both = f"at load {np.floor(1000 * env.least_load) / 1000:g} to 0.9"
    assert both in str(rows[0]) and both in report_of(rows)[0].title and both in report_of(rows)[0].caption
    assert both in texts_of(plot_comparison(rows))
    assert pd.read_csv(tmp_path / "runs.csv").least_load.tolist() == pytest.approx([env.least_load] * 4)
    assert "true load lies" in texts_of(plot_comparison(compare("d2d", ["mgmw"], loads=[0.3, 0.4], slots=100)))
    assert main(["describe", "geometric", "--fading", "rayleigh", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["least_load"] < 0.9


@pytest.mark.long
def test_an_agent_that_learned_nothing_is_named_for_what_it_is(tmp_path, capsys):
    folder = str(tmp_path / "run")
    agent = learning.train(load_scenario("path", 0.5), folder, steps=1)
    kept = learning.load_run(folder).kept
    assert kept != "trained"
    shown = f"agent (= {kept.partition(':')[0]})"
    for scheduler in (agent, learning.load_agent(folder, "path"), Shield(agent)):
        rows = compare("path", {"agent": scheduler, "max-weight": "max-weight"}, loads=[0.5], slots=100)
        assert (rows[0].member, rows[0].is_untrained, rows[0].label) == (kept, True, shown)
    assert shown in texts_of(plot_comparison(rows))
    assert shown in texts_of(plot_efficiency(measure_efficiency("path", {"agent": agent}, slots=5_000)))
    for command in ("compare", "efficiency"):
        out = tmp_path / f"{command}.csv"
        flags = ["--agent", folder, "--scheduler", "mgmw", "--slots", "5000", "--out", str(out)]
        assert main([command, "path", *flags]) == 0
        assert shown in capsys.readouterr().out
        assert kept in out.read_text(encoding="utf-8")


def test_files_do_not_pass_off_a_percentile_that_is_cut_off(tmp_path):
    rows = compare("star", ["max-weight", "random"], loads=[0.9], slots=20_000, delays=True, out=tmp_path / "runs.csv")
    write_table(rows, tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv").delay_99_is_cut_off.tolist() == [False, True]
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert (runs.delay_99.isna() == (runs.scheduler == "random")).all()
