import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from mgmw_gym import InputError
from mgmw_gym.channels import GaussianBC, GaussianMAC, Tabulated


def broadcast_points(power, noise, steps):
    """The rates for every split of the power on a grid. Each user has the stronger users' power as interference."""
    cuts = np.array(list(itertools.combinations_with_replacement(np.linspace(0, power, steps), len(noise) - 1)))
    levels = np.column_stack([np.zeros(len(cuts)), cuts, np.full(len(cuts), power)])
    order = np.argsort(noise, kind="stable")
    rates = np.log2(1 + np.diff(levels) / (levels[:, :-1] + np.take(noise, order)))
    return rates[:, np.argsort(order)]


def power_needed(noise, rates):
    """The least total power with which a broadcast channel gives these rates."""
    power = 0
    for user in np.argsort(noise, kind="stable"):
        power += (2 ** rates[user] - 1) * (power + noise[user])
    return power


def weight_vectors(users, rng):
    return [*itertools.product((0, 1, 2), repeat=users), *rng.exponential(1, (15, users))]


def test_known_points():
    np.testing.assert_allclose(GaussianBC(10, (1, 4)).best_rates((1, 2)), [1.584963, 1.222392], atol=1e-6)
    np.testing.assert_allclose(GaussianBC(100, (1, 10)).best_rates((1, 1.5)), [4.169925, 2.026472], atol=1e-6)
    np.testing.assert_allclose(GaussianMAC((1, 2), 1).best_rates((2, 1)), [1, 1])
    np.testing.assert_allclose(GaussianMAC((1, 2), 1).best_rates((1, 2)), [0.415037, 1.584963], atol=1e-6)
    np.testing.assert_allclose(GaussianMAC((1, 2, 4), 1).best_rates((3, 2, 1)), [1, 1, 1])
    np.testing.assert_allclose(GaussianMAC((1, 2), 1, bandwidth=3).best_rates((2, 1)), [3, 3])


@pytest.mark.parametrize("noise", [(1, 4), (4, 1), (2, 2), (0.1, 30), (1, 3, 9), (5, 1, 2), (2, 2, 1), (3, 1, 8, 2)])
def test_broadcast_is_inside_and_beats_a_dense_search(noise):
    region, points = GaussianBC(10, noise), broadcast_points(10, noise, {2: 2000, 3: 150, 4: 40}[len(noise)])
    for weights in weight_vectors(len(noise), np.random.default_rng(0)):
        best = region.best_rates(weights)
        assert power_needed(noise, best) == pytest.approx(10)
        assert best @ weights >= (points @ weights).max() - 1e-12
    for point in [*points[:: len(points) // 20], *region.boundary(7)]:
        assert region.contains(point)
        assert not region.contains(point * 1.001)


@pytest.mark.parametrize("powers", [(1, 2), (2, 1), (3, 3), (1, 2, 4), (5, 0.2, 5, 1)])
def test_multiple_access_equals_the_lp_over_its_polymatroid(powers):
    region, subsets = GaussianMAC(powers, 0.5), np.array(list(itertools.product((0, 1), repeat=len(powers))))
    limits, rng = np.log2(1 + subsets @ powers / 0.5), np.random.default_rng(0)
    for weights in weight_vectors(len(powers), rng):
        best = region.best_rates(weights)
        assert (subsets @ best <= limits + 1e-12).all()
        assert best @ weights == pytest.approx(-linprog(-np.array(weights), subsets, limits).fun)
    for point in rng.random((100, len(powers))) * region.capacities:
        assert region.contains(point) == (subsets @ point <= limits).all()


@pytest.mark.parametrize("users", [2, 3])
def test_a_table_is_the_hull_of_its_points(users):
    rng = np.random.default_rng(users)
    points = np.vstack([rng.random((6, users)), np.eye(users)])
    region = Tabulated(points)
    for weights in weight_vectors(users, rng):
        assert region.best_rates(weights) @ weights == pytest.approx((points @ weights).max())
    for point in rng.random((60, users)):
        assert region.contains(point) == (linprog(np.ones(len(points)), -points.T, -point).fun <= 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GaussianBC(-1, (1, 2)), "power"),
        (lambda: GaussianBC(1, (1, 0)), "noise at position 1"),
        (lambda: GaussianMAC((1,), 1), "2 to 6 users"),
        (lambda: GaussianMAC((1, 2), 1).best_rates((1, 2, 3)), "each of the 2 users"),
        (lambda: Tabulated([(1, 0), (2, 0)]), "user 1"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
