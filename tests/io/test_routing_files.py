"""Gateways, tables of flows, scenario files, the commands and the picture."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import InputError, ModelWarning, Network, draw_routes, flows, load_scenario, save_scenario, simulate
from mgmw_gym.cli import main
from mgmw_gym.schedulers import make_scheduler
from tests import routing_reference as reference

DATA = Path(__file__).parents[1] / "data"
LINE = Network.from_graph(nx.path_graph(["a", "b", "c", "d", 5]).to_directed())


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ring.csv").write_text("source,target\n1,2\n2,3\n3,4\n4,1\n")


def ends(scenario):
    return [(flow.source, flow.destination) for flow in scenario.flows]


def test_every_node_sends_to_its_nearest_gateway_or_to_any():
    scenario = load_scenario(LINE, gateway=["a", "5"])
    assert ends(scenario) == [(node, {"a", 5}) for node in "bcd"]
    assert [len(flow.route) for flow in scenario.flows] == [1, 2, 1]
    assert len(load_scenario(LINE, gateway="a", flows=2).flows) == 2
    assert load_scenario(reference.grid(2), gateway=(0, 1)).destinations == ((0, 1),)
    assert load_scenario(reference.grid(2), gateway=((0, 1), "(1,1)")).destinations == ({(0, 1), (1, 1)},)
    with pytest.raises(InputError, match=r"node \(9, 9\)"):
        load_scenario(reference.grid(2), gateway=(9, 9))
    # The middle node must use both gateways to keep up with this load.
    free = load_scenario(LINE, 0.9, gateway=["a", 5], routing="dynamic")
    assert free.traffic.rates == pytest.approx([0.45] * 3)
    assert simulate(free, make_scheduler("max-weight", free), 20_000).queues.sum() < 100


def test_gateways_that_cannot_be_reached_are_named():
    network = Network.from_graph(nx.DiGraph([("a", "b"), ("b", "c"), ("x", "y")]))
    with pytest.warns(ModelWarning, match=r"2 of 5 nodes .* \['x', 'y'\]"):
        assert [flow.source for flow in flows.gateway_flows(network, "c")] == ["a", "b"]
    for settings, message in (
        ({"gateway": ["c", "z"]}, "node 'z'"),
        ({"gateway": ["c", "a"]}, "No edge leads to the gateway 'a'"),
        ({"gateway": "c", "flows": 3}, "Only 2 other nodes"),
        ({"gateway": "c", "flows": [("a", "b")]}, "a number or a file"),
        ({"flows": [("x", {"b", "c"})]}, r"from 'x' to any of \['b', 'c'\]"),
        ({"routing": "dynamic"}, "needs flows"),
    ):
        with pytest.raises(InputError, match=message):
            load_scenario(network, **settings)


@pytest.mark.parametrize(
    "text",
    [
        "source,destination,rate\na,5,0.25\nd,b,0.125\n",
        "Flows\n\nRate (pkt/slot);To;From;note\n0,25;5;a;x\n0,125;b;d;y\n",
        "src\tdst\tdemand\r\na\t5.0\t.25\r\nd\tb\t1.25e-1\r\n",
        "# source destination rate\na 5 0.25\nd b 0.125\n",
        "a,5,0.25\nd,b,0.125",
    ],
)
def test_a_table_of_flows(text):
    Path("flows.csv").write_text(text, newline="")
    scenario = load_scenario(LINE, flows="flows.csv", routing="dynamic")
    assert (ends(scenario), scenario.traffic.rates.tolist()) == ([("a", 5), ("d", "b")], [0.25, 0.125])
    assert load_scenario(LINE, 0.5, flows=Path("flows.csv")).traffic.rates == pytest.approx([1 / 6, 1 / 12])


def test_the_unit_of_a_tables_rates_does_not_matter_at_a_given_load():
    found = []
    for unit in (0.1, 1000):
        Path("flows.csv").write_text(f"source,destination,demand\na,5,{unit}\nd,b,{2 * unit}\n")
        found.append(load_scenario(LINE, 0.5, flows="flows.csv").traffic)
    assert found[0].variances == pytest.approx(found[1].variances)


def test_a_table_with_gateways_or_without_rates():
    Path("flows.csv").write_text("source,destination\nb,Gateway\nc,\nd,b\n")
    assert ends(load_scenario(LINE, flows="flows.csv", gateway=["a", 5])) == [
        ("b", {"a", 5}),
        ("c", {"a", 5}),
        ("d", "b"),
    ]
    Path("flows.csv").write_text("source,rate\nc,0.1\n")
    assert ends(load_scenario(LINE, flows="flows.csv", gateway="a")) == [("c", "a")]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,b,1\na,q,1", "flows.csv: Line 3: .*node 'q'"),
        ("a,a,1", "Line 2: .*itself"),
        ("a,,1", "Line 2: .*--gateway"),
        ("a,b,1\nb,c,", "Line 3 has no rate"),
        ("a,b,-1", "Line 2"),
        ("a,b,fast", "Line 2.*fast"),
    ],
)
def test_bad_tables(rows, message):
    Path("flows.csv").write_text(f"source,destination,rate\n{rows}\n")
    with pytest.raises(InputError, match=message):
        load_scenario(LINE, flows="flows.csv")


@pytest.mark.parametrize(
    ("text", "gateway", "message"),
    [
        ("source,sink,rate\na,b,1", None, "No column is named destination.*'sink'"),
        ("origin,goal,traffic\na,b,1", None, "Line 1, .*'origin'.* nor the header"),
        ("0,1,0,0\n1,0,1,0", None, "neither a flow, a square matrix"),
        ("source,rate\nb,1", ["a", "z"], "^Unknown node 'z'"),
        ("source,destination\na,gateway", ["gateway", "b"], "Leave empty the destination"),
    ],
)
def test_errors_about_a_table_name_the_real_cause(text, gateway, message):
    Path("flows.csv").write_text(text)
    network = Network.from_graph(nx.path_graph(["gateway", "a", "b"]).to_directed())
    with pytest.raises(InputError, match=message):
        load_scenario(network, flows="flows.csv", gateway=gateway)


def test_some_node_must_not_be_a_gateway():
    with pytest.raises(InputError, match="is itself a gateway"):
        load_scenario("ring.csv", gateway=[1, 2, 3, 4])


@pytest.mark.parametrize("settings", [{"gateway": 1}, {"flows": 2}])
def test_the_arrival_rates_of_links_are_not_dropped_silently(settings):
    with pytest.warns(ModelWarning, match="arrival rates are not used"):
        load_scenario("ring.csv", arrival_rate=0.1, **settings)


@pytest.mark.parametrize("sinr", [False, True])
@pytest.mark.parametrize("source", ["places.csv", "geometric"])
def test_networks_from_positions_can_be_used_both_ways(source, sinr):
    Path("places.csv").write_text("id,x,y\n0,0,0\n1,1,0.1\n2,2.1,0.2\n")
    settings = {"sinr": sinr} | ({"size": 3, "reach": 3} if source == "geometric" else {})
    one_way = load_scenario(source, **settings).network
    scenario = load_scenario(source, both_ways=True, gateway=0, routing="dynamic", **settings)
    assert scenario.network.edges == (*one_way.edges, *(edge[::-1] for edge in one_way.edges))
    assert scenario.network.capacities == pytest.approx(np.tile(one_way.capacities, 2))
    assert sorted(ends(scenario)) == [(1, 0), (2, 0)]


def test_a_column_that_may_have_been_meant_is_not_passed_over():
    Path("flows.csv").write_text("source,sink,rate\nc,d,0.1\n")
    with pytest.raises(InputError, match="^flows.csv: No column is named destination.*'sink'"):
        load_scenario(LINE, flows="flows.csv", gateway="a")
    Path("flows.csv").write_text("source,destination,offered\nc,d,0.1\n")
    with pytest.raises(InputError, match="No column is named rate.*'offered'.*--traffic default"):
        load_scenario(LINE, flows="flows.csv")
    Path("flows.csv").write_text("origin,destination,rate\nc,d,0.1\n")
    with pytest.raises(InputError, match="No column is named source"):
        load_scenario(LINE, flows="flows.csv")


def test_scenario_files_keep_routing_and_gateways():
    scenario = load_scenario(reference.grid(3), gateway=[(0, 0), (2, 1)], routing="dynamic", deadline=30)
    save_scenario(scenario, "saved.toml")
    assert load_scenario("saved.toml") == scenario
    assert load_scenario("saved.toml", routing="fixed").routing == "fixed"
    stored = load_scenario(DATA / "scenario-1-routing.toml")
    assert (stored.routing, ends(stored)) == ("dynamic", [("b", {"a", "d"}), ("c", "a")])


def test_describe_shows_what_free_routes_gain(capsys):
    Path("flows.csv").write_text("source,destination,rate\n1,3,0.4\n")
    for routing, load in (("fixed", 0.8), ("dynamic", 0.4)):
        command = ["describe", "ring.csv", "--both-ways", "--flows", "flows.csv", "--routing", routing]
        assert main([*command, "--json"]) == 0
        facts = json.loads(capsys.readouterr().out)
        assert (facts["load"], facts["routing_gain"]) == pytest.approx((load, 2))
    main(command)
    assert "Free routes can carry 2.00 times" in capsys.readouterr().out
    Path("flows.csv").write_text("source,destination,rate\n1,3,0\n")
    main([*command, "--load", "0.5", "--json"])
    assert json.loads(capsys.readouterr().out)["load"] == 0


@pytest.mark.long
def test_compare_with_gateways_draws_the_routes(capsys):
    flags = "--both-ways --gateway 1 --gateway 2 --routing dynamic --slots 2000 --seeds 2 --shield --json"
    assert main(["compare", "ring.csv", *flags.split(), "--plot-routes", "routes.png", "--out", "runs.csv"]) == 0
    rows = {row["scheduler"]: row for row in json.loads(capsys.readouterr().out)["results"]}
    assert {"shortest-path-backpressure", "biased-max-weight+shield"} <= rows.keys()
    assert all(row["throughput"] == pytest.approx(1.8, rel=0.05) for row in rows.values())
    assert Path("routes.png").stat().st_size > 10_000


def test_the_picture_shows_the_edges_that_were_used():
    scenario = load_scenario(LINE, 0.2, flows=[("a", "c")])
    result = simulate(scenario, make_scheduler("mgmw", scenario), 1_000)
    axes = draw_routes(scenario, {"mine": result}).axes[0]
    (drawn,) = (it.get_array() for it in axes.collections if it.get_array() is not None)
    assert np.asarray(drawn) == pytest.approx([0.1, 0.1], abs=0.03)
    assert axes.get_title().startswith("mine\n2")
    with pytest.raises(InputError, match="with flows"):
        draw_routes(load_scenario("star"), result)


def test_the_picture_has_the_whole_of_each_part_with_a_source_and_no_other():
    network = Network.from_graph(nx.Graph(["xy", "ab", "bc", "cd", "de"]).to_directed())
    scenario = load_scenario(network, 0.2, flows=[("a", {"b", "y"})])
    axes = draw_routes(scenario, simulate(scenario, make_scheduler("mgmw", scenario), 1_000)).axes[0]
    axes.figure.draw_without_rendering()
    names = {text.get_text(): text.get_position() for text in axes.texts if text.get_text()}
    assert set(names) == set("abcde")
    assert all(axes.viewLim.contains(*place) for place in names.values())
    (drawn,) = (it.get_segments() for it in axes.collections if it.get_array() is not None)
    assert np.array(drawn) == pytest.approx(np.array([[names["a"], names["b"]]]), abs=0.1)
