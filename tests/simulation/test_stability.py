import numpy as np
import pytest

from benchmarks import calibration
from mgmw_gym import (
    Network,
    Scenario,
    assess_stability,
    efficiency_ratio,
    fading,
    load_scenario,
    simulate,
    theory,
    traffic,
)
from mgmw_gym.schedulers import MGMW, MaxWeight

ONE = Network([1])


def verdicts(load, seeds):
    return [
        assess_stability(Scenario(ONE, traffic.Poisson([load])), MGMW(ONE), seed=seed).stability
        for seed in range(seeds)
    ]


@pytest.mark.parametrize(("load", "right", "wrong"), [(0.97, "stable", "unstable"), (1.03, "unstable", "stable")])
def test_one_queue_near_its_limit(load, right, wrong):
    found = verdicts(load, 20)
    assert wrong not in found
    assert found.count(right) >= 18


def test_at_the_limit_it_is_undecided():
    assert verdicts(1.0, 10).count("undecided") >= 9


def test_the_growth_is_the_excess():
    assert assess_stability(Scenario(ONE, traffic.Poisson([1.25])), MGMW(ONE)).growth == pytest.approx(0.25, abs=0.015)


@pytest.mark.parametrize("seed", range(10))
def test_mgmw_on_the_star_is_never_called_stable_where_long_queues_diverge(seed):
    scenario = load_scenario("star", 0.8)
    assert simulate(scenario, MGMW(scenario.network), 20_000, seed).stability == "unstable"


def test_a_short_run_is_undecided():
    assert simulate(Scenario(ONE, traffic.Poisson([0.1])), MGMW(ONE), 100).stability == "undecided"


@pytest.mark.parametrize(
    ("arrivals", "expected"), [(0, "stable"), (0.3, "stable"), (1, "undecided"), (1.001, "unstable")]
)
def test_traffic_without_noise(arrivals, expected):
    assert assess_stability(Scenario(ONE, traffic.Trace([[arrivals]])), MGMW(ONE)).stability == expected


def test_a_slow_edge_filling_up_is_not_growth():
    """Its queue must reach thousands before its weight matters, and climbs steadily all through this run."""
    network = Network([100, 1], [(0, 1)])
    scenario = Scenario(network, traffic.Trace([[100, 0.0005]] * 1999 + [[0, 0.0005]]).scaled(0.999))
    assert assess_stability(scenario, MaxWeight(network), 40_000).stability != "unstable"


@pytest.mark.parametrize("fast", [54, 1000])
def test_fast_edges_do_not_hide_growth_on_slow_ones(fast):
    beside_path = Network([1, 1, 1, 1, fast, fast], [(0, 1), (2, 3), (4, 5)], {(1, 2): (0.75, 0.75)})
    assert assess_stability(load_scenario(beside_path, 0.95), MGMW(beside_path)).stability == "unstable"
    apart = Network([fast, 1])
    overloaded = Scenario(apart, traffic.Bernoulli([0.9 * fast, 1.04], batch=[2 * fast, 2]))
    assert assess_stability(overloaded, MGMW(apart)).stability == "unstable"


def test_a_run_must_outlast_the_scenarios_correlation_time():
    slow = load_scenario("fading-pair", 0.7, fading=fading.Markov([0, 1], [[0.9999, 0.0001], [0.0001, 0.9999]]))
    assert assess_stability(slow, MaxWeight(slow.network), seed=3).stability == "undecided"
    rush_hour = Scenario(ONE, traffic.Trace(np.repeat([[1.25], [0.25]], [10_000, 30_000], axis=0)))
    verdicts = [assess_stability(rush_hour, MGMW(ONE), slots).stability for slots in (10_000, 640_000)]
    assert verdicts == ["undecided", "stable"]
    result = simulate(rush_hour, MGMW(ONE), 10_000)
    assert result.mean_delay == pytest.approx(1_250, abs=1)  # a packet that arrives in slot t waits for t ÷ 4


HUB = Network([1] + [54] * 10, [(0, leaf) for leaf in range(1, 11)])


@pytest.mark.parametrize("fast", [54, 300, 1000])
@pytest.mark.parametrize("load", [0.5, 0.95, 1.05])
def test_a_slow_edge_that_fills_for_long_is_judged_by_where_that_ends(fast, load):
    network = Network([fast, 1], [(0, 1)])
    verdict = assess_stability(Scenario(network, traffic.Poisson([load / 2 * fast, load / 2])), MaxWeight(network))
    assert verdict.stability == ("stable" if load < 1 else "unstable")
    assert verdict.growth == pytest.approx(max(load - 1, 0), abs=0.02)


@pytest.mark.long
def test_a_slow_hub_must_outweigh_all_its_neighbours_together():
    found = efficiency_ratio(HUB, "max-weight")
    assert (found.high, found.low >= 0.9) == (1, True)


def test_growth_inside_the_region_is_seen_beside_fast_edges():
    network = Network([1, 1, 1, 1, 300], [(0, 1), (2, 3), (3, 4)], {(1, 2): (0.75, 0.75)})
    scenario = Scenario(network, traffic.Bernoulli([0.475] * 4 + [15], network.capacities))
    assert theory.load(scenario) < 1
    assert assess_stability(scenario, MGMW(network)).stability == "unstable"


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_the_growth_is_not_hidden_by_queues_that_drain(seed):
    network = Network([1] * 200, [(edge, edge + 1) for edge in range(0, 200, 2)])
    verdict = assess_stability(
        Scenario(network, traffic.Bernoulli([0.505] * 2 + [0.49] * 198)), MGMW(network), seed=seed
    )
    assert (verdict.stability, verdict.growth) == ("unstable", pytest.approx(0.01, abs=0.006))


@pytest.mark.parametrize(("name", "load"), [("hexagon", 2), ("path", 0.95)])
def test_a_run_in_which_nothing_arrives_shows_nothing(name, load):
    usual = load_scenario(name).network
    rates = {link: tuple(1e-9 * rate for rate in rates) for link, rates in usual.multiuser.items()}
    tiny = Network(dict.fromkeys(usual.edges, 1e-9), usual.conflicts, rates)
    scenario = Scenario(tiny, traffic.Poisson([load / 2 * 1e-9] * len(tiny.edges)))
    assert assess_stability(scenario, MGMW(tiny)).stability == "undecided"


@pytest.mark.long
@pytest.mark.parametrize("seed", range(40))
def test_no_verdict_on_max_weight_is_wrong(seed):
    found = calibration.random_verdict(seed)
    assert ("stable" if found["load"] > 1 else "unstable") not in (found["verdict"], found["blind"])
    assert found["load"] < 1 or found["verdict"] == "unstable"


@pytest.mark.long
def test_a_concave_weight_fills_further_and_is_not_unstable():
    def by_roots(queues):
        return [54, 0] if 54 * queues[0] ** 0.5 >= queues[1] ** 0.5 else [0, 1]

    scenario = Scenario(Network([54, 1], [(0, 1)]), traffic.Poisson([13.5, 0.25]))
    assert assess_stability(scenario, by_roots, 40_000, starts=1).stability != "unstable"
    assert assess_stability(scenario, lambda queues: [54, 0], 10_000, starts=1).stability == "unstable"
