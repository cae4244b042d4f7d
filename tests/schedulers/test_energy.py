"""The mean power, and drift-plus-penalty."""

import itertools

import numpy as np
import pytest

from mgmw_gym import Flow, Network, Scenario, compare, fading, load_scenario, simulate
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.evaluation import plot_energy
from mgmw_gym.schedulers import MGMW, DriftPlusPenalty, make_scheduler
from mgmw_gym.traffic import Bernoulli, Poisson, Trace


def example():
    """After Neely (2006). The channel's states are drawn in advance, as they are not independent between the edges."""
    states = np.repeat([[3, 2], [2, 1], [2, 2], [3, 1], [2, 3]], [3, 2, 1, 2, 1], axis=0)
    rows = np.random.default_rng(0).permutation(np.tile(states, (20_000, 1)))
    return Scenario(Network([3, 3], [(0, 1)]), Poisson([8 / 9, 5 / 9]), fading=fading.Trace(rows))


@pytest.mark.parametrize(("v", "power", "backlog"), [(0, 0.90, 1.1), (25, 0.531, 19.6)])
def test_the_two_edge_example(v, power, backlog):
    result = simulate(example(), make_scheduler(f"drift-plus-penalty:v={v}", example()), 900_000)
    assert [result.mean_power, result.mean_backlog] == pytest.approx([power, backlog], 0.03)


def test_a_high_price_comes_near_the_least_power():
    result = simulate(example(), DriftPlusPenalty(example().network, 500), 900_000)
    assert result.mean_power == pytest.approx(14 / 27, 0.01)


def test_an_edge_uses_power_when_it_tries_to_send_and_only_then():
    scenario = Scenario(Network([1, 1, 1]), Bernoulli([0.2, 0.2, 0], 1), delivery=[1, 0.5, 1])
    assert simulate(scenario, MGMW(scenario.network), 200_000).powers == pytest.approx([0.2, 0.4, 0], 0.02)


@pytest.mark.parametrize("routing", ["fixed", "dynamic"])
@pytest.mark.parametrize("staleness", [0, 3])
def test_each_hop_of_a_flow_counts(routing, staleness):
    line = Network([1, 1], endpoints={0: (0, 1), 1: (1, 2)})
    scenario = Scenario(line, Bernoulli([0.1], 1), flows=[Flow(0, 2)], routing=routing, staleness=staleness)
    result = simulate(scenario, MGMW(line), 20_000)
    assert result.powers == pytest.approx(result.carried / 20_000) and result.mean_power > 0.18


def test_under_sinr_it_is_in_the_unit_of_the_network_and_a_bc_counts_once():
    pair = Network.from_gains([[1, 0.1], [0.1, 1]], power=[10, 30])
    assert simulate(Scenario(pair, Trace([[9, 9]])), make_scheduler("full-power", pair), 10).mean_power == 40
    bc = Network.from_positions([(0, 0), (1, 0), (0, 2)], [(0, 1), (0, 2)], sinr=True, power=50)
    assert simulate(Scenario(bc, Trace([[9, 9]])), lambda queues: [0.1, 0.1], 10).mean_power == 50


def test_under_sinr_the_exact_picker_maximises_the_priced_weight():
    rng = np.random.default_rng(0)
    for _ in range(30):
        powers, queues = rng.uniform(1, 5, 7), rng.exponential(3, 7)
        network = Network.from_gains(rng.exponential(0.3, (7, 7)) + 3 * np.eye(7), power=powers)
        sets = np.array(list(itertools.product([0, 1], repeat=7)))
        best = max(network.rates(it) @ queues - 2 * it @ powers for it in sets)
        rates = DriftPlusPenalty(network, 2)(queues)
        assert rates @ queues - 2 * (rates > 0) @ powers == pytest.approx(best)


def test_with_power_control_one_edge_fills_water():
    network = Network.from_gains([[2]], power=50, power_control=True)
    for queue in (0.1, 5, 40, 1000):
        expected = np.clip(queue / (3 * np.log(2)) - 1 / 2, 0, 50)
        assert 50 * network.powers(DriftPlusPenalty(network, 3)([queue]))[0] == pytest.approx(expected)


def test_a_multiuser_link_pays_for_each_edge():
    rule = DriftPlusPenalty(Network([1, 1, 1], multiuser={(0, 1): (0.75, 0.75)}), v=3)
    assert [rule(it).tolist() for it in ([2, 2, 4], [5, 4, 3], [20, 20, 0])] == [[0, 0, 1], [1, 0, 0], [0.75, 0.75, 0]]


def test_an_agent_may_stay_idle_and_be_charged_for_its_power():
    env = LinkSchedulingEnv(Network([1, 1]), idle=True, reward=lambda queues, powers: -powers.sum(), load=1e-9)
    env.reset(seed=0, options={"initial_queues": [5, 0]})
    assert env.action_masks().tolist() == [True, True] and env.encode([0, 0]) == 1
    assert [env.step(action)[1] for action in (0, 1)] == [-1, 0]


def test_the_powers_action_is_taken_as_it_is():
    network = Network.from_gains([[4, 2], [1, 6]], power=2, power_control=True)
    env = LinkSchedulingEnv(Scenario(network, Trace([[9, 9]])), action="powers")
    env.reset(seed=0)
    for action, used in (([0.25, 0.5], [0.25, 0.5]), ([3, -1], [1, 0]), ([0, 0], [0, 0])):
        info = env.step(np.array(action))[4]
        assert info["rates"] == pytest.approx(network.rates(powers=used))
        assert info["powers"] == pytest.approx(2 * np.array(used)) and info["repaired"] == (action != used)
    assert env.encode(network.rates(powers=[0.25, 0.5])) == pytest.approx([0.25, 0.5])


def test_the_figure_joins_the_prices_into_one_curve():
    names = [f"drift-plus-penalty:v={v}" for v in (0, 20, 200)]
    rows = compare(load_scenario("fading-pair", 0.6), [*names, "mgmw"], slots=20_000, seeds=2)
    curve = next(it for it in plot_energy(rows).axes[0].lines if it.get_label() == "drift-plus-penalty")
    assert curve.get_xydata().tolist() == [[row.mean_power, row.mean_delay] for row in rows[:3]]


@pytest.mark.parametrize("delivery", [None, 0.5])
def test_of_two_edges_that_draw_on_one_packet_only_those_that_try_to_send_it_are_charged(delivery):
    ends = {name: tuple(name) for name in ("ab", "ac")}
    network = Network(dict.fromkeys(ends, 5), endpoints=ends)
    parts = {"flows": [Flow("a", {"b", "c"})], "routing": "dynamic", "delivery": delivery}
    scenario = Scenario(network, Trace([[1]] + [[0]] * 39), **parts)
    result = simulate(scenario, make_scheduler("max-weight", scenario), 80_000)
    # The last edge is served first, and the other has the packet only if that fails.
    assert result.powers * 40 == pytest.approx([2 / 3, 4 / 3] if delivery else [0, 1], abs=0.06 if delivery else 1e-9)


def test_under_staleness_an_edge_of_rate_0_with_an_empty_queue_is_not_charged():
    network = Network.from_gains([[40, 1], [30, 20]], modes=[(10, 1)], endpoints=[("a", "b"), ("c", "d")])
    arrivals, flows = Trace([[1, 1], [1, 0], [0, 0], [0, 0]]), [Flow("a", "b"), Flow("c", "d")]
    runs = [Scenario(network, arrivals, flows=it, staleness=1) for it in (None, flows)]
    plain, with_flows = (simulate(it, make_scheduler("full-power", it), 400).powers for it in runs)
    assert with_flows == pytest.approx(plain)
