"""The weights mode, and the observations that go with it."""

import itertools

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

from mgmw_gym import InputError, Network, load_scenario, simulate
from mgmw_gym.learning import as_scheduler
from mgmw_gym.schedulers import BiasedMaxWeight, MaxWeight
from mgmw_gym.traffic import Poisson

ID = "MGMW/LinkScheduling-v1"
GRAPH = {"action": "weights", "observation": "graph"}


def mesh(seed, nodes=7):
    rng, graph = np.random.default_rng(seed), nx.DiGraph(nx.gnm_random_graph(nodes, nodes + 1, seed).edges)
    nx.set_edge_attributes(graph, {edge: 10 ** rng.uniform(-1, 1) for edge in graph.edges}, "capacity")
    return Network.from_graph(graph, capacity="capacity", multiuser=0.75)


def make(scenario, **settings):
    return gym.make(ID, scenario=scenario, **{"action": "weights", "observation": "features", **settings})


@pytest.mark.parametrize("seed", range(3))
def test_the_pick_is_the_heaviest_by_the_manuals_formula(seed):
    network, rng = mesh(seed), np.random.default_rng(seed)
    env, capacities = make(network), network.capacities
    for _ in range(40):
        start = capacities * rng.choice([0, 1, 3, 600], len(capacities)) * rng.random(len(capacities))
        queues = env.reset(seed=seed, options={"initial_queues": start})[1]["queues"]
        a, b = action = rng.uniform(-1.2, 1.2, (2, len(capacities))) * rng.choice([0, 0.2, 1])
        factors = 2 ** np.sinh(3.5 * a.clip(-1, 1)) * (queues > 0)
        counted = np.minimum(queues, 256 * capacities)

        def weight(rates, q=queues, m=counted, f=factors / factors.max(), bonus=np.sinh(3.5 * b.clip(-1, 1)) / 4):  # noqa: B008
            sent = np.minimum(rates, q)
            finishes = np.ceil((q - sent) / capacities - 1e-9) < np.ceil(q / capacities - 1e-9)
            return ((q - m) * sent + f * m * (sent + bonus * capacities * finishes)).clip(0).sum(axis=-1)

        assert weight(env.step(action.ravel())[-1]["rates"]) == pytest.approx(weight(network.allocations()).max())


@pytest.mark.parametrize("name", ["five-edge", "paw-gaussian", "fading-pair", "multihop-line"])
def test_zeros_are_max_weight_on_the_packets_that_are_there(name):
    scenario = load_scenario(name)
    zeros = as_scheduler(lambda rows: np.zeros((len(rows), 2 * rows.shape[1])), make(scenario), batched=True)
    own, usual = (simulate(scenario, it, 500) for it in (zeros, MaxWeight(scenario.network, backlog_aware=True)))
    assert own.mean_backlog == pytest.approx(usual.mean_backlog)


@pytest.mark.parametrize(("name", "ratio"), [("star", 0.75), ("hexagon", 2 / 3)])
def test_the_worst_constant_actions_keep_the_queues_bounded_where_mgmw_cannot(name, ratio):
    edges = len(load_scenario(name).network.edges)
    envs = gym.make_vec(ID, 32, scenario=name, load=(1 + ratio) / 2, action="weights", max_episode_steps=-1)
    actions = np.random.default_rng(0).choice([-1, 0, 1], (32, 2 * edges))
    envs.reset(seed=0, options={"initial_queues": np.full(edges, 400)})
    for _ in range(10_000):
        queues = envs.step(actions)[-1]["queues"]
    assert 256 < queues.max() < 256 * 5.2  # a starved edge would hold over 4,000. The bonus is at most 4.2 slots.


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: load_scenario("star"),
        lambda: load_scenario("paw-gaussian"),
        lambda: load_scenario("multihop-line"),
        lambda: load_scenario(mesh(0, 20)),
        lambda: load_scenario(mesh(1), delivery=np.linspace(0.2, 1, 8)),
        lambda: load_scenario("paw", fading="markov"),
        lambda: load_scenario("d2d", size=6),
    ],
)
def test_the_learned_scheduler_acts_as_it_decides(scenario):
    scheduler = BiasedMaxWeight(scenario := scenario())
    policy = as_scheduler(scheduler.act, make(scenario), batched=True)
    own, compiled = (simulate(scenario, it, 500).mean_backlog for it in (policy, scheduler))
    assert own == pytest.approx(compiled, rel=0.02)


def test_weights_that_see_deadlines_and_buffers_act_as_they_decide():
    scenario = load_scenario("deadline-downlink", buffer=12)
    weights = np.append(BiasedMaxWeight(scenario).weights[:-128], np.random.default_rng(0).normal(0, 1, 128))
    scheduler = BiasedMaxWeight(scenario, weights)
    runs = as_scheduler(scheduler.act, make(scenario), batched=True), scheduler, BiasedMaxWeight(scenario)
    own, compiled, blind = (simulate(scenario, it, 500).mean_backlog for it in runs)
    assert own == pytest.approx(compiled) != pytest.approx(blind, rel=0.01)


def test_act_takes_padded_graphs_and_refuses_anything_else():
    scheduler = BiasedMaxWeight(scenario := load_scenario("star"))
    plain, padded = (make(scenario, **it).reset(seed=0)[0] for it in ({}, {"observation": "graph", "max_edges": 20}))
    np.testing.assert_equal(scheduler.act(padded).reshape(2, 20)[:, :12], scheduler.act(plain).reshape(2, 12))
    for observation in (plain[1:], np.zeros(12), make("path", observation="graph", max_edges=12).reset()[0]):
        with pytest.raises(InputError, match="12 edges"):
            scheduler.act(observation)


def test_features_are_what_their_names_say():
    network = Network([1, 2, 4], [(0, 1)], {(1, 2): (1.5, 3)})
    env = make(network, delivery=[1, 1, 0.25], load=1e-9, initial_queues=[0, 5, 4])
    named = dict(zip(env.unwrapped.feature_names, env.reset(seed=0)[0].T, strict=True))
    np.testing.assert_equal(named["has_packets"], [0, 1, 1])
    np.testing.assert_allclose(named["work"], np.log2([1, 3.5, 5]) / 2, atol=1e-4)
    np.testing.assert_allclose(named["delivery"], [0, 0, -1])
    partners = [0, 4, 2.5] / 2 ** named["time_unit"]
    np.testing.assert_allclose(named["partner_work"], 0.6 * (np.log2(1 + partners) - 1), atol=1e-4)


def test_features_follow_the_traffic_that_vary_draws():
    drawn = Poisson([0.1, 0.1, 0.1, 0.9])
    varied = gym.make_vec(ID, 2, scenario="path", load=0.5, observation="features", vary=lambda _: drawn)
    direct = make(load_scenario(varied.reset(seed=0) and varied.unwrapped.scenario))
    np.testing.assert_equal(varied.reset(seed=0)[0][0], direct.reset(seed=0)[0])
    assert (direct.reset(seed=0)[0] != make("path").reset(seed=0)[0])[:, -11:].any()


def test_the_graph_tells_conflicts_from_partners_and_pads():
    network = Network([1, 2, 4], [(0, 1)], {(1, 2): (1.5, 2)})
    seen, info = gym.make(ID, scenario=network, max_edges=4, **GRAPH).reset(seed=0)
    np.testing.assert_equal(seen["pairs"], [[0, 1], [1, 2], *[[0, 0]] * 4])
    np.testing.assert_equal(seen["pair_features"], [[1, 0, 0, 0], [0, 1, 0.75, 0.5], *[[0] * 4] * 4])
    np.testing.assert_equal(seen["mask"], [1, 1, 1, 0])
    np.testing.assert_equal(seen["features"], [*make(network).reset(seed=0)[0], 0 * seen["features"][0]])
    assert info["queues"].shape == (4,)


def test_each_padded_copy_runs_as_its_own_network_would_alone():
    pool = [
        load_scenario(mesh(1, 5)),
        load_scenario("star"),
        load_scenario("multihop-line"),
        load_scenario("fading-pair"),
    ]
    settings = {"scenario": pool[0], "max_edges": 14, "vary": lambda rng: pool[rng.integers(4)], **GRAPH}
    envs, env = gym.make_vec(ID, 5, max_episode_steps=9, **settings), gym.make(ID, **settings)
    rng, drawn = np.random.default_rng(0), set()
    for seed, copy in itertools.product(range(3), range(5)):
        envs.reset(seed=seed)
        env.reset(seed=seed + copy)
        alone, edges = make(env.unwrapped.scenario), len(env.unwrapped.network.edges)
        alone.reset(seed=seed + copy)
        drawn.add(env.unwrapped.scenario.name)
        for actions in rng.uniform(-1, 1, (8, 5, 28)):
            many, rewards, *_, infos = envs.step(actions)
            one, reward, *_, info = env.step(actions[copy])
            plain, plain_reward, *_ = alone.step(actions[copy].reshape(2, 14)[:, :edges].ravel())
            np.testing.assert_equal(({key: it[copy] for key, it in many.items()}, rewards[copy]), (one, reward))
            np.testing.assert_equal({key: infos[key][copy] for key in info}, info)
            np.testing.assert_equal((one["features"][:edges], reward), (plain, plain_reward))
    assert len(drawn) >= 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_edges": 11}, "12 edges, and max_edges is 11"),
        ({"max_pairs": 3}, "max_pairs is 3"),
        ({"max_edges": 10**8}, "limit"),
        ({"max_edges": 20, "action": "bias"}, 'only to action="weights"'),
        ({"max_edges": 20, "observation": "features"}, 'only to observation="graph"'),
        ({"vary": lambda _: mesh(0)}, "max_edges"),
        ({"vary": lambda _: mesh(0), "max_edges": 12, "initial_queues": [1] * 12}, "each of the 8 edges"),
    ],
)
def test_what_cannot_be_padded_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, scenario="star", **GRAPH | settings).reset()
