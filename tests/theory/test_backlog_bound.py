import numpy as np
import pytest

from benchmarks.networks import coded_network
from mgmw_gym import Network, Scenario, load_scenario, simulate, theory, traffic
from mgmw_gym.schedulers import make_scheduler, scheduler_names


def test_the_star_has_six_bottlenecks():
    bound = theory.backlog_bound(load_scenario("star", 0.9))
    assert [part for _, part in bound.bottlenecks] == pytest.approx([12.15 / 6] * 6)
    assert sorted(edge for edges, _ in bound.bottlenecks for edge in edges) == list(range(1, 13))


def test_the_bound_is_reached_where_all_conflict_and_the_fastest_goes_first():
    network = Network([1, 4], [(0, 1)])
    scenario = Scenario(network, traffic.Bernoulli([0.3, 1.6], [2, 8]))
    fastest_first = simulate(scenario, make_scheduler("c-mu", network), 2 * 10**6).mean_backlog
    assert float(theory.backlog_bound(scenario)) == pytest.approx(fastest_first, rel=0.02)


def test_the_two_by_two_switch():
    scenario = Scenario(Network([1] * 4, [(0, 1), (2, 3), (0, 2), (1, 3)]), traffic.Bernoulli([0.4] * 4))
    assert theory.optimal_backlog(scenario, limit=20).mean_backlog == pytest.approx(2.3807, abs=0.001)
    assert float(theory.backlog_bound(scenario)) == pytest.approx(1.6)


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_is_below_the_exact_optimum(seed):
    rng = np.random.default_rng(seed)
    capacities = rng.choice([1, 2], 3) * 2.0
    multiuser = {(0, 1): (capacities[0], capacities[1] / 2)} if seed % 2 else {}
    conflicts = [pair for pair in [(0, 1), (1, 2), (0, 2)] if pair not in multiuser and rng.random() < 0.8]
    arrivals = traffic.Bernoulli(capacities * rng.uniform(0.1, 0.3, 3), capacities)
    scenario = theory.at_load(Scenario(Network(capacities, conflicts, multiuser), arrivals), 0.6)
    optimum = theory.optimal_backlog(scenario, limit=24)
    assert float(theory.backlog_bound(scenario)) <= optimum.mean_backlog + 2 * optimum.truncation_error + 1e-5


@pytest.mark.long
@pytest.mark.parametrize("seed", range(15))
def test_the_bound_is_below_every_scheduler(seed):
    network, rng = coded_network(seed), np.random.default_rng(seed)
    rates = network.capacities * rng.uniform(0.01, 0.1, len(network.edges))
    kinds = [
        traffic.Bernoulli(rates, 3 * network.capacities),
        traffic.Poisson(rates),
        traffic.Correlated(rates * rng.exponential(size=(4, len(rates))) ** 3),
    ]
    scenario = theory.at_load(Scenario(network, kinds[seed // 5]), 0.7)
    bound = float(theory.backlog_bound(scenario))
    for name in scheduler_names(network) if seed < 5 else ["max-weight", "c-mu"]:
        assert bound <= 1.05 * simulate(scenario, make_scheduler(name, network), 200_000).mean_backlog  # 5% for noise


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (load_scenario("fading-pair"), "fading"),
        (load_scenario("multihop-line"), "flows"),
        (Scenario(Network([1]), traffic.OnOff([0.5])), "OnOff"),
        (Scenario(Network([1]), traffic.Poisson([1])), "load of 1"),
    ],
)
def test_a_scenario_without_a_bound_is_refused_with_the_reason(scenario, reason):
    with pytest.raises(theory.NoBoundError, match=reason):
        theory.backlog_bound(scenario)
