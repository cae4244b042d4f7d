import json

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.meshes import community_mesh, hub_mesh
from mgmw_gym import InputError, ModelWarning, Network, Scenario, fading, load_scenario, save_scenario, theory, traffic
from mgmw_gym.cli import main
from mgmw_gym.flows import Flow
from mgmw_gym.theory.stability_region import balanced, solver
from tests import reference


def assert_proportionally_fair(rates, rows, needs=None):
    """The rates fit into a mixture of the rows, and no rates that fit have a greater sum of ratios to them."""
    needs = np.eye(len(rates)) if needs is None else needs  # (edges, sources)
    assert linprog(np.ones(len(rows)), -rows.T, -needs @ rates).fun == pytest.approx(1, rel=1e-7)
    limits = np.block([[needs, -rows.T], [np.zeros(len(rates)), np.ones(len(rows))]])
    best = linprog(np.append(-1 / rates, np.zeros(len(rows))), limits, np.append(np.zeros(len(needs)), 1))
    assert -best.fun == pytest.approx(len(rates), rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_no_allocation_improves_on_the_balanced_rates(seed):
    network = reference.random_network(seed, edges=(2, 11))
    assert_proportionally_fair(theory.balanced_rates(network), reference.allocations(network))


def test_edges_that_all_conflict_share_the_time_equally_whatever_their_capacities():
    capacities = np.array([0.01, 0.3, 1, 10])
    network = Network(capacities, list(nx.complete_graph(4).edges))
    scenario = load_scenario(network, 0.8, traffic="balanced", delivery=[1, 0.5, 1, 0.1])
    assert scenario.traffic.rates == pytest.approx(0.8 * capacities * [1, 0.5, 1, 0.1] / 4)
    assert scenario.traffic.batch == pytest.approx(capacities)


def test_under_fading_two_rivals_gain_from_taking_the_better_channel():
    network = Network([1, 2], [(0, 1)])
    scenario = load_scenario(network, 0.9, traffic="balanced", fading=fading.Independent([0, 1]))
    assert scenario.traffic.rates == pytest.approx([0.9 * 3 / 8, 0.9 * 6 / 8])


def test_a_rate_region_gets_the_point_with_the_greatest_product():
    network = load_scenario("square-gaussian").network
    rates = theory.balanced_rates(network)
    assert theory.load(network, rates) == pytest.approx(1, rel=1e-6)
    for other in np.random.default_rng(0).lognormal(0, 0.05, (10, 4)) * rates:
        assert np.log(other / theory.load(network, other)).sum() < np.log(rates).sum()


@pytest.mark.parametrize("seed", range(4))
def test_flows_are_balanced_from_end_to_end(seed):
    network = Network.from_graph(nx.cycle_graph(5).to_directed(), multiuser=0.75)
    rng = np.random.default_rng(seed)
    flows = [Flow(*ends) for ends in {tuple(rng.choice(5, 2, replace=False).tolist()) for _ in range(4)}]
    scenario = load_scenario(network, flows=flows, delivery=0.8)
    needs = np.array([[flow.route.count(edge) / 0.8 for flow in scenario.flows] for edge in network.edges])
    assert_proportionally_fair(theory.balanced_rates(scenario), reference.allocations(network), needs)


def mesh():
    return Network.from_graph(hub_mesh(120, [12, 8, 8], seed=1), capacity="capacity", multiuser=0.75)


def test_a_saved_balanced_mesh_has_its_load_without_the_cache(tmp_path):
    save_scenario(load_scenario(mesh(), 0.9, traffic="balanced"), tmp_path / "mesh.toml")
    solver._answers.cache_clear()
    scenario = load_scenario(tmp_path / "mesh.toml")
    found = theory.time_sharing(scenario, seconds=30)
    assert (found.lower, found.load) == pytest.approx((0.9, 0.9), rel=2e-4)
    assert (found.shares @ found.allocations >= scenario.traffic.rates * (1 - 1e-9)).all()
    assert all(map(scenario.network.is_feasible, found.allocations))


def test_without_newton_steps_the_rates_are_close_and_their_load_is_proven(monkeypatch):
    exact = theory.balanced_rates(mesh())
    monkeypatch.setattr(balanced, "MOST_ENTRIES", 0)
    network = Network.from_graph(hub_mesh(120, [12, 8, 8], seed=1), capacity="capacity", multiuser=0.7500001)
    scenario = load_scenario(network, 0.9, traffic="balanced")
    assert scenario.traffic.rates == pytest.approx(0.9 * exact, rel=0.03)
    found = theory.time_sharing(scenario)
    assert found.lower == pytest.approx(found.prices @ scenario.traffic.rates) == pytest.approx(0.9, rel=2e-3)
    assert found.shares @ found.allocations == pytest.approx(scenario.traffic.rates)


@pytest.mark.long
def test_a_hard_conflict_graph_gets_approximate_rates_and_a_warning():
    with pytest.warns(ModelWarning, match="balanced rates are approximate"):
        rates = theory.balanced_rates(load_scenario("erdos-renyi", size=200, degree=10).network)
    assert rates.min() > 0


def test_the_setting_replaces_a_scenarios_own_traffic_and_reaches_environments():
    own = Scenario(Network([1, 1, 1], [(0, 1), (1, 2)]), traffic.Poisson([0.1, 0, 0.1]))
    assert load_scenario(own, traffic="balanced").traffic.rates == pytest.approx([0.6, 0.3, 0.6])
    assert load_scenario(own, 0.5, traffic="default") == load_scenario(own.network, 0.5)
    env = gym.make("MGMW/LinkScheduling-v0", scenario=own.network, traffic="balanced", load=0.6)
    assert env.unwrapped.scenario.traffic.rates == pytest.approx([0.4, 0.2, 0.4])


def test_the_name_says_balanced_for_as_long_as_the_traffic_is():
    line = load_scenario(Network.from_graph(nx.path_graph(3).to_directed()), traffic="balanced")
    assert line.name == load_scenario(line, traffic="balanced").name == "scenario (balanced)"
    assert load_scenario(line, flows=1).name == load_scenario(line, traffic="default").name == "scenario"


def test_mistakes_name_their_cause(tmp_path):
    (tmp_path / "trace.csv").write_text("1,0,0,1\n0,1,1,0\n")
    for options, message in [
        ({"traffic": "balance"}, "balanced"),
        ({"traffic": traffic.Poisson([1] * 4)}, "Scenario"),
        ({"traffic": "balanced", "trace": tmp_path / "trace.csv"}, "Leave one out"),
    ]:
        with pytest.raises(InputError, match=message):
            load_scenario("path", **options)
    with pytest.raises(InputError, match="Network or a Scenario"):
        theory.balanced_rates("path")


def test_describe_says_when_the_default_traffic_leaves_a_mesh_idle(tmp_path, capsys):
    path = tmp_path / "mesh.csv"
    path.write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in community_mesh(150, [40]).edges))

    def described(*arguments):
        assert main(["describe", *map(str, arguments)]) == 0
        return capsys.readouterr().out

    assert "--traffic balanced" in described(path)
    assert json.loads(described(path, "--json"))["idle_share"] > 0.5
    assert "idle" not in described(path, "--traffic", "balanced") + described("star")
