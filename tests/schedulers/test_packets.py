"""Schedulers and the load on lossy links, and schedulers that go by age."""

import dataclasses

import numpy as np
import pytest

from mgmw_gym import InputError, ModelWarning, Network, Scenario, load_scenario, simulate, theory, traffic
from mgmw_gym.schedulers import (
    MGMW,
    BiasedMaxWeight,
    EarliestDeadline,
    MaxWeight,
    OldestFirst,
    Shield,
    from_weights,
    make_scheduler,
)
from tests import reference

PAIR = Network([1, 1], [(0, 1)])


def lossy(seed):
    network = reference.random_network(seed)
    return network, np.random.default_rng(seed).choice([0.125, 0.5, 1], len(network.edges))


@pytest.mark.parametrize("seed", range(20))
def test_weights_and_load_go_by_the_expected_rates(seed):
    network, delivery = lossy(seed)
    rows = reference.allocations(network) * delivery
    for queues in reference.random_queues(network, seed):
        assert MaxWeight(network)(queues, delivery=delivery) * delivery @ queues == pytest.approx((rows @ queues).max())
        assert MGMW(network)(queues, delivery=delivery).tolist() == reference.mgmw(network, queues * delivery).tolist()
    rates = np.random.default_rng(seed).random(len(delivery))
    found = theory.time_sharing(Scenario(network, traffic.Poisson(rates), delivery=delivery))
    assert found.load == pytest.approx(reference.load(rows, rates))
    assert (found.shares @ found.allocations >= rates - 1e-9).all()
    assert (found.prices @ rates, (rows @ found.prices).max()) == pytest.approx((found.lower, 1))


@pytest.mark.long
def test_a_regions_point_goes_by_the_expected_rates():
    scheduler, queues, delivery = (
        MGMW(load_scenario("square-gaussian").network),
        np.array([2, 2, 0, 5.0]),
        [1, 1, 1, 0.6],
    )
    assert scheduler(queues, delivery=delivery) == pytest.approx(scheduler(queues * delivery))
    assert scheduler(queues, delivery=delivery) != pytest.approx(scheduler(queues))


@pytest.mark.long
@pytest.mark.parametrize("name", ["backlog-greedy", "c-mu", "log-rule", "biased-max-weight", "shared", "oldest-first"])
def test_a_poor_link_loses_to_a_good_one(name):
    scheduler = make_scheduler(name, PAIR)
    assert scheduler([9, 9], delivery=[0.01, 1], ages=[1, 1]).tolist() == [0, 1]
    assert scheduler([9, 9], delivery=[1, 0.01], ages=[1, 1]).tolist() == [1, 0]


@pytest.mark.long
@pytest.mark.parametrize("kind", [MaxWeight, OldestFirst])
def test_they_stay_stable_on_random_lossy_networks_and_no_further(kind):
    for seed in range(12):
        network, delivery = lossy(seed)
        scenario = load_scenario(network, 0.9, delivery=delivery)
        result = simulate(scenario, kind(network), 50_000)
        assert result.served == pytest.approx(result.arrived, rel=0.03)
        assert seed > 3 or result.stability == "stable"
    beyond = dataclasses.replace(scenario, traffic=scenario.traffic.scaled(1.1 / 0.9))
    assert simulate(beyond, kind(network), 50_000).stability == "unstable"


def test_the_most_urgent_edge_of_a_cell_sends():
    cell = Network([10, 1, 3], [(0, 1), (0, 2), (1, 2)])
    assert OldestFirst(cell)([1, 50, 50], ages=[4, 3, 3]).tolist() == [10, 0, 0]
    assert OldestFirst(cell, backlog_aware=True)([1, 50, 50], ages=[4, 3, 2]).tolist() == [0, 1, 0]
    assert EarliestDeadline(cell)([50, 0.5, 0], ages=[9, 1, 0], deadlines=[30, 21, 0]).tolist() == [0, 1, 0]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_earliest_deadline_drops_least_in_a_cell_of_equal_edges(seed):
    cell, rng = Network([1, 1, 1], [(0, 1), (0, 2), (1, 2)]), np.random.default_rng(seed)
    scenario = Scenario(cell, traffic.Bernoulli(rng.uniform(0.2, 0.4, 3)), deadline=rng.integers(0, 9, 3))
    gone = [simulate(scenario, kind(cell), 3_000).dropped.sum() for kind in (EarliestDeadline, OldestFirst, MaxWeight)]
    assert gone[0] <= min(gone[1:])


@pytest.mark.long
def test_every_way_to_ask_for_ages_gives_the_same_run():
    scenario = load_scenario("five-edge", 0.8, delivery=[0.5, 1, 0.75, 1, 1])
    network, oldest = scenario.network, OldestFirst(scenario.network)

    def mine(queues, ages, delivery):
        return oldest(queues, ages=ages, delivery=delivery)

    weights = from_weights(network, lambda queues, ages: (queues > 1e-9) * (1 + ages) / network.capacities)
    same = [oldest, mine, weights, *(Shield(it, network, threshold=1e9) for it in (oldest, mine))]
    assert len({simulate(scenario, each, 1_500).mean_backlog for each in same}) == 1
    shielded = [Shield(mine, network, threshold=0), MaxWeight(network)]
    assert len({simulate(scenario, each, 1_500).mean_backlog for each in shielded}) == 1


@pytest.mark.long
def test_without_deadlines_the_earliest_is_the_oldest():
    scenario = load_scenario("five-edge", 0.8)
    runs = [simulate(scenario, kind(scenario.network), 2_000) for kind in (EarliestDeadline, OldestFirst, MaxWeight)]
    assert runs[0].mean_backlog == runs[1].mean_backlog != runs[2].mean_backlog


def test_what_a_scheduler_needs_and_lacks_is_named():
    with pytest.warns(ModelWarning, match="Pass ages=") as caught:
        assert OldestFirst(PAIR)([0, 1]).tolist() == [0, 1]
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="missing a required argument: 'deadlines'"):
        simulate(load_scenario(PAIR), lambda queues, deadlines: [0, 0])


@pytest.mark.long
def test_an_agents_packet_inputs_add_nothing_until_they_have_weights():
    scenario, rng = load_scenario("deadline-downlink"), np.random.default_rng(0)
    shipped, more = BiasedMaxWeight(scenario), BiasedMaxWeight.FULL_SIZE - BiasedMaxWeight.SIZE
    shipped = BiasedMaxWeight(scenario, shipped.weights[:-more])
    others = [BiasedMaxWeight(scenario, np.append(shipped.weights, rng.normal(0, size, more))) for size in (0, 1)]
    first, *rest = (simulate(scenario, each, 2_000).mean_backlog for each in (shipped, *others))
    assert [first == other for other in rest] == [True, False]
