import dataclasses

import numpy as np
import pytest

from benchmarks import optimality
from mgmw_gym import InputError, Network, Scenario, assess_stability, compare, fading, load_scenario, simulate, traffic
from mgmw_gym.evaluation import tuning
from mgmw_gym.schedulers import (
    QCSMA,
    MaxWeight,
    PickAndCompare,
    PowerMaxWeight,
    ProportionalFair,
    RoundRobin,
    make_scheduler,
    scheduler_names,
)
from mgmw_gym.schedulers.base import decision_call
from tests import reference

NAMES = ["log-rule", "exp-rule", "c-mu", "proportional-fair", "round-robin", "q-csma", "pick-and-compare"]
MEMBER = "tuned-max-weight:alpha=0.25,beta=1.25,b=3"
WEIGHTS = {  # of an edge that sends its whole capacity c
    MEMBER: lambda x, c: (x**0.25 + 3) * c**1.25,
    "log-rule": lambda x, c: np.log(1.1 + x),
    "exp-rule": lambda x, c: np.exp(x / (1 + np.sqrt(x.mean()))),
    "c-mu": lambda x, c: c,
}


def clique(size):
    return Network([1] * size, [(a, b) for a in range(size) for b in range(a)])


@pytest.mark.parametrize("name", WEIGHTS)
def test_each_rule_equals_brute_force(name):
    for seed in range(20):
        network = reference.random_network(seed, whole_numbers=seed % 2)
        rows, scheduler, capacities = reference.allocations(network), make_scheduler(name, network), network.capacities
        for queues in reference.random_queues(network, seed):
            worths = WEIGHTS[name](queues / capacities, capacities) / capacities
            found, best = np.minimum(scheduler(queues), queues) @ worths, (np.minimum(rows, queues) @ worths).max()
            assert found == pytest.approx(best)


@pytest.mark.long
@pytest.mark.parametrize("name", [MEMBER, *NAMES])
def test_each_is_feasible_and_keeps_up_with_regions_groups_fading_and_flows(name):
    scenario = load_scenario("geometric", 0.15, fading=fading.Independent([0, 0.5, 1]), flows=3)
    for case in (scenario, load_scenario("uplink", 0.3), load_scenario(reference.IDLE_MEMBERS, 0.3)):
        scheduler = make_scheduler(name, case)
        # Called from Python, each of its answers is checked.
        called = simulate(case, lambda queues, capacities, it=scheduler: it(queues, capacities), 3_000)
        compiled = simulate(case, scheduler, 3_000)
        assert min(called.served.sum(), compiled.served.sum()) > 0.8 * compiled.arrived.sum()
        assert name in NAMES[-2:] or compiled.mean_backlog == pytest.approx(called.mean_backlog)


@pytest.mark.long
@pytest.mark.parametrize("name", [MEMBER, *(it for it in NAMES if it != "q-csma"), "mgmw", "max-weight"])
def test_rules_that_never_idle_have_the_same_backlog_where_all_conflict(name):
    scenario = Scenario(clique(3), traffic.Bernoulli([0.3, 0.2, 0.1]))
    square = 0.6**2 + 0.21 + 0.16 + 0.09
    found = simulate(scenario, make_scheduler(name, scenario.network), 10**6).mean_backlog
    assert found == pytest.approx((square - 0.6) / (2 * 0.4), rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("name", ["tuned-max-weight:alpha=0.5,beta=1", "log-rule", "exp-rule", "pick-and-compare"])
def test_the_throughput_optimal_ones_survive_what_defeats_mgmw(name):
    for scenario in (load_scenario("path", 0.95), load_scenario("five-edge", 0.95)):
        assert simulate(scenario, make_scheduler(name, scenario.network)).stability == "stable"


@pytest.mark.parametrize(("queue", "shares"), [(10, [2 / 5, 1 / 5, 2 / 5]), (30, [12 / 19, 3 / 19, 12 / 19])])
def test_q_csma_has_its_product_form(queue, shares):
    scheduler = QCSMA(Network([1] * 3, [(0, 1), (1, 2)]))
    np.testing.assert_allclose(np.mean([scheduler([queue] * 3) for _ in range(60_000)], axis=0), shares, atol=0.02)


def test_round_robin_takes_turns_and_skips_empty_queues():
    scheduler = RoundRobin(Network([1, 5, 1, 2], clique(4).conflicts))
    assert [scheduler([9, 1, 0, 4]).argmax() for _ in range(7)] == [0, 1, 3, 0, 1, 3, 0]
    scheduler.reset()
    assert scheduler([9, 1, 0, 4]).argmax() == 0


def test_proportional_fairness_maximises_the_sum_of_logarithms(exact_method):
    """On a path of three full queues, that gives the middle one a third of the time, whatever the capacities."""
    scheduler = ProportionalFair(Network([1, 7, 3], [(0, 1), (1, 2)]))
    means = np.mean([scheduler([99] * 3) for _ in range(300)], axis=0)
    np.testing.assert_allclose(means, [2 / 3, 7 / 3, 2], rtol=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_pick_and_compare_climbs_to_the_greatest_weight(seed):
    network = reference.random_network(seed)
    scheduler, queues = PickAndCompare(network), reference.random_queues(network, seed)[0]
    weights = [scheduler(queues) @ queues for _ in range(2_000)]
    assert (np.diff(weights) > -1e-9).all()
    assert weights[-1] == pytest.approx((reference.allocations(network) @ queues).max())


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "load", "share"),
    [
        ("star", 0.9, 0.80),
        ("path", 0.95, 0.81),
        ("five-edge", 0.9, 0.54),
        ("paw", 0.9, 0.95),
        ("fifteen-edge", 0.9, 0.79),
        ("square-gaussian", 0.9, 0.91),
    ],
)
def test_the_tuned_rule_reaches_the_best_of_its_grid(name, load, share):
    tuned, plain = compare(name, ["tuned-max-weight", "max-weight"], loads=[load], slots=200_000)
    assert tuned.mean_backlog / plain.mean_backlog < share + 0.02
    assert tuned.backlog_bound < tuned.mean_backlog


def test_tuning_repeats_and_names_its_member():
    def run(name):
        return compare("five-edge", [name], slots=3_000, seeds=2)[0]

    first = run("tuned-max-weight")
    tuning._best_member.cache_clear()
    assert first.member == run("tuned-max-weight").member
    assert (run(first.member).mean_backlog, first.member in str(first)) == (first.mean_backlog, True)


@pytest.mark.long
def test_with_flows_only_true_backpressure_is_tried():
    scheduler = make_scheduler("tuned-max-weight", load_scenario("multihop-line"))
    assert (scheduler.alpha, scheduler.beta) == (1, 2)


def test_the_plainest_member_is_backlog_aware_max_weight():
    scenario = dataclasses.replace(load_scenario("paw"), traffic=traffic.Poisson([3, 2, 3, 2]))
    pair = PowerMaxWeight(scenario.network), MaxWeight(scenario.network, backlog_aware=True)
    first, second = (simulate(scenario, it, 20_000).mean_backlog for it in pair)
    assert first == pytest.approx(second, rel=0.01)  # rounding breaks some ties differently


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tuned-max-weight:alfa=1", "Did you mean 'alpha'"),
        ("tuned-max-weight:alpha=x", "alpha must be a number"),
        ("tuned-max-weight:alpha=0", "above 0"),
        ("proportional-fair:window=0.5", "at least 1"),
    ],
)
def test_bad_settings(name, message):
    with pytest.raises(InputError, match=message):
        make_scheduler(name, clique(2))


def test_a_member_that_fills_for_millions_of_slots_is_not_called_unstable():
    scenario = load_scenario("five-edge", 0.95)
    assert simulate(scenario, make_scheduler(MEMBER, scenario.network)).stability != "unstable"


@pytest.mark.parametrize(("scale", "verdict"), [(1, "undecided"), (1.2, "unstable")])
def test_a_very_concave_member_is_unstable_only_beyond_the_region(scale, verdict):
    rates = scale * np.array([0.24, 0, 0.4, 0, 0.37, 0, 0.56, 0, 0.54, 0.41, 0.56, 0.4])
    scenario = Scenario(load_scenario("star").network, traffic.Bernoulli(rates))
    assert simulate(scenario, PowerMaxWeight(scenario.network, 0.1, 1)).stability == verdict


@pytest.mark.long
def test_q_csma_keeps_up_where_that_takes_multiuser_links():
    """Single edges carry at most load 2/3 on the downlink."""
    scenario = load_scenario("downlink", 0.9)
    result = simulate(scenario, QCSMA(scenario.network), 10_000_000)
    assert (result.served / result.arrived).min() > 0.998
    assert assess_stability(load_scenario("downlink", 0.8), QCSMA(scenario.network), 500_000).stability == "stable"


@pytest.mark.long
@pytest.mark.parametrize("name", ["backlog-max-weight", "log-rule", "exp-rule", "oldest-first"])
def test_optimal_rules_deliver_every_edges_arrivals_with_groups_losses_and_fading(name):
    assert optimality.least_share(name, "and fading", networks=3)["share"] > 0.99


@pytest.mark.long
@pytest.mark.parametrize("name", [MEMBER, *(it for it in scheduler_names(Network([1])) if it != "tuned-max-weight")])
def test_every_weight_rule_writes_a_weight_for_every_link(name):
    network = load_scenario("five-edge").network
    plan, work = make_scheduler(name, network).make_plan(), network.compiled.workspace()
    work.weights[:] = np.nan
    decision_call(plan, network.compiled.tables, work, np.array([20.0, 5, 0, 12, 1]))()
    assert not np.isnan(work.weights).any(), f"{name} did not write work.weights"
