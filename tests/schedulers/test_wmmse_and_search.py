"""WMMSE, full power and the searches, against a plain WMMSE and the values in the literature."""

import dataclasses

import numpy as np
import pytest

from mgmw_gym import Network, load_scenario, simulate
from mgmw_gym.io.loading import read_unscaled
from mgmw_gym.schedulers import WMMSE, make_scheduler
from mgmw_gym.traffic import Trace


def plain_wmmse(a, w):
    v, root, before = np.ones(len(a)), np.sqrt(a.diagonal()), -np.inf
    for _ in range(100):
        u = root * v / (1 + a @ v**2)
        m = 1 / (1 - u * root * v)
        if (total := w @ np.log2(m)) - before <= 0.001:
            break
        v, before = np.minimum(1, w * m * u * root / ((w * m * u**2) @ a)), total
    return v**2


def mean_weight(name, cases):
    """Each pick is made afresh."""
    total, rules = 0.0, {}
    for network, snr, weights in cases:
        rule = rules[network] = rules.get(network) or make_scheduler(name, network)
        getattr(rule, "reset", lambda: None)()
        total += rule(weights, snr=snr) @ weights
    return total / len(cases)


def gaussian_cases(size, count):
    rng, network = np.random.default_rng(0), Network.from_gains(np.ones((size, size)), power_control=True)
    return [(network, rng.exponential(size=(size, size)), np.ones(size)) for _ in range(count)]


def cells_cases(is_equal):
    rng, cases = np.random.default_rng(0), []
    for network in (read_unscaled("cells", layout_seed=seed)[0].network for seed in range(30)):
        for _ in range(5):
            faded = network.snr * rng.exponential(size=(40, 20))[:, network.settings["sites"].astype(int)]
            cases.append((network, faded, np.ones(40) if is_equal else rng.exponential(size=40)))
    return cases


def test_wmmse_is_the_published_iteration():
    rng = np.random.default_rng(0)
    for size in (1, 2, 5, 15) * 5:
        network, weights = (
            Network.from_gains(10 * rng.exponential(size=(size, size)), power_control=True),
            rng.random(size),
        )
        expected = network.rates(powers=plain_wmmse(network.snr, weights))
        assert WMMSE(network)(weights) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("size", "expected"), [(10, 2.82), (20, 3.63), (30, 4.14)])
def test_sum_rates_on_the_gaussian_channel(size, expected):
    cases = gaussian_cases(size, 3000)
    assert mean_weight("wmmse", cases) == pytest.approx(expected, 0.03)
    assert mean_weight("full-power", cases) == pytest.approx(1.44, 0.03)


@pytest.mark.long
@pytest.mark.parametrize(("size", "wmmse", "full"), [(40, 2.11, 0.60), (60, 1.71, 0.35), (100, 1.24, 0.17)])
def test_rates_on_cells_with_full_queues(size, wmmse, full):
    found = np.zeros(2)
    for seed in range(400):
        scenario = read_unscaled("cells", size=size, layout_seed=seed)[0]
        scenario = dataclasses.replace(scenario, traffic=Trace(np.zeros((1, size))), initial_queues=[1e6] * size)
        rules = WMMSE(scenario.network, tolerance=1e3), make_scheduler("full-power", scenario)  # 0.001 at weights of 1
        found += [simulate(scenario, rule, 4, seed).throughput / size / 400 for rule in rules]
    assert found == pytest.approx([wmmse, full], 0.03)


@pytest.mark.parametrize(
    ("name", "cases", "least"),
    [
        ("local-search", lambda: cells_cases(False), 1.08),
        ("local-search:effort=30", lambda: cells_cases(True), 1.03),
        ("local-search:effort=30", lambda: gaussian_cases(20, 500), 1.01),
    ],
)
def test_local_search_beats_wmmse(name, cases, least):
    assert mean_weight(name, cases()) >= least * mean_weight("wmmse", cases())


@pytest.mark.parametrize("settings", [{}, {"modes": [(3, 1), (10, 2), (20, 4)]}, {"max_sinr": 30}])
def test_power_control_is_no_loss_to_the_searches(settings):
    rng, totals = np.random.default_rng(0), np.zeros((2, 2))
    for seed in range(40):
        plain = read_unscaled("d2d", size=20, layout_seed=seed)[0].network
        weights = rng.exponential(size=20)
        for place in range(2):
            network = Network.from_gains(plain.snr, power_control=place, **settings)
            totals[place] += [make_scheduler(name, network)(weights) @ weights for name in ("mgmw", "local-search")]
    assert (totals[1] >= totals[0]).all(), totals


@pytest.mark.long
def test_on_cells_the_searches_keep_up_and_the_learned_one_has_least_backlog():
    scenario, names = load_scenario("cells", 0.9), ["biased-max-weight", "local-search", "wmmse", "mgmw", "log-rule"]
    learned, searched, *others = (simulate(scenario, make_scheduler(name, scenario), 20_000) for name in names)
    assert learned.stability == searched.stability == "stable"
    assert all(learned.mean_backlog < it.mean_backlog for it in (searched, *others))
