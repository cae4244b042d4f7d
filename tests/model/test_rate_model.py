"""The rate model against a list of all sets of links."""

import inspect
import itertools

import numpy as np
import pytest

from benchmarks.networks import coded_network
from mgmw_gym import Network, SinrNetwork
from mgmw_gym.model import ConflictNetwork
from tests import reference


@pytest.mark.filterwarnings("ignore::mgmw_gym.ModelWarning")  # some groups gain nothing
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6])
def test_just_the_sets_of_links_without_conflict_are_feasible(seed):
    network = coded_network(seed).freeze()
    model, work, near = network.compiled, network.compiled.workspace(), reference.interference_sets(network)
    for links in (it for size in (1, 2, 3) for it in itertools.combinations(network.links, size)):
        rates = sum(reference.link_vector(network, link) for link in links)
        if not any(reference.in_conflict(near, *pair) for pair in itertools.combinations(links, 2)):
            assert model.why_infeasible(work, rates) is None
            assert model.why_infeasible(work, 2 * network.capacities * (rates > 0))
        elif any(rates[network.edges.index(a)] * rates[network.edges.index(b)] for a, b in network.conflicts):
            assert model.why_infeasible(work, rates)


def test_the_two_kinds_of_network_are_siblings():
    plain, physical = Network([1, 1]), Network.from_gains(np.eye(2))
    assert (type(plain), type(physical)) == (ConflictNetwork, SinrNetwork)
    assert ConflictNetwork.__bases__ == SinrNetwork.__bases__ == (Network,)
    assert list(inspect.signature(Network).parameters)[:3] == ["capacities", "conflicts", "multiuser"]
