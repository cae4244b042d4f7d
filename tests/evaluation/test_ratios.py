import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import calibration
from mgmw_gym import InputError, Network, Scenario, compare, load_scenario, simulate, traffic
from mgmw_gym.evaluation import measure_efficiency, plot_comparison, plot_efficiency, scheduler_style, write_table
from mgmw_gym.evaluation.reporting.report import report_of
from mgmw_gym.evaluation.statistics import paired_ratio
from mgmw_gym.schedulers import GMM, MaxWeight, scheduler_names
from tests.cli.test_commands import run  # noqa: F401

SHORT = {"slots": 20_000, "seeds": 4}


@pytest.fixture(scope="module")
def rows():
    return compare("path", ["mgmw", "gmm", "max-weight"], loads=[0.6, 0.95], **SHORT)


def test_a_ratio_is_that_of_the_runs_on_the_same_arrivals(rows):
    scenario, (_, gmm, exact) = load_scenario("path", 0.6), rows[:3]
    own, base = (
        np.array([simulate(scenario, kind(scenario.network), 20_000, seed).mean_backlog for seed in range(4)])
        for kind in (GMM, MaxWeight)
    )
    assert (gmm.baseline, gmm.ratio, gmm.ratio_settled) == ("max-weight", pytest.approx(own.sum() / base.sum()), True)
    # With so little noise, the delta method agrees with a t interval for the seeds' own ratios.
    expected = stats.t.interval(0.95, 3, (own / base).mean(), stats.sem(own / base))
    assert gmm.ratio_interval == pytest.approx(expected, rel=1e-3)
    assert (exact.ratio, exact.ratio_interval) == (1, (1, 1))
    assert (rows[3].stability, rows[3].ratio, rows[3].ratio_interval) == ("unstable", None, None)


def test_the_interval_holds_a_known_ratio_in_19_of_20_samples():
    rng = np.random.default_rng(0)
    common = rng.lognormal(0, 0.1, (2_000, 5))
    samples = zip(1.5 * common * rng.normal(1, 0.03, common.shape), common, strict=True)
    covered = [low <= 1.5 <= high for _, (low, high) in (paired_ratio(*sample) for sample in samples)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_the_markov_chain_that_gives_the_truth_agrees_with_a_closed_form():
    scenario = Scenario(Network([1, 1], [(0, 1)]), traffic.Bernoulli([0.4, 0.4]))
    assert calibration.chain_backlog(scenario, MaxWeight(scenario.network)) == pytest.approx(0.32 / 0.4)


@pytest.mark.long
def test_settled_ratios_hold_the_truth_when_the_lengths_are_chosen():
    found = calibration.count_ratios(0.7, 0.05, repeats=40, most=25)
    assert found["covered"] >= 0.8 * found["settled"] >= 60  # the three ratios of a comparison share their luck


def test_the_baseline_is_found_by_its_kind_or_named_or_added():
    network, brief = load_scenario("path").network, {"slots": 500, "seeds": 2, "loads": [0.5]}

    def baselines(schedulers, **settings):
        return [(row.scheduler, row.baseline) for row in compare("path", schedulers, **brief, **settings)]

    assert baselines({"a": "gmm", "b": MaxWeight(network)}) == [("a", "b"), ("b", "b")]
    assert baselines(["gmm", "backlog-max-weight"]) == [("gmm", None), ("backlog-max-weight", None)]
    assert baselines(["local-search"]) == [("local-search", "local-search")]
    assert baselines(["max-weight"], baseline="gmm") == [("max-weight", "gmm"), ("gmm", "gmm")]
    with pytest.raises(InputError, match="Unknown baseline 'mien'.*mine"):
        baselines({"mine": "gmm"}, baseline="mien")
    with pytest.raises(InputError, match="label or the name"):
        baselines(["gmm"], baseline=GMM(network))


def test_there_is_no_ratio_to_a_baseline_that_grows_or_has_no_backlog():
    found = compare("path", ["gmm"], loads=[0.95], baseline="mgmw", **SHORT)
    assert (found[0].ratio, "the baseline mgmw is unstable" in str(report_of(found))) == (None, True)
    assert compare(Network([1]), ["max-weight"], slots=100)[0].ratio is None
    gmm, _ = compare("path", ["gmm", "max-weight"], slots=1_000, seeds=1)
    assert (gmm.ratio > 0, gmm.ratio_interval) == (True, None)


def test_a_ratio_that_has_not_settled_is_marked():
    rough = compare("path", ["gmm", "max-weight"], loads=[0.99], slots=1_000)
    assert report_of(rough)[0].rows[0][3].endswith("?")
    assert "may be far off" in " ".join(part for part in report_of(rough) if isinstance(part, str))


@pytest.mark.parametrize("name", ["runs.csv", "runs.jsonl"])
def test_a_result_file_gets_the_ratios_and_the_calibration_runs_and_is_reused(name, tmp_path):
    settings, path, done = {"loads": [0.8], "seconds": 0.5, "seeds": 2, "out": tmp_path / name}, tmp_path / name, []
    gmm, _ = compare("path", ["gmm", "max-weight"], **settings)
    frame = pd.read_csv(path) if name.endswith("csv") else pd.read_json(path, lines=True)
    runs = frame[frame.calibration.isna() & (frame.scheduler == "gmm")]
    assert (list(runs.ratio), runs.mean_backlog.mean()) == (
        pytest.approx([gmm.ratio] * 2),
        pytest.approx(gmm.mean_backlog),
    )
    assert frame[frame.calibration.notna()].mean_backlog.isna().all()
    before = path.read_bytes()
    assert compare("path", ["gmm", "max-weight"], **settings, progress=lambda *count: done.append(count))[0] == gmm
    assert (done, path.read_bytes()) == ([], before)


def test_ratios_leave_the_other_rows_and_columns_of_a_file_alone(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "data" / "comparison-1.csv", tmp_path))
    with path.open(encoding="utf-8", newline="") as file:
        old = list(csv.DictReader(file))
    compare("path", ["gmm", "max-weight"], slots=300, seeds=2, out=path)
    with path.open(encoding="utf-8", newline="") as file:
        new = list(csv.DictReader(file))
    assert [{key: row[key] for key in old[0]} for row in new[: len(old)]] == old
    assert [bool(row["ratio"]) for row in new] == [False] * len(old) + [True] * 4


def test_a_csv_table_has_every_figure_in_full(rows, tmp_path):
    write_table(rows, tmp_path / "table.csv")
    frame = pd.read_csv(tmp_path / "table.csv")
    assert (frame.ratio[1], frame.ratio_low[1], frame.ratio_high[1]) == pytest.approx(
        (rows[1].ratio, *rows[1].ratio_interval), rel=1e-12
    )
    assert (list(frame.scheduler), frame.ratio.isna()[3]) == ([row.scheduler for row in rows], True)


def test_the_figures_show_the_ratios_and_keep_each_schedulers_colour(rows):
    colours = {name: scheduler_style(name)["color"] for name in ("gmm", "max-weight")}
    _, backlogs, ratios = plot_comparison(rows[::-1]).axes
    for axes in (backlogs, ratios):
        assert colours.items() <= {line.get_label(): line.get_color() for line in axes.lines}.items()
    assert list(next(it for it in ratios.lines if it.get_label() == "gmm").get_ydata()) == [
        rows[1].ratio,
        rows[4].ratio,
    ]
    (bars,) = plot_comparison(rows[3:]).axes
    assert [bar.get_width() for bar in bars.patches] == [1, rows[4].ratio, 0]
    assert bars.texts[-1].get_text() == "unstable"
    (brackets,) = plot_efficiency(measure_efficiency(Network([1]), ["gmm"], slots=5_000)).axes
    assert brackets.lines[0].get_color() == colours["gmm"]
    assert len({scheduler_style(name)["color"] for name in scheduler_names()}) == len(scheduler_names())


def test_the_command_and_the_function_have_one_line_up(run):  # noqa: F811
    results = run("compare path --load 0.5 --slots 300 --seeds 2 --baseline gmm --json")["results"]
    assert (results[-1]["scheduler"], results[-1]["baseline"]) == ("biased-max-weight", "gmm")
    assert results[-1]["ratio_interval"][0] < results[-1]["ratio"] < results[-1]["ratio_interval"][1]
    assert len(compare("path", loads=[0.5], slots=100, seeds=1)) == len(results) == 7
    assert "different files" in run("compare path --out a.csv --table ./a.csv", 2)
