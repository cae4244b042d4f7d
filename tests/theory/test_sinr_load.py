import dataclasses
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from mgmw_gym import Flow, Network, Scenario, assess_stability, fading, load_scenario, theory, traffic
from mgmw_gym.io.generated import d2d
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.theory.stability_region import sinr_pricing
from tests import sinr_reference as reference

pytestmark = pytest.mark.filterwarnings("ignore:The load is")


def least_time(rows, demand):
    return linprog(np.ones(len(rows)), -np.transpose(rows), -demand).fun


def some_demand(network, seed):
    rng, edges = np.random.default_rng(seed), len(network.edges)
    return network.capacities * 10 ** rng.uniform(-2, 0, edges) * (np.arange(edges) != seed)


@pytest.mark.parametrize("kind", reference.KINDS[:3])
@pytest.mark.parametrize(("seed", "edges"), [(0, 3), (1, 6), (2, 8), pytest.param(20, 12, marks=pytest.mark.long)])
def test_the_load_against_an_lp_over_all_sets(kind, seed, edges):
    network, settings = reference.random_network(seed, kind, edges)
    rows, demand = (
        [reference.rates_of(settings, it) for it in reference.every_set(settings)],
        some_demand(network, seed),
    )
    found = theory.time_sharing(network, demand)
    assert [found.lower, found.load] == pytest.approx([least_time(rows, demand)] * 2, rel=1e-7)
    assert all(map(network.is_feasible, found.allocations))
    assert (found.shares @ found.allocations >= demand * (1 - 1e-7)).all()


@pytest.mark.parametrize("seed", range(4))
def test_with_multiuser_links_the_schedule_and_the_prices_prove_the_load(seed):
    network, settings = reference.random_network(seed, "multiuser", 7)
    found = theory.time_sharing(network, demand := some_demand(network, seed))
    assert all(map(network.is_feasible, found.allocations))
    assert (found.shares @ found.allocations >= demand * (1 - 1e-7)).all()
    most = max(reference.rates_of(settings, it, found.prices) @ found.prices for it in reference.every_set(settings))
    assert found.prices @ demand / most == pytest.approx(found.load, rel=1e-6)
    assert theory.load(network, demand, multiuser=False) >= found.load * (1 - 1e-9)


@pytest.mark.long
@pytest.mark.parametrize("kind", reference.KINDS)
def test_a_bracket_holds_the_exact_load(kind, monkeypatch):
    network = reference.random_network(3, kind, 14)[0]
    exact = theory.load(network, network.capacities)
    monkeypatch.setattr(sinr_pricing, "_EXACT_EDGES", 0)
    found = theory.time_sharing(network, network.capacities, seconds=100)  # another limit, so that it is not cached
    assert 0.98 * exact < found.lower * (1 - 1e-9) <= exact <= found.load * (1 + 1e-9) < 1.02 * exact


@pytest.mark.long
def test_the_bracket_of_d2d_has_a_feasible_schedule():
    found = theory.time_sharing(scenario := load_scenario("d2d"))
    assert 0.7 < found.lower <= found.load == pytest.approx(0.9)
    assert all(map(scenario.network.is_feasible, found.allocations))
    assert (found.shares @ found.allocations >= scenario.traffic.rates * (1 - 1e-6)).all()


def test_the_load_under_fading_against_a_sample_of_its_own():
    """With two like edges and equal traffic, the load is the traffic ÷ the mean of the greatest sum rate."""
    snr, rng = np.array([[30.0, 4], [4, 30]]), np.random.default_rng(1)
    (own, heard), (other_heard, other) = np.moveaxis(rng.exponential(size=(400_000, 2, 2)) * snr, 0, 2)
    together = np.log2(1 + own / (1 + heard)) + np.log2(1 + other / (1 + other_heard))
    most = np.max([np.log2(1 + own), np.log2(1 + other), together], axis=0).mean()
    scenario = Scenario(Network.from_gains(snr), traffic.Poisson([1, 1]), fading=fading.Rayleigh())
    assert theory.load(scenario) == pytest.approx(2 / most, rel=0.01)


def test_balanced_traffic_is_proportionally_fair():
    network, settings = reference.random_network(0, "pairs", 6)
    rates = theory.balanced_rates(network)
    most = max(reference.rates_of(settings, it) @ (1 / rates) for it in reference.every_set(settings))
    assert most == pytest.approx(6, rel=2e-3)


def variations():
    line = Network.from_positions(
        [(it, 0) for it in range(5)], list(itertools.pairwise(range(5))), sinr=True, power=100
    )
    yield load_scenario(line, 0.9, flows=[Flow(0, 4), Flow(1, 3)])
    yield load_scenario(d2d(8), 0.9, delivery=np.linspace(0.4, 1, 8))
    yield load_scenario(d2d(5), 0.9, fading="rayleigh")
    yield load_scenario(reference.random_network(1, "multiuser", 6)[0], 0.9, fading="rayleigh")
    yield load_scenario(reference.random_network(1, "modes", 6)[0], 0.9, fading="rayleigh")


@pytest.mark.long
@pytest.mark.parametrize("index", range(5))
def test_max_weight_is_stable_below_load_one_and_not_above(index):
    scenario = next(itertools.islice(variations(), index, None))
    beyond, scheduler = dataclasses.replace(scenario, traffic=scenario.traffic.scaled(1.2)), MaxWeight(scenario.network)
    assert assess_stability(scenario, scheduler, 100_000, starts=2).stability == "stable"
    assert assess_stability(beyond, scheduler, 100_000, starts=2).stability == "unstable"
