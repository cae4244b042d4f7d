"""Any weight rule on any picker, and the choice of one where the exact picker is too slow."""

import copy
import json
import pickle
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

from benchmarks.meshes import community_mesh
from mgmw_gym import InputError, ModelWarning, Network, Scenario, compare, learning, load_scenario, simulate, traffic
from mgmw_gym.cli import main
from mgmw_gym.evaluation.running.fingerprints import fingerprint
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.schedulers import (
    BiasedMaxWeight,
    LocalSearch,
    MaxWeight,
    PowerMaxWeight,
    Shield,
    from_weights,
    make_scheduler,
)
from mgmw_gym.schedulers.registry import baselines
from mgmw_gym.simulation.stability import random_backlog

DATA = Path(__file__).parents[1] / "data"
HARD = Network.from_conflict_graph(nx.gnp_random_graph(100, 0.1, seed=0))
RULES = ("biased-max-weight", "log-rule", "exp-rule", "c-mu", "proportional-fair", "oldest-first", "earliest-deadline")
RULES += ("round-robin", "random", "shared", "tuned-max-weight")


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("pick", ["exact", "local", "greedy", "distributed"])
def test_each_rule_takes_each_picker(name, pick):
    settings = "alpha=0.5," * (name == "tuned-max-weight")
    assert make_scheduler(f"{name}:{settings}pick={pick}", load_scenario("star").network).pick == pick


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("local-search:effort=0.5", "at least 1, not 0.5"),
        ("local-search:effort=lots", "effort must be a number"),
        ("local-search:effort=inf", "finite"),
        ("log-rule:pick=locl", "Did you mean 'local'"),
        ("log-rule:pick=exact,effort=3", "setting of the local picker, not of the exact one"),
        ("log-rule:effort=3,rounds=2", "setting of the distributed picker"),
        ("max-weight:pick=local", "max-weight takes no pick.*local-search"),
        ("mgmw:rounds=2", "distributed-mgmw"),
        ("distributed-mgmw:rounds=0", "1 or more"),
        ("distributed-mgmw:rounds=1.5", "whole number"),
    ],
)
def test_bad_settings_are_named(name, message):
    with pytest.raises(InputError, match=message):
        make_scheduler(name, load_scenario("star").network)


def test_a_picker_setting_leaves_the_rates_and_the_tuning_in_place():
    scenario = Scenario(load_scenario("five-edge").network, traffic.Poisson([2, 0.1, 0.1, 3, 0.5]))
    names = "biased-max-weight", "biased-max-weight:pick=exact"
    assert len({fingerprint(make_scheduler(name, scenario)) for name in names}) == 1
    assert fingerprint(make_scheduler(names[1], scenario)) != fingerprint(make_scheduler(names[1], scenario.network))
    rows = compare(scenario, ["tuned-max-weight", "tuned-max-weight:effort=9"], slots=500, seeds=1)
    assert [row.picker for row in rows] == ["exact", "local"]
    assert rows[1].member == f"{rows[0].member},pick=local,effort=9"
    assert make_scheduler(rows[1].member, scenario).name == rows[1].member


def test_stored_results_tell_pickers_and_efforts_apart(search_only):
    network = load_scenario("star").network
    settings = [{}, {"pick": "greedy"}, {"pick": "local"}, {"effort": 9}, {"rounds": 1}, {"rounds": 2}]
    for make in (PowerMaxWeight, lambda network, **picking: from_weights(network, np.sqrt, **picking)):
        assert len({fingerprint(make(network, **it)) for it in settings * 2}) == len(settings)


@pytest.mark.long
def test_the_exact_picker_stays_wherever_it_is_quick():
    graphs = nx.random_geometric_graph(300, 0.1, seed=0), nx.barabasi_albert_graph(300, 1, seed=0), nx.cycle_graph(999)
    graphs += (nx.gnp_random_graph(60, 0.2, seed=0), nx.line_graph(nx.gnm_random_graph(100, 300, seed=1)))
    meshes = [Network.from_graph(community_mesh(300), hops, capacity=1, multiuser=0.75) for hops in (1, 2)]
    assert all(map(is_exact_affordable, [*map(Network.from_conflict_graph, graphs), *meshes]))


@pytest.mark.long
def test_a_graph_is_too_hard_if_it_becomes_so_once_its_hubs_have_long_queues():
    assert not is_exact_affordable(Network.from_conflict_graph(nx.barabasi_albert_graph(300, 2, seed=0)))


@pytest.mark.long
def test_where_it_is_too_slow_each_rule_says_that_it_searches():
    scenario = Scenario(HARD, traffic.Bernoulli([0.1] * 100))
    makers = [BiasedMaxWeight, PowerMaxWeight, lambda network: from_weights(network, np.sqrt)]
    for make in [*makers, lambda network: gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action="bias")]:
        with pytest.warns(ModelWarning, match="picks by local search"):
            make(HARD)
    with pytest.warns(ModelWarning, match="local-search takes over"):
        assert Shield(make_scheduler("mgmw", HARD)).fallback.pick == "local"
    with pytest.warns(ModelWarning, match="may take minutes.*local-search"):
        assert MaxWeight(HARD).pick == "exact"
    assert BiasedMaxWeight(HARD, pick="local").pick == "local"  # with no warning
    assert {"max-weight", "local-search"} & set(baselines(scenario)) == {"local-search"}


@pytest.mark.long
def test_on_a_mesh_the_local_picker_is_exact_and_searches_when_that_takes_too_long():
    scenario = load_scenario(Network.from_graph(nx.random_geometric_graph(60, 0.2, seed=1), multiuser=0.75), 0.5)
    network, rng = scenario.network, np.random.default_rng(0)
    local, exact, greedy = LocalSearch(network), MaxWeight(network), make_scheduler("mgmw", network)
    assert local.picker.layout is not None
    light = rng.poisson(0.1, len(network.edges))
    assert local(light) @ light == exact(light) @ light
    shares = []
    for _ in range(10):
        queues = random_backlog(scenario, rng, 1e4) + 1e4
        rates = local(queues)
        assert network.is_feasible(rates)
        assert rates @ queues >= greedy(queues) @ queues
        shares.append(rates @ queues / (exact(queues) @ queues))
    assert 0.9 < min(shares) < 1


def play(env, actions):
    return np.array([env.step(action)[1] for action in actions])


@pytest.mark.long
def test_each_copy_of_an_environment_has_its_own_last_allocation(search_only):
    settings = {"action": "bias", "pick": "local", "effort": 2, "size": 60, "degree": 8}
    actions = np.random.default_rng(0).uniform(-1, 1, (200, 3, 120)).astype(np.float32)
    single, expected = gym.make("MGMW/ErdosRenyi-v0", **settings), []
    for index in range(3):
        single.reset(seed=index)
        expected.append(play(single, actions[:, index]))
    for threads in (1, 2):
        vector = gym.make_vec("MGMW/ErdosRenyi-v0", 3, threads=threads, **settings)
        vector.reset(seed=0)
        early = play(vector, actions[:100])
        for twin in (copy.deepcopy(vector), pickle.loads(pickle.dumps(vector)), vector):
            np.testing.assert_array_equal(np.vstack([early, play(twin, actions[100:])]).T, expected)
    scenario = single.unwrapped.scenario
    single.reset(seed=5)
    unbiased = BiasedMaxWeight(scenario, np.zeros(BiasedMaxWeight.SIZE), effort=2)
    assert -play(single, 0 * actions[:, 0]).mean() == pytest.approx(simulate(scenario, unbiased, 200, 5).mean_backlog)


def test_pick_belongs_to_the_bias_mode(tmp_path):
    with pytest.raises(InputError, match='"pick" applies only to action="bias" or action="routing"'):
        gym.make("MGMW/Star-v0", pick="local")
    with pytest.raises(InputError, match="apply to evolution and bias-ppo, not to ppo"):
        learning.train("star", tmp_path, algo="ppo", effort=9)


@pytest.mark.long
@pytest.mark.parametrize("algo", ["evolution", "bias-ppo"])
def test_a_run_folder_keeps_its_picker(algo, tmp_path):
    small = {} if algo == "evolution" else {"copies": 8, "rollout": 8}
    agent = learning.train("star", tmp_path, algo=algo, steps=1, effort=9, **small)
    assert str(agent.picker) == str(learning.load_agent(tmp_path).picker) == "pick=local,effort=9"
    assert learning.load_agent(tmp_path, pick="exact").pick == "exact"
    with pytest.raises(InputError, match="has effort 9.0, not 3.0"):
        learning.train("star", tmp_path, resume=True, effort=3)


def test_a_stored_run_with_the_local_picker_opens():
    assert str(learning.load_agent(DATA / "run-1-local").picker) == "pick=local,effort=9"


@pytest.mark.long
def test_an_agent_on_a_hard_network_searches():
    with pytest.warns(ModelWarning, match="the agent picks by local search"):
        assert learning.load_agent(DATA / "run-1-evolution", HARD).pick == "local"


@pytest.mark.long
def test_the_commands_run_on_a_hard_conflict_graph_and_name_the_picker(tmp_path, capsys):
    (path := tmp_path / "pairs.txt").write_text("".join(f"{a} {b}\n" for a, b in HARD.conflicts))
    short = ["--slots", "200", "--seeds", "1"]

    def run(command, *flags):
        assert main([command, str(path), "--kind", "conflicts", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    assert run("describe")["picker"] == "local"
    for document in (run("compare", *short), run("train", *short, "--steps", "1", "--out", str(tmp_path / "run"))):
        pickers = {row["scheduler"]: row["picker"] for row in document["results"]}
        assert (pickers["local-search"], pickers["tuned-max-weight"], pickers["mgmw"]) == ("local", "local", "greedy")
    assert pickers["agent"] == "local"
