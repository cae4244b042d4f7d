"""Losses, buffers, deadlines and recorded channels in files, comparisons and commands."""

import dataclasses
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mgmw_gym import (
    InputError,
    ModelWarning,
    Network,
    Scenario,
    compare,
    efficiency_ratio,
    fading,
    load_scenario,
    save_scenario,
    theory,
    traffic,
)
from mgmw_gym.evaluation import plot_comparison
from tests.cli.test_commands import run  # noqa: F401

ONE = Scenario(Network([1]), traffic.Bernoulli([0.3]), delivery=0.6)
LINE = Network.from_graph(nx.DiGraph([("a", "b"), ("b", 7)]), capacity=4)


def recorded(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text.replace("|", "\n"))
    return load_scenario(LINE, 0.1, fading=tmp_path / "log.csv", **options).fading.settings["capacities"].tolist()


def test_the_stored_file_opens_and_saves_back_equal(tmp_path):
    scenario = load_scenario(Path(__file__).parents[1] / "data" / "scenario-1-packets.toml")
    assert (scenario.delivery, scenario.buffer, scenario.deadline) == ((0.9, 0.5), 100, (20,))
    assert scenario.fading == fading.Trace([[1, 2], [0, 1.5]])
    save_scenario(scenario, tmp_path / "again.toml")
    assert load_scenario(tmp_path / "again.toml") == scenario


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delivery": 0}, "delivery must be a finite number above 0"),
        ({"delivery": [0.5, 90]}, r"delivery of edge \('b', 7\) must be at most 1"),
        ({"delivery": [0.5]}, "one for each of the 2 edges"),
        ({"delivery": {("a", "b"): 0.5}}, "one for each of the 2 edges"),
        ({"delivery": {"x": 0.5}}, "Unknown edge in delivery"),
        ({"delivery": "tq"}, "names a link attribute"),
        ({"buffer": 0}, "above 0"),
        ({"buffer": True}, "must be a number"),
        ({"buffer": np.inf}, "finite"),
        ({"deadline": -1}, "whole number of 0 or more"),
        ({"deadline": [1, 2.5]}, "whole number"),
        ({"deadline": 10**12}, "too much memory"),
        ({"deadline": [3, 4], "flows": 1}, "one for each of the 1 flows"),
        ({"fading": fading.Trace([[1, 2, 3]])}, "3 columns, and the network 2 edges"),
        ({"fading": fading.Trace([[1, 0]])}, "never turns it on"),
        ({"fading": "markow"}, "Did you mean 'markov'"),
        ({"fading": "markov", "slot_time": 2}, "applies only to"),
    ],
)
def test_bad_values(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario(LINE, **settings)


def test_a_deadline_shorter_than_the_route_gets_a_warning():
    with pytest.warns(ModelWarning, match="cannot meet its deadline"):
        load_scenario("multihop-line", deadline=0)


def test_theory_refuses_what_it_does_not_cover():
    limited = load_scenario("star", 1.5, buffer=5)  # and an overload is no cause for a warning
    for refused in (theory.local_pooling, lambda it: efficiency_ratio(it, "mgmw")):
        with pytest.raises(InputError, match="bounded at any load"):
            refused(limited)
    for refused in (theory.local_pooling, theory.backlog_bound, theory.optimal_backlog):
        with pytest.raises(InputError, match="lossy links"):
            refused(ONE)


def test_delivery_comes_from_a_link_attribute(tmp_path):
    (path := tmp_path / "mesh.csv").write_text("from;to;Link TQ\na;b;0,5\nb;c;0\nc;d;0,25\n")
    with pytest.warns(ModelWarning, match="Dropped 1 link of delivery 0"):
        scenario = load_scenario(path, delivery="Link TQ", both_ways=True)
    assert dict(zip(map("".join, scenario.network.edges), scenario.delivery, strict=True)) == {
        "ab": 0.5, "ba": 0.5, "cd": 0.25, "dc": 0.25
    }  # fmt: skip
    assert scenario.traffic.rates == pytest.approx([0.9 / 8] * 4)
    path.write_text("source,target,weight\na,b,0.5\n")
    assert load_scenario(path, delivery="weight").compiled.delivery == [0.5]  # with no warning that it is unused
    path.write_text("source,target,tq\na,b,255\n")
    with pytest.raises(InputError, match=r"line 2\) must be at most 1"):
        load_scenario(path, delivery="tq")


@pytest.mark.parametrize(
    "text",
    [
        "4,1|4,1|2,0",
        "slot,b->7,a->b|0,1,4|1,1,4|2,0,2",
        "time,source,target,quality|0,a,b,1|0,b,7,0.25|1,a,b,1|2,b,7,0|2,a,b,0.5",
        "Dst;Src;Slot;PDR (%)|7;b;12;0|b;a;12;50|b;a;10;100|7;b;10;25,0",
        "t,from,to,capacity|0,a,b,4|0,b,7,1|1,b,7,1|2,a,b,2|2,b,7,0",
        "datetime,src,dst,rssi,prr|2024-05-17 23:59:59,a,b,-70,1|2024-05-17 23:59:59,b,7,-80,.25|"
        "2024-05-18T00:00:00Z,a,b,-70,1|2024-05-18 00:00:01,a,b,-75,.5|2024-05-18T01:00:01+01:00,b,7,-99,0",
    ],
)
def test_recorded_channels_in_their_many_forms(tmp_path, text):
    assert recorded(tmp_path, text) == [[4, 1], [4, 1], [2, 0]]


def test_a_log_of_channels_may_have_the_day_in_a_column_of_its_own(tmp_path):
    text = "day,time,src,dst,prr|2024-05-17,09:30,a,b,1|2024-05-17,09:30,b,7,.25|2024-05-18,09:30,a,b,.5"
    assert recorded(tmp_path, text, slot_time=86_400) == [[4, 1], [2, 1]]


@pytest.mark.parametrize(
    ("rows", "options", "expected", "message"),
    [
        ("1700000000.1,a,b,1|1700000000.1,b,7,1|1700000000.2,b,7,0|1700000000.4,b,7,1", {}, [4, 0, 0, 4], "last 0.1"),
        ("0.3,a,b,1|0.4,b,7,1|2.2,b,7,0|2.3,b,7,0.25", {"slot_time": 2}, [2, 1], "their mean"),
        ("0,a,b,1|1,b,7,0.5", {}, [2, 2], "not recorded from the first slot"),
        ("0,a,b,1|0,b,7,0.5|0,7,b,1", {}, [2], "1 of its links are not in the network"),
    ],
)
def test_what_a_log_leaves_open_is_said(tmp_path, rows, options, expected, message):
    with pytest.warns(ModelWarning, match=message):
        assert recorded(tmp_path, "time,source,target,quality|" + rows, **options) == [[4, it] for it in expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,source,target,rssi|0,a,b,-70", "signal strength"),
        ("source,target,quality|a,b,1", "one column for the time"),
        ("time,source,target,pdr|0,a,b,80|0,b,7,1", "Line 2: a quality is a share"),
        ("time,source,target,pdr|0,a,b,1|0,7,b,1", "opposite direction only"),
        ("time,source,target,pdr|0,a,b,1|2,b,7,1|5,a,b,1", "--slot-time"),
        ("time,source,target,pdr|0,a,b,1|1,b,7,1|1e15,a,b,1", "too many"),
        ("time,source,target,pdr|0,a,b,1|0,b,7,", "Line 3 has no quality"),
        ("time,source,target,pdr|2024-05-17,a,b,1|01/02/2024,b,7,1", "Line 3: '01/02/2024' is not a time"),
        ("time,source,target,pdr|17.05.2024 09:30,a,b,1", "Line 2: '17.05.2024 09:30' is not a time"),
        ("4,1|4|4,2", "Line 2 needs a number for each"),
    ],
)
def test_bad_recordings(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        recorded(tmp_path, text)


@pytest.mark.long
@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl"])
def test_a_comparison_has_the_closed_forms_and_reads_them_back(tmp_path, name):
    limited = dataclasses.replace(ONE, buffer=1, name="limited")
    settings = {"slots": 100_000, "seeds": 3, "out": tmp_path / name}
    compare(ONE, ["mgmw"], **settings)
    rows = [compare([ONE, limited], ["mgmw"], delays=True, **settings) for _ in range(2)]
    assert rows[0] == rows[1]
    plain, full = rows[1]
    assert (plain.delay_95, plain.delay_99, plain.dropped_share) == ((5, False, False), (8, False, False), None)
    assert full.dropped_share == full.overflowed_share == pytest.approx(1 / 6, rel=0.02)
    assert full.mean_delay == pytest.approx(0.4 / 0.6, rel=0.02)
    assert len(pd.read_csv(tmp_path / name) if "csv" in name else pd.read_json(tmp_path / name, lines=True)) == 9
    labels = [axes.get_ylabel()[:24] for axes in plot_comparison(rows[1], tmp_path / "tails.png").axes]
    assert labels[2:] == ["share of delivered packe", "share of packets dropped", "share of delivered packe"]


@pytest.mark.long
def test_the_warm_up_is_left_out_of_the_tail():
    (row,) = compare(dataclasses.replace(ONE, initial_queues=[600]), ["mgmw"], slots=100_000, seeds=2, delays=True)
    assert (row.warm_up > 2_000, row.delay_99.slots) == (True, 8)


def test_results_are_not_reused_for_other_losses(tmp_path):
    others = (dataclasses.replace(ONE, delivery=it, buffer=size) for it, size in [(0.6, 1), (0.7, 1), (0.6, 2)])
    assert len({compare(it, ["mgmw"], slots=999, seeds=1, out=tmp_path / "a.csv")[0].throughput for it in others}) == 3


@pytest.mark.long
def test_the_commands(run):  # noqa: F811
    text = run("compare deadline-downlink --buffer 12 --slots 20000 --seeds 2 --load 1.2 --delays")
    assert all(part in text for part in ("dropped (95%)", "earliest-deadline", "buffer full", "99th percentile"))
    assert not any(part in text for part in ("stab", "warning", "not settled"))
    rows = run("compare star --delivery 0.9 --scheduler random max-weight --slots 20000 --seeds 2 --delays --json")
    assert [row["delay_99"]["is_cut_off"] for row in rows["results"]] == [True, False]
    assert "deadline: 3 to 12" in run("describe deadline-downlink")
    for command in ("analyze", "efficiency"):
        assert "does not apply" in run(f"{command} star --deadline 0", 2)
