import pickle
import tracemalloc

import numpy as np
import pytest

from mgmw_gym import InfeasibleError, InputError, Network, Scenario, load_scenario, simulate, traffic
from mgmw_gym.schedulers import GMM, MGMW, MaxWeight, RandomMaximal, make_scheduler, scheduler_names
from tests import reference

# Mean backlog over 10^6 slots from a separate implementation, for MGMW, GMM and max-weight: the range of two seeds.
BACKLOGS = {
    ("five-edge", 0.9, 0.36818): [(43.1, 43.5), "unstable", (40.7, 41.0)],
    ("paw", 0.9, 0.3): [(53.7, 57.1), (56.2, 58.3), (36.4, 38.1)],
    ("path", 0.8, 0.4): [(3.56, 3.63), (2.56, 2.60), (2.05, 2.07)],
    ("path", 0.95, 0.475): ["unstable", (15.5, 15.9), (12.3, 12.7)],
    ("star", 0.8, 0.4): ["unstable", (13.4, 13.4), (8.10, 8.10)],
    ("star", 0.9, 0.45): ["unstable", (173, 196), (21.4, 21.4)],
}


@pytest.mark.long
@pytest.mark.parametrize(("name", "load", "probability"), BACKLOGS)
def test_backlog_table(name, load, probability):
    scenario = load_scenario(name, load)
    np.testing.assert_allclose(scenario.traffic.rates / scenario.network.capacities, probability, atol=5e-6)
    for kind, expected in zip((MGMW, GMM, MaxWeight), BACKLOGS[name, load, probability], strict=True):
        results = [simulate(scenario, kind(scenario.network), 10**6, seed) for seed in range(3)]
        if expected == "unstable":
            assert results[0].stability == "unstable"
            continue
        slack = 0.12 if kind is MaxWeight else 0.04  # max-weight's backlog moves with its tie rule
        assert expected[0] * (1 - slack) < np.mean([each.mean_backlog for each in results]) < expected[1] * (1 + slack)
        assert results[0].stability == "stable"


def test_one_queue_has_its_known_mean():
    # M/D/1 in discrete time: λ² / 2(1 − λ) after service
    network = Network([1])
    result = simulate(Scenario(network, traffic.Poisson([0.6])), MGMW(network), 10**6)
    assert result.mean_backlog == pytest.approx(0.45, rel=0.02)
    assert result.mean_delay == pytest.approx(0.75, rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_the_loop_equals_a_plain_python_one(seed):
    network = reference.random_network(seed)
    arrivals = np.random.default_rng(seed).integers(0, 3, (100, len(network.edges))) / 2
    queues, backlogs = np.zeros(len(network.edges)), []
    for row in arrivals:
        queues = np.maximum(queues + row - reference.mgmw(network, queues + row), 0)
        backlogs.append(queues.sum())
    result = simulate(Scenario(network, traffic.Trace(arrivals)), MGMW(network), 100)
    np.testing.assert_array_equal(result.queues, queues)
    assert result.mean_backlog == pytest.approx(np.mean(backlogs))


@pytest.mark.long
@pytest.mark.parametrize("name", scheduler_names(Network([1])))
def test_packets_are_conserved_and_arrivals_ignore_the_scheduler(name):
    for seed in range(8):
        network = reference.random_network(seed, whole_numbers=False)
        start = reference.random_queues(network, seed)[0]
        scenario = Scenario(network, traffic.Poisson(network.capacities / 3), initial_queues=start)
        result = simulate(scenario, make_scheduler(name, network), 500, seed)
        np.testing.assert_allclose(start + result.arrived, result.served + result.queues)
        np.testing.assert_array_equal(result.arrived, simulate(scenario, np.zeros_like, 500, seed).arrived)


@pytest.mark.parametrize("kind", [MGMW, GMM, MaxWeight])
def test_compiled_and_called_schedulers_agree(kind):
    scenario = load_scenario("fifteen-edge")
    scheduler = kind(scenario.network)
    compiled, called = simulate(scenario, scheduler, 2000), simulate(scenario, lambda queues: scheduler(queues), 2000)
    assert compiled.mean_backlog == called.mean_backlog
    np.testing.assert_array_equal(compiled.served, called.served)


def test_a_subclass_is_called():
    class Idle(MGMW):
        def __call__(self, queues):
            return 0 * queues

    scenario = load_scenario("star")
    assert simulate(scenario, Idle(scenario.network), 100).throughput == 0


def test_a_random_scheduler_follows_the_simulations_seed():
    scenario = load_scenario("star")
    scheduler = RandomMaximal(scenario.network)
    first, again, other = (simulate(scenario, scheduler, 500, seed).mean_backlog for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([4, 0, 2, 0, 0], "slot 3 .*edges 1 and 3 are in conflict"),
        ([4, 6, 0, 0, 0], "slot 3 .*edges \\(1, 2\\) send together"),
        ([0, 0, 3, 0, 0], "edge 3 has rate 3, above its capacity of 2"),
        ([0, 0, np.nan, 0, 0], "edge 3 has rate nan"),
        ([0, -1, 0, 0, 0], "edge 2 has rate -1"),
        ([1, 2], "each of the 5 edges"),
        (None, "returned None"),
    ],
)
def test_an_infeasible_vector_is_refused(rates, message):
    answers = iter([[0] * 5] * 3 + [rates])
    with pytest.raises(InfeasibleError, match=message):
        simulate(load_scenario("five-edge"), lambda queues: next(answers))


def test_bad_arguments():
    scenario = load_scenario("star")
    with pytest.raises(InputError, match="slots"):
        simulate(scenario, MGMW(scenario.network), 0)
    with pytest.raises(InputError, match="MGMW\\(network\\)"):
        simulate(scenario, MGMW)


def test_a_result_pickles_without_its_scheduler():
    result = simulate(load_scenario("star"), lambda queues: 0 * queues, 5000)
    assert pickle.loads(pickle.dumps(result)).stability == "unstable"


def test_ctrl_c_stops_an_endless_run(ctrl_c):
    scenario = load_scenario("star")
    simulate(scenario, MGMW(scenario.network), 10**6)  # long enough to compile the same loop
    ctrl_c(0.2)
    with pytest.raises(KeyboardInterrupt):
        simulate(scenario, MGMW(scenario.network), 10**11)


def test_memory_does_not_grow_with_slots():
    scenario = load_scenario("star")
    simulate(scenario, MGMW(scenario.network), 10**6)  # long enough to compile the same loop
    tracemalloc.start()
    simulate(scenario, MGMW(scenario.network), 2 * 10**6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000
