import pickle

import cloudpickle
import numba
import numpy as np
import pytest

from mgmw_gym import InputError, Network, compare, load_scenario, simulate
from mgmw_gym.schedulers import MGMW, MaxWeight, from_weights
from tests import reference


def same(queues):
    return queues


JITTED = numba.njit(same)


@pytest.mark.long
@pytest.mark.parametrize("name", ["five-edge", "square-gaussian", "fading-pair", "multihop-line"])
@pytest.mark.parametrize(("pick", "kind"), [("greedy", MGMW), ("exact", MaxWeight)])
def test_the_queues_as_weights_give_the_papers_schedulers(name, pick, kind):
    scenario = load_scenario(name)
    expected = simulate(scenario, kind(scenario.network), 500).mean_backlog
    for weigh in (same, JITTED):
        scheduler = from_weights(scenario.network, weigh, pick)
        assert scheduler.is_compiled == (weigh is JITTED)
        assert simulate(scenario, scheduler, 500).mean_backlog == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(15))
def test_link_weights_equal_brute_force(seed):
    network = reference.random_network(seed)
    weights, near = np.random.default_rng(seed).random(len(network.links)), reference.interference_sets(network)

    def total(rates):
        sending = {edge for edge in network.edges if rates[edge]}
        return weights @ [sending & set(link).union(*map(near.get, link)) == set(link) for link in network.links]

    rates = from_weights(network, lambda queues: weights, per="link")(np.ones(len(network.edges)))
    assert total(rates) == pytest.approx(max(map(total, reference.allocations(network))))


@pytest.mark.parametrize("compile_", [same, numba.njit])
def test_a_rule_may_read_the_capacities_and_write_to_its_arguments(compile_):
    def by_share(queues, capacities):
        queues /= capacities + 1e-9
        capacities[:] = 0
        return queues - 1e-3

    network = Network([1, 4], [(0, 1)])
    scheduler = from_weights(network, compile_(by_share))
    assert [scheduler([3, 2]).tolist(), scheduler([1, 2], [0.5, 3]).tolist()] == [[1, 0], [0, 3]]
    assert pickle.loads(cloudpickle.dumps(scheduler))([-0.0, 0]).tolist() == [1, 0]


def failing(queues):
    if queues[0] >= 0:
        raise ValueError("my own words")
    return queues


@pytest.mark.parametrize(
    ("weigh", "message"),
    [
        (lambda queues: queues[:2], "each of the 5 edges or the 7 links"),
        (lambda queues: queues * np.nan, "finite"),
        (numba.njit(lambda queues: np.ones(9)), "for each edge, or for each link"),
        (numba.njit(lambda queues: queues * np.nan), "NaN"),
    ],
)
def test_bad_weights(weigh, message):
    scenario = load_scenario("five-edge")
    with pytest.raises(InputError, match=message):
        simulate(scenario, from_weights(scenario.network, weigh, "greedy"), 9)


@pytest.mark.parametrize(
    ("weigh", "error", "message"),
    [(failing, ValueError, "my own words"), (lambda queues: queues * (1 / (0 * queues[0])), ZeroDivisionError, "zero")],
)
def test_what_a_compiled_function_raises_reaches_the_user(weigh, error, message):
    scenario = load_scenario("five-edge")
    scheduler = from_weights(scenario.network, numba.njit(weigh), "greedy")
    for call in (lambda: simulate(scenario, scheduler, 9), lambda: scheduler([1] * 5)):
        with pytest.raises(error, match=message):
            call()


def test_stored_rows_belong_to_their_rule(tmp_path):
    scenario, found = load_scenario("five-edge"), set()
    for weigh in (same, np.sqrt, numba.njit(lambda queues: queues**3)):
        mine = {"mine": from_weights(scenario.network, weigh, "greedy")}
        found.add(compare(scenario, mine, slots=300, seeds=1, out=tmp_path / "rows.csv")[0].mean_backlog)
    assert len(found) == 3
