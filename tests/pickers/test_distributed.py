import networkx as nx
import numpy as np
import pytest

from benchmarks.meshes import community_mesh
from benchmarks.networks import coded_network
from mgmw_gym import Network, compare, load_scenario, simulate
from mgmw_gym.evaluation.reporting.report import report_of
from mgmw_gym.schedulers import MGMW, DistributedMGMW, make_scheduler
from tests import reference


def in_rounds(network, queues, most):
    """Each link looks only at its own neighbours. Returns the rates of the links with weight, and the rounds."""
    near, vectors = reference.interference_sets(network), [reference.link_vector(network, it) for it in network.links]
    rank = {link: (-vectors[place] @ queues, place) for place, link in enumerate(network.links)}
    undecided, rates, rounds = [link for link in rank if rank[link][0] < 0], np.zeros(len(queues)), 0
    while undecided and rounds < most:
        rivals = {link: [it for it in undecided if reference.in_conflict(near, link, it)] for link in undecided}
        taken = [link for link in undecided if link == min(rivals[link], key=rank.get)]
        rates += sum(vectors[rank[link][1]] for link in taken)
        undecided, rounds = [link for link in undecided if not set(rivals[link]) & set(taken)], rounds + 1
    return rates, rounds


@pytest.mark.parametrize("most", [1, 2, 99])
def test_it_equals_links_that_talk_in_rounds(most):
    for seed in range(40):
        network = reference.random_network(seed, edges=(2, 14), density=0.25)
        scheduler = DistributedMGMW(network, most)
        for queues in reference.random_queues(network, seed, 6):
            rates, (expected, rounds) = scheduler(queues), in_rounds(network, queues, most)
            np.testing.assert_array_equal(rates * (queues > 0), expected * (queues > 0))
            assert scheduler.rounds_used == rounds
            assert network.is_feasible(rates)


def test_without_a_limit_it_is_mgmw_ties_and_empty_queues_included():
    large = [Network.from_graph(community_mesh(150, [20]), capacity=1, multiuser=0.75)]
    large += [Network.from_conflict_graph(nx.gnp_random_graph(200, 0.05, seed=0))]
    for seed, network in enumerate([*large, *map(reference.random_network, range(30))]):
        scheduler, greedy = DistributedMGMW(network), MGMW(network)
        for queues in reference.random_queues(network, seed):
            np.testing.assert_array_equal(scheduler(queues), greedy(queues))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Multiuser link")
def test_it_is_mgmw_with_groups_regions_and_fading():
    for seed in range(30):
        network, rng = coded_network(seed), np.random.default_rng(seed)
        scheduler, greedy = DistributedMGMW(network), MGMW(network)
        for queues in reference.random_queues(network, seed):
            capacities = network.capacities * rng.choice([0, 0.4, 1, 2], len(queues))
            np.testing.assert_array_equal(scheduler(queues, capacities), greedy(queues, capacities))


def test_a_falling_chain_takes_a_round_for_every_two_links():
    scheduler = DistributedMGMW(Network.from_conflict_graph(nx.path_graph(20)))
    assert scheduler.rounds_used == 0
    scheduler(np.arange(20, 0, -1))
    assert scheduler.rounds_used == 10


def test_results_give_the_rounds():
    scenario = load_scenario("erdos-renyi", 0.5)
    free, limited = (
        simulate(scenario, make_scheduler(f"distributed-mgmw{it}", scenario), 2_000) for it in ("", ":rounds=1")
    )
    plain = simulate(scenario, MGMW(scenario.network), 2_000)
    assert (free.mean_backlog, plain.mean_rounds) == (plain.mean_backlog, None)
    assert limited.mean_rounds <= limited.most_rounds == 1 < free.mean_rounds < free.most_rounds
    rows = compare(scenario, ["distributed-mgmw"], slots=2_000, seeds=1)
    assert (rows[0].mean_rounds, rows[0].most_rounds) == (free.mean_rounds, free.most_rounds)
    assert any(f"and {free.most_rounds} at most" in part for part in report_of(rows) if isinstance(part, str))
