import networkx as nx
import pytest

from mgmw_gym import InputError, ModelWarning, Network


@pytest.mark.parametrize("hops", [1, 2, 3])
@pytest.mark.parametrize("seed", range(5))
def test_conflicts_are_a_power_of_the_line_graph(seed, hops):
    graph = nx.gnm_random_graph(14, 16, seed)
    network = Network.from_graph(graph, hops=hops)
    assert network.edges == tuple(graph.edges)
    assert set(map(frozenset, network.conflicts)) == set(map(frozenset, nx.power(nx.line_graph(graph), hops).edges))


def test_pairs_share_a_sender_or_a_receiver():
    graph = nx.DiGraph([("a", "b", {"c": 4}), ("a", "c", {"c": 8}), ("b", "c", {"c": 2})])
    network = Network.from_graph(graph, capacity="c", multiuser=0.75)
    assert network.multiuser == {(("a", "b"), ("a", "c")): (3, 6), (("a", "c"), ("b", "c")): (6, 1.5)}
    assert network.conflicts == ((("a", "b"), ("b", "c")),)


def test_a_hub_of_160_neighbours():
    assert len(Network.from_graph(nx.star_graph(160), multiuser=0.75).multiuser) == 12_720


def test_parallel_links_stay_and_useless_ones_go():
    graph = nx.MultiDiGraph([(0, 1, {"c": 1}), (0, 1, {"c": 2}), (1, 1, {}), (1, 2, {"c": 0}), (2, 3, {"c": 0})])
    with pytest.warns(ModelWarning) as caught:
        network = Network.from_graph(graph, capacity="c")
    assert network.edges == ((0, 1), (0, 1, 1))
    assert [str(each.message) for each in caught] == ["Dropped 1 self-loop.", "Dropped 2 links of capacity 0."]


def test_conflict_graph():
    network = Network.from_conflict_graph(nx.cycle_graph("abcdef"))
    assert network.edges == tuple("abcdef")
    assert len(network.allocations()) == 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hops": 0}, "hops"),
        ({"multiuser": 1.5}, "at most 1"),
        ({"capacity": "sped"}, "Did you mean 'speed'"),
        ({"capacity": "speed"}, "1 of 2 links have no 'speed', such as 1 → 2.*--where"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        Network.from_graph(nx.Graph([(0, 1, {"speed": 1}), (1, 2)]), **settings)
