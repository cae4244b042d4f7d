"""Values with pandas' labels go by those labels, or are refused."""

import dataclasses

import gymnasium as gym
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mgmw_gym import Flow, InputError, Network, Scenario, channels, fading, simulate, theory, traffic
from mgmw_gym.schedulers import MGMW, Shield, from_weights

NETWORK = Network({"a": 1, "b": 2, "c": 4}, [("a", "b"), ("b", "c")])
PLAIN = Scenario(NETWORK, traffic.Poisson([0.1, 0.2, 0.4]))


def series(a, b, c):
    return pd.Series({"b": b, "c": c, "a": a})


def table(rows):
    return pd.DataFrame(rows, columns=["a", "b", "c"])[["b", "c", "a"]]


ROWS = [[0, 1, 2], [1, 0, 4]]


@pytest.mark.parametrize(
    ("labelled", "plain"),
    [
        (traffic.Poisson(series(0.1, 0.2, 0.3)), traffic.Poisson([0.1, 0.2, 0.3])),
        (traffic.Poisson(series(0.1, 0.2, 0.3).to_dict()), traffic.Poisson([0.1, 0.2, 0.3])),
        (traffic.Poisson(series(1, 2, 3)).scaled(0.5), traffic.Poisson([0.5, 1, 1.5])),
        (traffic.Bernoulli(series(1, 2, 3), series(1, 2, 4).iloc[::-1]), traffic.Bernoulli([1, 2, 3], [1, 2, 4])),
        (traffic.OnOff(series(0.1, 0.2, 0.3), batch=2), traffic.OnOff([0.1, 0.2, 0.3], batch=2)),
        (traffic.Trace(table(ROWS)), traffic.Trace(ROWS)),
        (traffic.Trace(table(ROWS).to_dict("list")), traffic.Trace(ROWS)),
        (traffic.Correlated(table(ROWS), pd.Series({1: 0.9, 0: 0.1})), traffic.Correlated(ROWS, [0.1, 0.9])),
        (traffic.Poisson(pd.Series([0.1, 0.2, 0.3])), traffic.Poisson([0.1, 0.2, 0.3])),
        (traffic.Trace(pd.DataFrame(ROWS, index=["Monday", "Tuesday"])), traffic.Trace(ROWS)),
    ],
)
def test_traffic(labelled, plain):
    assert Scenario(NETWORK, labelled) == Scenario(NETWORK, plain)


def test_fading_and_limits():
    chances, moves = [[0.1, 0.2, 0.3], [0.9, 0.8, 0.7]], [[0.9, 0.1], [0.3, 0.7]]
    by_state = pd.DataFrame(moves, index=["bad", "good"], columns=["bad", "good"])[["good", "bad"]]
    for labelled, plain in [
        (fading.Trace(table(ROWS)), fading.Trace(ROWS)),
        (fading.Independent([0, 1], table(chances).T), fading.Independent([0, 1], np.transpose(chances))),
        (fading.Markov(table(ROWS).T, by_state), fading.Markov(np.transpose(ROWS), moves)),
    ]:
        assert dataclasses.replace(PLAIN, fading=labelled) == dataclasses.replace(PLAIN, fading=plain)
    for name, values in {
        "delivery": (0.1, 0.2, 0.3),
        "buffer": (5, 6, 7),
        "deadline": (1, 2, 3),
        "initial_queues": (3, 2, 1),
    }.items():
        assert getattr(dataclasses.replace(PLAIN, **{name: series(*values)}), name) == values


def test_the_states_of_fading():
    levels, plain = pd.Series({"bad": 0, "good": 1}), fading.Independent([0, 1], [0.1, 0.9])
    assert fading.Independent(levels, pd.Series({"good": 0.9, "bad": 0.1})) == plain
    assert fading.Independent([0, 1], pd.Series([1] * 9 + [0]).value_counts(normalize=True)) == plain
    moves = pd.DataFrame([[0.7, 0.3], [0.1, 0.9]], index=["good", "bad"], columns=["good", "bad"])
    assert fading.Markov(levels, moves) == fading.Markov([0, 1], [[0.9, 0.1], [0.3, 0.7]])
    by_edge = fading.Independent(pd.DataFrame([levels] * 3), pd.DataFrame({"good": [0.9] * 3, "bad": [0.1] * 3}))
    assert by_edge == fading.Independent([[0, 1]] * 3, [[0.1, 0.9]] * 3)


def test_named_columns_and_rates_that_are_read_back():
    assert Network.from_positions(pd.DataFrame({"Y": [0, 0], "X": [0, 1]})).positions == {0: (0, 0), 1: (1, 0)}
    assert Network([1], endpoints=pd.DataFrame({"target": ["b"], "source": ["a"]})).endpoints == {0: ("a", "b")}
    assert theory.load(NETWORK, traffic.Poisson(series(0.1, 0.2, 2)).rates) == pytest.approx(0.6)
    envs = gym.make_vec("MGMW/Path-v0", 2)
    envs.load = pd.Series({1: 0.4, 0: 0.3})
    assert envs.load.tolist() == [0.3, 0.4]


def test_networks():
    assert Network(pd.Series({"a": 1, "b": 2, "c": 4}), [("a", "b"), ("b", "c")]) == NETWORK
    assert Network(pd.Series([1, 2])) == Network([1, 2])
    paired = Network({"a": 1, "b": 2}, multiuser={("a", "b"): pd.Series({"b": 1.5, "a": 0.75})})
    assert paired.multiuser == {("a", "b"): (0.75, 1.5)}
    places = pd.DataFrame({"x": [0, 1], "y": [0, 0]}, index=["roof", "hall"])
    assert Network.from_positions(places).edges == (("roof", "hall"),)


def test_pairs_of_nodes_text_and_flows():
    line = Network.from_graph(nx.path_graph(3, nx.DiGraph))
    by_ends = pd.DataFrame({"u": [1, 0], "v": [2, 1], "rate": [0.2, 0.1]}).set_index(["u", "v"])["rate"]
    assert Scenario(line, traffic.Poisson(by_ends)).traffic.rates.tolist() == [0.1, 0.2]
    assert Scenario(line, traffic.Poisson(by_ends), flows=[Flow(0, 1), Flow(1, 2)]).traffic.rates.tolist() == [0.1, 0.2]
    from_csv = traffic.Trace(pd.DataFrame({"2": [5], "1": [3]}))
    assert Scenario(Network({1: 1, 2: 1}), from_csv).traffic.rates.tolist() == [3, 5]


def test_calls_and_answers():
    assert MGMW(NETWORK)(series(0, 9, 1)).tolist() == [0, 2, 0]
    assert theory.load(NETWORK, series(0.1, 0.2, 2)) == pytest.approx(0.6)
    assert NETWORK.is_feasible(series(1, 0, 4))
    assert from_weights(NETWORK, lambda queues: series(0, 1, 0), "greedy")([1, 1, 1]).tolist() == [0, 2, 0]
    assert Shield(lambda queues: series(1, 0, 4), NETWORK)([1, 1, 1]).tolist() == [1, 0, 4]
    assert (simulate(PLAIN, lambda queues: series(1, 0, 4), 200).served > 0).tolist() == [True, False, True]


def test_environments():
    drawn = traffic.Poisson(series(0.3, 0.2, 0.1))
    env = gym.make("MGMW/LinkScheduling-v0", scenario=PLAIN, action="rates", vary=lambda generator: drawn).unwrapped
    env.reset(seed=0)
    assert env.scenario.traffic.rates.tolist() == [0.3, 0.2, 0.1]
    assert env.step(series(1, 0, 4))[4]["rates"].tolist() == [1, 0, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Scenario(NETWORK, traffic.Poisson(pd.Series({"a": 1, "b": 1, "d": 1}))), "Unknown edge.*'d'"),
        (lambda: Scenario(NETWORK, traffic.Poisson(pd.Series({"a": 1, "b": 1}))), "leave out the edge 'c'"),
        (lambda: Scenario(NETWORK, traffic.Poisson(pd.Series([1, 1, 1], list("aab")))), "Two labels"),
        (lambda: Scenario(NETWORK, traffic.Poisson(pd.Series([3, 2, 1]).sort_values())), "to_numpy"),
        (lambda: Scenario(Network({1: 1, 0: 1}), traffic.Poisson(pd.Series([0.1, 0.2]))), "in another order"),
        (lambda: traffic.Bernoulli(series(1, 2, 3), [1, 2, 4]), "only one has labels"),
        (lambda: traffic.Trace([series(1, 2, 3), series(1, 2, 3)]), "Join the rows"),
        (lambda: traffic.Trace(list(table(ROWS).itertuples(index=False))), "named fields"),
        (lambda: traffic.Trace({"a": pd.Series([1, 2]), "b": pd.Series([1, 2], [1, 0])}), "different labels"),
        (lambda: Network.from_positions(pd.DataFrame({"lat": [0, 1], "lon": [0, 0]})), "must be x and y"),
        (lambda: Network(pd.Series([1, 2], ["a", "a"])), "stands 2 times"),
        (lambda: channels.GaussianMAC(pd.Series({"b": 1, "a": 2}), 1), "cannot be matched"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("name", ["capacity", "Capacity", "cap", "capacity_mbps"])
def test_a_graphs_capacities_are_used_or_asked_about(name):
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 5, name)
    nx.set_node_attributes(graph, 7, name)
    for build, value in ((Network.from_graph, 5), (Network.from_conflict_graph, 7)):
        if name.lower() == "capacity":
            assert set(build(graph).capacities) == {value}
        else:
            with pytest.raises(InputError, match=f"capacity='{name}'"):
                build(graph)
        assert set(build(graph, capacity=1).capacities) == {1}
        assert set(build(graph, capacity=name).capacities) == {value}
