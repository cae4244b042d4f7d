import itertools

import gymnasium as gym
import numpy as np
import pytest

from mgmw_gym import InputError, ModelWarning, Network, load_scenario, simulate, theory
from mgmw_gym.channels import GaussianBC, GaussianMAC, Tabulated
from mgmw_gym.schedulers import MGMW, MaxWeight, RandomMaximal
from tests import reference

BC = GaussianBC(10, (1, 4))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_schedulers_equal_the_fixed_rate_ones_at_each_regions_best_point(seed):
    network = Network.from_positions(7, reach=1.3, seed=seed)
    for queues in reference.random_queues(network, seed, 6)[::2]:
        points = {
            link: it.best_rates([queues[network.edges.index(edge)] for edge in link])
            for link, it in network.multiuser.items()
        }
        frozen = network.freeze(points)
        np.testing.assert_allclose(MGMW(network)(queues), reference.mgmw(frozen, queues))
        best = MaxWeight(network)(queues)
        assert best @ queues == pytest.approx((reference.allocations(frozen) @ queues).max())
        assert network.is_feasible(best)
        assert network.is_feasible(RandomMaximal(network, seed)(queues))


def test_a_silent_partner_blocks_nobody():
    network = Network([*BC.capacities, 1], [(1, 2)], {(0, 1): BC})
    for queues in ([5, 5, 1], [5, 0, 1]):
        assert MGMW(network)(queues).tolist() == MaxWeight(network)(queues).tolist() == [BC.capacities[0], 0, 1]
    group = GaussianBC(10, (1, 4, 50))
    network = Network([*group.capacities, 1], [(2, 3)], {(0, 1, 2): group})
    np.testing.assert_allclose(MGMW(network)([1, 2, 1, 0.1]), [1.584963, 1.222392, 0, 1], atol=1e-6)


def test_groups_of_three():
    np.testing.assert_allclose(MGMW(load_scenario("uplink").network)([3, 2, 1]), [1, 1, 1])
    assert theory.load(load_scenario("uplink").network, [1, 1, 1]) == pytest.approx(1)
    fixed = Network([1] * 4, [(2, 3)], {(0, 1, 2): (0.5, 0.5, 0.5)})
    assert reference.as_set(fixed.allocations()) == reference.as_set(reference.allocations(fixed))
    assert MGMW(fixed)([1, 1, 1, 1]).tolist() == [0.5, 0.5, 0.5, 0]
    assert not fixed.is_feasible([0.5, 0.5, 0, 0])


@pytest.mark.parametrize("region", [BC, GaussianMAC((1, 2), 1), Tabulated([(4, 0), (3, 4), (1, 5.5), (0, 6)])])
def test_feasibility_and_load_use_the_whole_region(region):
    network = Network(region.capacities, [], {(0, 1): region})
    env = gym.make("MGMW/LinkScheduling-v0", scenario=network, action="rates")
    env.reset()
    for point in region.boundary(9):
        assert theory.load(network, point) == pytest.approx(1, abs=1e-7)
        assert network.is_feasible(point)
        assert not network.is_feasible(point * 1.001)
        assert not env.step(point.astype(np.float32))[4]["repaired"]


@pytest.mark.long
def test_zero_priorities_are_variable_rate_mgmw_and_tilts_move_the_point():
    scenario = load_scenario("square-gaussian")
    env = gym.make("MGMW/SquareGaussian-v0", action="priority")
    env.reset(seed=1)
    assert -np.mean([env.step(np.zeros(8))[1] for _ in range(500)]) == pytest.approx(
        simulate(scenario, MGMW(scenario.network), 500, 1).mean_backlog
    )
    queues = env.reset(options={"initial_queues": [100, 0, 0, 120]})[1]["queues"]
    rates = env.step([-1, -1, -1, -1, 1, -1, 0.1, 0])[4]["rates"]
    np.testing.assert_allclose(rates[[0, 3]], GaussianBC(100, (1, 10)).best_rates(queues[[0, 3]] * [1, np.exp(0.2)]))


def test_the_allocation_mode_lists_the_stated_number_of_points():
    assert [gym.make("MGMW/SquareGaussian-v0", points=count).action_space.n for count in (1, 5)] == [4, 12]


def test_bad_regions():
    with pytest.raises(InputError, match="Edge 1 has capacity 2, but the region"):
        Network([BC.capacities[0], 2], [], {(0, 1): BC})
    with pytest.raises(InputError, match="outside the region"):
        Network(BC.capacities, [], {(0, 1): BC}).freeze({(0, 1): BC.capacities})
    with pytest.warns(ModelWarning, match="time sharing"):
        Network([1, 1], [], {(0, 1): GaussianBC(1, (1, 1))})


def test_physics():
    places = {"a": (0, 0), "b": (1, 0), "c": (0, 2), "d": (3, 2), "x": (4, 0), "y": (5, 0)}
    edges = [("a", "b"), ("a", "c"), ("d", "c"), ("x", "y")]
    network = Network.from_positions(places, edges, power=36, path_loss=2, noise=2, bandwidth=3)
    np.testing.assert_allclose(network.capacities, 3 * np.log2([19, 5.5, 3, 19]))
    assert network.multiuser == {
        tuple(edges[:2]): GaussianBC(36, (2, 8), 3),
        tuple(edges[1:3]): GaussianMAC((9, 4), 2, 3),
    }
    assert network.conflicts == ()
    assert Network.from_positions(places, edges, interference_range=2.9).conflicts == (
        (edges[0], edges[2]),
        (edges[2], edges[3]),
    )


def test_random_positions_are_seeded_and_joined_within_reach():
    network = load_scenario("geometric", size=25).network
    assert network == Network.from_positions(25) != Network.from_positions(25, seed=1)
    places = network.positions
    close = [
        (a, b) for a, b in itertools.combinations(places, 2) if np.hypot(*np.subtract(places[a], places[b])) <= 1.2
    ]
    assert list(network.edges) == close
