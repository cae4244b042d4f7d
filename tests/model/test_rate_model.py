"""The rate model against a list of all sets of links."""

import itertools

import numpy as np
import pytest

from benchmarks.networks import coded_network
from mgmw_gym import InputError
from mgmw_gym.pickers.rate_models import rate_model_of


@pytest.mark.filterwarnings("ignore::mgmw_gym.ModelWarning")  # some groups gain nothing
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6])
def test_rates_and_the_heaviest_set(seed):
    network, rng = coded_network(seed), np.random.default_rng(seed)
    model, work, weights = rate_model_of(network), network.compiled.workspace(), rng.random(len(network.links))
    apart = {
        frozenset(pair)
        for group in (*network.conflicts, *network.multiuser)
        for pair in itertools.combinations(group, 2)
    }
    feasible = {}
    for size in range(5):
        for links in itertools.combinations(range(len(network.links)), size):
            pairs = itertools.combinations([network.links[link] for link in links], 2)
            if any(a == b or frozenset((a, b)) in apart for first, second in pairs for a in first for b in second):
                with pytest.raises(InputError, match="in conflict"):
                    model.rates_of(links, work)
            else:
                feasible[links] = model.rates_of(links, work)
                assert model.why_infeasible(work, feasible[links]) is None
                assert not links or model.why_infeasible(work, 2 * network.capacities * (feasible[links] > 0))
    best = max(feasible, key=lambda links: weights[list(links)].sum())
    assert model.heaviest(weights, work).tolist() == feasible[best].tolist()
