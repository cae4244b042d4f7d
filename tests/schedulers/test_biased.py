import copy
import math

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

from benchmarks.meshes import community_mesh
from benchmarks.networks import coded_network, lopsided_scenario
from mgmw_gym import InputError, Network, Scenario, assess_stability, load_scenario, simulate, traffic
from mgmw_gym.learning import SB3VecEnv
from mgmw_gym.schedulers import BiasedMaxWeight, LocalSearch, MaxWeight, make_scheduler
from mgmw_gym.schedulers.learned.features import fixed_features_of
from mgmw_gym.schedulers.learned.formulas.bias_action import BiasAction
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore:Multiuser link")


def biased(scenario, **settings):
    return gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action="bias", max_episode_steps=-1, **settings)


def weight_of(network, link, queues, action):
    """A link's biased weight, by the formula in the manual."""
    unit, total = network.capacities.mean(), 0.0
    for edge in link:
        q, c, rate = queues[edge], network.capacities[edge], reference.link_vector(network, link)[edge]
        sent, a, b = min(q, rate), action[edge], action[len(queues) + edge]
        finishes = math.ceil((q - sent) / c - 1e-9) < math.ceil(q / c - 1e-9)
        extra = 20 * math.exp(3 * a) * unit / (1 + (queues.max() / unit / 20) ** 2)
        total += q * sent + extra * (sent + b * c * finishes / 2)
    return max(total, 0.0)


@pytest.mark.parametrize("seed", range(20))
def test_the_bias_action_picks_the_heaviest_by_the_manuals_weight(seed):
    network, rng = reference.random_network(seed), np.random.default_rng(seed)
    env, link_sets = biased(Scenario(network, traffic.Poisson(0 * network.capacities))), reference.free_sets(network)
    for queues in reference.random_queues(network, seed, 6):
        env.reset(options={"initial_queues": queues})
        action = rng.uniform(-1, 1, 2 * len(queues))
        rates = env.step(action)[4]["rates"]
        weights = [sum(weight_of(network, link, queues, action) for link in links) for links in link_sets]
        vectors = [sum((reference.link_vector(network, link) for link in links), 0 * rates) for links in link_sets]
        taken = max(weight for weight, vector in zip(weights, vectors, strict=True) if np.allclose(vector, rates))
        assert taken == pytest.approx(max(weights))


@pytest.mark.long
@pytest.mark.parametrize("name", ["star", "five-edge", "square-gaussian"])
def test_harmful_constant_actions_keep_the_queues_bounded(name):
    """Each copy favours some edges as far as it can, and starves the others."""
    envs = gym.make_vec("MGMW/LinkScheduling-v0", 8, scenario=name, load=0.95, action="bias", max_episode_steps=-1)
    capacities = envs.unwrapped.network.capacities
    actions = np.random.default_rng(0).choice([-1.0, 1.0], envs.action_space.shape)
    for start in (0, 300):
        envs.reset(seed=0, options={"initial_queues": start * capacities})
        backlogs = [-envs.step(actions)[1] for _ in range(40_000)]
        assert (
            np.max(backlogs[30_000:]) < 150 * capacities.sum()
        )  # one starved edge would hold thousands of slots' work


@pytest.mark.long
@pytest.mark.parametrize("seed", range(15))
def test_at_any_weights_it_falls_short_of_max_weight_by_at_most_a_constant(seed):
    network, rng = coded_network(seed), np.random.default_rng(seed)
    scheduler, plain = BiasedMaxWeight(network, rng.normal(0, 30, BiasedMaxWeight.SIZE)), MaxWeight(network)
    usual = network.capacities
    constant = 2 * (20 * math.exp(3) * usual.mean() * 2.5 * usual + usual**2).sum()
    for queues in reference.random_queues(network, seed) * 10.0 ** np.arange(10)[:, None]:
        capacities = usual * rng.choice([0, 0.5, 1, 2], len(usual))
        rates = scheduler(queues, capacities)
        assert network.is_feasible(rates, capacities)
        assert rates @ queues >= plain(queues, capacities) @ queues * (1 - 1e-9) - constant


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5))
def test_it_is_not_unstable_on_lopsided_networks(seed):
    _, scenario = lopsided_scenario(seed, 0.9)
    scheduler = BiasedMaxWeight(scenario, BiasAction(scenario.network).shipped())
    assert assess_stability(scenario, scheduler, 20_000, starts=2).stability != "unstable"


def test_zero_weights_are_the_zero_action():
    scenario = load_scenario("paw", 0.9)
    env = biased(scenario)
    env.reset(seed=3)
    mean = -np.mean([env.step(np.zeros(8))[1] for _ in range(500)])
    assert simulate(scenario, BiasedMaxWeight(scenario, np.zeros(BiasedMaxWeight.SIZE)), 500, 3).mean_backlog == (
        pytest.approx(mean)
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The load is an estimate")
@pytest.mark.parametrize("settings", [{"flows": 3, "fading": "on-off"}, None], ids=["flows and fading", "a mesh"])
def test_all_environments_agree_and_a_copy_goes_on_alike(settings):
    source = "geometric" if settings else Network.from_graph(community_mesh(200), capacity=1, multiuser=0.75)
    scenario = load_scenario(source, 0.8, **settings or {})
    env, envs = biased(scenario), SB3VecEnv(scenario, 1, action="bias")
    env.reset(seed=0), envs.seed(0), envs.reset()
    actions = np.random.default_rng(0).uniform(-1, 1, (40, *env.action_space.shape))
    for index, action in enumerate(actions):
        env = copy.deepcopy(env) if index == 20 else env
        np.testing.assert_array_equal(env.step(action)[0], envs.step(action[None])[0][0])


def test_the_shipped_weights_beat_max_weight_where_they_never_trained():
    for name in ("star", "five-edge", "fifteen-edge"):
        scenario = load_scenario(name, 0.9)
        ours, plain = (simulate(scenario, make_scheduler(it, scenario)) for it in ("biased-max-weight", "max-weight"))
        assert ours.mean_backlog < 0.9 * plain.mean_backlog


@pytest.mark.long
def test_it_depends_on_neither_units_nor_the_size_of_the_traffic():
    small, large = (
        Network([unit, 2 * unit, unit], [(1, 2)], {(0, 1): (0.75 * unit, 1.5 * unit)}) for unit in (1, 1024)
    )
    first = BiasedMaxWeight(Scenario(small, traffic.Poisson([0.1, 0.2, 0.4])))
    second = BiasedMaxWeight(Scenario(large, traffic.Poisson([1, 2, 4])))
    for queues in reference.random_queues(small, 0, 40):
        np.testing.assert_array_equal(first(queues) * 1024, second(queues * 1024))


def test_an_edges_main_clique_is_its_busiest():
    """As a multiuser link, edges 0 and 1 need 0.8 of the time for 1.2 packets a slot. Edges 1 and 2 need 0.9."""
    network = Network([1, 1, 1], [(1, 2)], {(0, 1): (0.75, 0.75)})
    start, cliques, inputs, *_ = fixed_features_of(Scenario(network, traffic.Bernoulli([0.6, 0.6, 0.3])))
    assert cliques[start[1]] == cliques[start[2]] != cliques[start[0]]
    np.testing.assert_allclose((inputs[:, 0] + 2) / 3, [0.8 / 0.9, 1, 1])


def test_mistakes():
    network = load_scenario("paw").network
    for weights in ([1, 2], np.full(BiasedMaxWeight.SIZE, np.nan)):
        with pytest.raises(InputError, match="weights must be"):
            BiasedMaxWeight(network, weights)
    with pytest.raises(InputError, match='action="rates"'):
        biased("paw").unwrapped.encode(MaxWeight(network)([1] * 4))


def test_a_mesh_keeps_its_weights_when_it_is_given_as_a_conflict_graph():
    mesh = Network.from_graph(community_mesh(200), capacity=1)
    networks = mesh, Network.from_conflict_graph(nx.Graph(mesh.conflicts))
    np.testing.assert_allclose(*(BiasedMaxWeight(it).weights for it in networks), atol=0.02)


def test_the_shipped_weights_change_smoothly_with_the_losses():
    weights = np.array([BiasedMaxWeight(load_scenario("star", delivery=it)).weights for it in np.linspace(1, 0.1, 10)])
    steps = np.linalg.norm(np.diff(weights, axis=0), axis=1)
    assert steps.max() < 2 * steps.mean() > 0


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_on_lossy_edges_that_all_conflict_it_is_near_the_optimal_c_mu_rule(seed):
    rng, size = np.random.default_rng(seed), 2 + seed % 6
    delivery, rates = rng.uniform(rng.choice([0.1, 0.75]), 1, size), rng.uniform(0.1, 1, size)
    arrivals = traffic.Bernoulli(rates * rng.uniform(0.6, 0.95) / (rates / delivery).sum())
    scenario = Scenario(Network([1] * size, list(nx.complete_graph(size).edges)), arrivals, delivery=delivery)
    ours, best = (simulate(scenario, make_scheduler(it, scenario), 500_000) for it in ("biased-max-weight", "c-mu"))
    assert ours.mean_backlog < 1.08 * best.mean_backlog


@pytest.mark.long
@pytest.mark.parametrize("name", ["erdos-renyi", "barabasi-albert"])
def test_with_the_local_picker_it_beats_local_search_on_random_conflict_graphs(name):
    scenario = load_scenario(name, 0.9, size=100, degree=10)
    pair = BiasedMaxWeight(scenario, pick="local"), LocalSearch(scenario.network)
    ours, theirs = (simulate(scenario, each, 20_000).mean_backlog for each in pair)
    assert ours < theirs
