"""A stored row is used again only if it is ours and unchanged, or if the user says that theirs is."""

import functools
import logging

import numba
import numpy as np
import pandas as pd
import pytest

from mgmw_gym import InputError, compare, load_scenario
from mgmw_gym.cli import main
from mgmw_gym.evaluation import measure_efficiency
from mgmw_gym.evaluation.running import fingerprints
from mgmw_gym.schedulers import MGMW, MaxWeight, Shield, from_weights

PATH = load_scenario("path", 0.5)
GREEDY = MGMW(PATH.network)


@pytest.fixture
def setting(tmp_path):
    """A number that a scheduler reads from outside."""
    (path := tmp_path / "setting").write_text("1")
    return path


def own_schedulers(setting):
    def scale():
        return float(setting.read_text()) ** np.arange(4)

    def function(queues):
        return GREEDY(queues * scale())

    class Subclass(MGMW):
        def __call__(self, queues):
            return function(queues)

    weights = from_weights(PATH.network, lambda queues: queues * scale(), "greedy")
    return [function, Subclass(PATH.network), weights, Shield(function, PATH.network)]


@pytest.mark.parametrize("kind", range(4))
@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl"])
def test_a_users_scheduler_is_run_again_unless_they_resume(kind, name, setting, tmp_path):
    def backlog(**settings):
        mine = {"mine": own_schedulers(setting)[kind]}
        return compare(PATH, mine, slots=200, seeds=2, **settings)[0].mean_backlog

    first = backlog(out=tmp_path / name)
    setting.write_text("9")
    assert backlog(out=tmp_path / name, resume=True) == first
    assert backlog(out=tmp_path / name) == backlog() != first
    second = backlog()
    setting.write_text("1")
    assert backlog(out=tmp_path / name, resume=True) == second


def test_resuming_never_mixes_in_rows_of_an_earlier_version(setting, tmp_path):
    run = functools.partial(compare, PATH, {"mine": own_schedulers(setting)[0]}, slots=200, seeds=1)
    run(loads=[0.5, 0.6], out=tmp_path / "rows.csv")
    setting.write_text("9")
    run(loads=[0.5], out=tmp_path / "rows.csv")  # as if it had been interrupted
    resumed = run(loads=[0.5, 0.6], out=tmp_path / "rows.csv", resume=True)
    assert [row.mean_backlog for row in resumed] == [row.mean_backlog for row in run(loads=[0.5, 0.6])]


@pytest.mark.long
def test_efficiency_reuses_a_users_rows_only_on_resuming(tmp_path):
    mine, out = {"mine": from_weights(PATH.network, numba.njit(lambda queues: queues))}, tmp_path / "rows.csv"
    counts = []
    for resume in (False, True, False):
        measure_efficiency("path", mine, slots=5_000, out=out, resume=resume)
        counts.append(len(pd.read_csv(out)))
    assert counts == [1, 1, 2]


def test_built_in_rows_go_by_our_source(tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "mgmw_gym")
    run = functools.partial(compare, "path", ["mgmw"], slots=100, seeds=2, out=tmp_path / "rows.csv")
    run(loads=[0.5])
    run(loads=[0.5, 0.6])
    monkeypatch.setattr(fingerprints, "source_digest", lambda: "another release")
    run(loads=[0.5])
    said = [(record.levelname, record.getMessage().partition(" rows")[0]) for record in caplog.records]
    assert said == [("INFO", "Reused 0 of 2"), ("WARNING", "Reused 2 of 4"), ("INFO", "Reused 0 of 2")]


@pytest.mark.parametrize("names", [["mgmw", "max-weight"], ["mgmw"]])
def test_the_file_says_which_rows_make_the_latest_table_and_which_settled(names, tmp_path):
    for slots in (100, 20_000, 100):
        summaries = compare(PATH, names, slots=slots, seeds=2, out=tmp_path / "rows.csv")
        rows = pd.read_csv(tmp_path / "rows.csv")
        table = rows[rows.in_table.eq(True)]
        assert table.slots.tolist() == [slots] * 2 * len(names)
        assert set(table.settled) == {row.settled for row in summaries} == {slots > 100}
        assert set(rows.index[rows.baseline.notna()]) <= set(table.index)
    assert len(rows) == 4 * len(names)


def test_a_users_key_error_stays_theirs(tmp_path):
    with pytest.raises(KeyError, match="mine"):
        compare(PATH, {"mine": lambda queues: {}["mine"]}, slots=10, out=tmp_path / "rows.csv")


def test_resume_needs_a_file(capsys):
    with pytest.raises(InputError, match="out="):
        compare(PATH, {"mine": MaxWeight(PATH.network)}, resume=True)
    assert main(["compare", "path", "--resume"]) == 2
    assert "--out" in capsys.readouterr().err


def test_resuming_after_an_interruption_before_the_first_row(tmp_path):
    def interrupted(queues):
        raise KeyboardInterrupt

    run = functools.partial(compare, PATH, slots=200, seeds=1, out=tmp_path / "rows.csv")
    assert run({"mine": lambda queues: GREEDY(queues)})[0].throughput > 0
    with pytest.raises(KeyboardInterrupt):
        run({"mine": interrupted})
    assert run({"mine": lambda queues: 0 * queues}, resume=True)[0].throughput == 0
    assert pd.read_csv(tmp_path / "rows.csv").outdated.eq(True).tolist() == [True, False]
