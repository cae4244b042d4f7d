import numpy as np
import pytest

from mgmw_gym import InputError
from mgmw_gym.io.loading import read_unscaled


def degrees(name, **settings):
    network = read_unscaled(name, **settings)[0].network
    return np.bincount(network.conflict_index[0], minlength=len(network.edges))


def test_both_have_the_mean_degree_and_only_one_has_hubs():
    even, skewed = (degrees(name, size=2_000, degree=10) for name in ("erdos-renyi", "barabasi-albert"))
    assert (len(even), even.mean(), even.var()) == pytest.approx((2_000, 10, 10), rel=0.1)
    assert skewed.sum() == 2 * 5 * (2_000 - 5)
    assert skewed.max() > 3 * even.max()


@pytest.mark.parametrize("name", ["erdos-renyi", "barabasi-albert"])
def test_the_layout_seed_fixes_the_graph(name):
    assert degrees(name, layout_seed=1).tolist() == degrees(name, layout_seed=1).tolist() != degrees(name).tolist()


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("erdos-renyi", {"size": 5, "degree": 5}, "at most 4 conflicts"),
        ("erdos-renyi", {"degree": -1}, "0 or more"),
        ("erdos-renyi", {"size": 10**9}, "over the limit"),
        ("erdos-renyi", {"hops": 2}, "does not apply"),
        ("barabasi-albert", {"degree": 5}, "even number"),
        ("geometric", {"degree": 4}, "does not apply"),
    ],
)
def test_bad_settings_are_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        read_unscaled(name, **settings)
