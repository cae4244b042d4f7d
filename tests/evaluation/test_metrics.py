"""`compare(metrics=…)`."""

import numpy as np
import pandas as pd
import pytest

from mgmw_gym import InputError, compare, load_scenario, simulate
from mgmw_gym.evaluation import interval, write_table
from mgmw_gym.schedulers import MGMW

RUNS = {"slots": 10_000, "seeds": 3}


def utility(result):
    return np.log(result.throughputs).sum()


@pytest.mark.filterwarnings("ignore:Load 1.3")
def test_a_metric_has_its_mean_and_interval_under_overload_too():
    scenario = load_scenario("path", 1.3, traffic="default")
    (row,) = compare(scenario, ["mgmw"], metrics={"utility": utility, "p99": lambda it: it.queues.max()}, **RUNS)
    values = [utility(simulate(scenario, MGMW(scenario.network), 10_000, seed)) for seed in range(3)]
    assert row.stability == "unstable"
    assert row.metrics["utility"].mean == pytest.approx(np.mean(values))
    assert row.metrics["utility"].interval == pytest.approx(interval(values))


@pytest.mark.parametrize("suffix", [".csv", ".jsonl"])
def test_a_changed_metric_is_not_taken_from_the_file(suffix, tmp_path):
    def mean(value, name="mine", **settings):
        metrics = {name: lambda result: value}
        return (
            compare("path", ["mgmw"], metrics=metrics, out=tmp_path / f"a{suffix}", **RUNS, **settings)[0]
            .metrics[name]
            .mean
        )

    assert [mean(1), mean(-np.inf), mean(3, resume=True), mean(4, "other", resume=True)] == [1, -np.inf, -np.inf, 4]


def test_tables_have_a_column_whatever_its_name(tmp_path):
    metrics = {"=power|x": lambda it: -it.mean_power, "mean backlog": lambda it: np.nan}
    rows = compare("path", ["mgmw", "gmm"], metrics=metrics, **RUNS)
    for name in ("a.csv", "a.csv", "a.md", "a.tex"):
        write_table(rows, tmp_path / name)
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["metric_=power|x"].tolist() == pytest.approx((-table["mean_power"]).tolist(), 0.02)
    assert "=power\\|x (95%) | mean backlog (95%) |" in (tmp_path / "a.md").read_text()


def test_with_delays_a_metric_may_use_percentiles():
    (row,) = compare(
        "path", ["mgmw"], metrics={"median": lambda it: it.delay_percentile(50)}, delays=True, loads=[0.5], **RUNS
    )
    assert 0 <= row.metrics["median"].mean <= row.delay_95.slots


@pytest.mark.parametrize("metrics", [[utility], {"a": 1}, {"a": lambda it: it.throughputs}, {"a": lambda it: None}])
def test_bad_metrics_are_refused(metrics):
    with pytest.raises(InputError, match="metric"):
        compare("path", ["mgmw"], metrics=metrics, **RUNS)
