"""Rates and powers, against their definitions and a grid of powers."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from mgmw_gym import InputError, Network, Scenario, draw_slot, fading, load_scenario, save_scenario, simulate, theory
from mgmw_gym.io.loading import read_unscaled
from mgmw_gym.schedulers import make_scheduler, scheduler_names
from mgmw_gym.traffic import Poisson, Trace

MODES = [(3, 1), (10, 2), (20, 4)]
KINDS = {"shannon": {}, "capped": {"max_sinr": 100}, "gap": {"gap": 4, "bandwidth": 3}, "modes": {"modes": MODES}}
PAIR = Network.from_gains([[4, 2], [1, 6]], power_control=True)


def random_network(rng, size, **settings):
    gains = 10 ** rng.uniform(-1, rng.uniform(1, 3), (size, size)) + np.diag(10 ** rng.uniform(1, 4, size))
    return Network.from_gains(gains, power_control=True, **settings)


def plain_rates(snr, powers, max_sinr=np.inf, gap=1, bandwidth=1, modes=None):
    signals = powers * snr.diagonal()
    sinr = np.minimum(signals / (1 + powers @ (snr - np.diag(snr.diagonal())).T), max_sinr)
    if modes:
        return np.max([rate * (sinr >= 10 ** (least / 10) * (1 - 1e-12)) for least, rate in modes], axis=0)
    return bandwidth * np.log2(1 + sinr / gap)


def least_powers(snr, sinr):
    """By linear programming; None if there are none."""
    rows = sinr[:, None] * snr / snr.diagonal()[:, None]
    np.fill_diagonal(rows, -1)
    found = linprog(np.ones(len(snr)), rows, -sinr / snr.diagonal(), bounds=(0, 1))
    return found.x if found.success else None


def load_over(rows, rates):
    used = list(rows.argmax(axis=0))
    while True:
        found = linprog(np.ones(len(used)), -rows[used].T, -rates)
        if (values := rows @ -found.ineqlin.marginals).max() < 1 + 1e-7:
            return found.fun
        used.append(values.argmax())


@pytest.mark.parametrize("kind", KINDS)
def test_rates_follow_from_powers_and_the_least_powers_from_rates(kind):
    rng = np.random.default_rng(0)
    for size in (1, 2, 3, 6, 12) * 4:
        network = random_network(rng, size, **KINDS[kind])
        powers = np.minimum(10 ** rng.uniform(-3, 0.5, size), 1) * (rng.random(size) < 0.8)
        rates = network.rates(powers=powers)
        assert rates == pytest.approx(plain_rates(network.snr, powers, **KINDS[kind]))
        least = network.powers(rates)
        assert network.rates(powers=least) == pytest.approx(rates)
        assert least == pytest.approx(powers, 1e-6) if kind in ("shannon", "gap") else (least <= powers + 1e-9).all()
        assert network.is_feasible(rates.astype(np.float32))


def test_feasibility_is_that_of_a_linear_programme():
    rng, answers = np.random.default_rng(1), []
    for size in (2, 3, 4) * 60:
        network = random_network(rng, size)
        rates = network.rates(powers=rng.random(size)) * rng.uniform(0.7, 1.2, size)
        expected = least_powers(network.snr, 2**rates - 1)
        answers.append(network.is_feasible(rates))
        assert answers[-1] == (expected is not None)
        assert not answers[-1] or network.powers(rates) == pytest.approx(expected, 1e-4, 1e-7)
    assert 0.2 < np.mean(answers) < 0.8


@pytest.mark.parametrize("kind", ["shannon", "capped", "gap"])
@pytest.mark.parametrize(("size", "points"), [(2, 300), (3, 60), (4, 22)])
def test_the_load_is_that_of_a_fine_grid_of_powers(kind, size, points):
    rng = np.random.default_rng(size)
    levels = np.unique([*np.geomspace(1e-4, 1, points), *np.linspace(0, 1, points // 3)])
    grid = np.array(list(itertools.product(levels, repeat=size)))
    for _ in range(3):
        network = random_network(rng, size, **KINDS[kind])
        rates = network.capacities * rng.uniform(0.1, 1, size)
        found, expected = (
            theory.time_sharing(network, rates),
            load_over(plain_rates(network.snr, grid, **KINDS[kind]), rates),
        )
        assert 0.99 * expected <= found.lower <= expected * (1 + 1e-6)
        assert found.load <= found.lower * 1.002
        assert all(map(network.is_feasible, found.allocations))


@pytest.mark.parametrize("seed", range(4))
def test_the_load_with_modes_is_that_of_all_their_combinations(seed):
    network = random_network(rng := np.random.default_rng(seed), 4, modes=MODES)
    choices = map(np.array, itertools.product([(-np.inf, 0), *MODES], repeat=4))
    rows = np.array([it[:, 1] for it in choices if least_powers(network.snr, 10 ** (it[:, 0] / 10)) is not None])
    found = theory.time_sharing(network, rates := network.capacities * rng.uniform(0.1, 1, 4))
    assert [found.lower, found.load] == pytest.approx([load_over(rows, rates)] * 2, 1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_no_powers_beat_the_prices_that_prove_the_lower_bound(kind):
    rng, ends = np.random.default_rng(2), [(0, 1), (1, 2), (3, 4), (5, 6), (5, 7), (8, 9)]
    network = random_network(rng, 6, endpoints=ends, **KINDS[kind])
    found = theory.time_sharing(network, network.capacities)
    powers = np.minimum(10 ** rng.uniform(-3, 1, (100_000, 6)), 1) * (rng.random((100_000, 6)) < 0.7)
    powers = powers[(powers[:, 0] * powers[:, 1] == 0) & (powers[:, 3] * powers[:, 4] == 0)]
    assert 0.9 < (plain_rates(network.snr, powers, **KINDS[kind]) @ found.prices).max() <= 1 + 1e-9
    assert found.load < 1.02 * found.lower
    assert all(map(network.is_feasible, found.allocations))


def test_a_scheduler_that_is_blind_to_fading_keeps_its_powers():
    gains = PAIR.gains * np.random.default_rng(0).exponential(size=(50, 2, 2))
    scenario, powers = Scenario(PAIR, Trace([[99, 99]]), fading=fading.Trace(gains)), np.array([0.5, 0.2])
    result = simulate(scenario, lambda queues: PAIR.rates(powers=powers), 50)
    assert result.served == pytest.approx(sum(plain_rates(it, powers) for it in gains))
    assert result.powers == pytest.approx(powers)


@pytest.mark.parametrize("is_compiled", [True, False])
def test_under_staleness_the_powers_come_from_old_gains_and_the_rates_from_true_ones(is_compiled):
    gains = PAIR.gains * np.random.default_rng(0).exponential(size=(40, 2, 2))
    scenario = Scenario(PAIR, Trace([[1e9, 1e9]]), fading=fading.Trace(gains), staleness=3)
    rule = make_scheduler("wmmse:iterations=5,tolerance=0", PAIR)
    seen = [gains[max(slot - 3, 0)] for slot in range(40)]
    powers = [PAIR.powers(rule([1, 1], snr=it), it) for it in seen]
    result = simulate(scenario, rule if is_compiled else lambda queues, snr: rule(queues, snr=snr), 40)
    assert result.served == pytest.approx(sum(map(plain_rates, gains, powers)), 1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: PAIR.rates(powers=[1, 1.5]), "power of edge 1 is 1.5.*from 0 to 1"),
        (lambda: PAIR.rates(powers=[-0.1, 1]), "powers at edge 0 .* 0 or more"),
        (lambda: PAIR.rates(powers=[np.nan, 1]), "powers at edge 0 .*finite"),
        (lambda: PAIR.rates(powers=[1]), "each of the 2 edges"),
        (lambda: PAIR.rates([1, 1], powers=[1, 1]), "either"),
        (lambda: PAIR.powers([2, 2]), "no powers up to the greatest"),
        (lambda: PAIR.powers([3, 0]), "alone at its greatest power"),
        (lambda: Network.from_gains([[1]]).rates(powers=[1]), "needs an SINR network with power control"),
        (lambda: Network.from_gains([[1]], max_sinr=-30), "max_sinr must be .*above 0"),
        (lambda: Network.from_positions(4, sinr=True, power_control=True), "cannot be combined with multiuser"),
        (lambda: Network.from_positions(4, power_control=True), "need SINR"),
        (lambda: make_scheduler("wmmse", Network([1])), "needs an SINR network with power control"),
        (lambda: make_scheduler("max-weight", PAIR), "Use local-search"),
        (lambda: make_scheduler("log-rule:pick=exact", PAIR), "pick=local"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bands", [1, 2])
def test_every_scheduler_that_is_listed_gives_feasible_rates(kind, bands):
    rng, ends = np.random.default_rng(3), [(0, 1), (1, 2), (3, 4), (5, 6), (5, 7), (8, 9)]
    network = random_network(rng, 6, endpoints=ends, **KINDS[kind]).with_bands(bands)
    scenario = Scenario(network, Poisson(np.full(6, 0.3)))
    for name in set(scheduler_names(scenario)) - {"tuned-max-weight"}:
        rule = make_scheduler(name, scenario)
        for _ in range(20):
            queues, snr = np.tile(rng.poisson(2, 6), bands), network.snr * rng.exponential(size=network.snr.shape)
            assert network.is_feasible(rule(queues, snr=snr, ages=queues), snr=snr), name


def test_cells_is_saved_whole_and_drawn_with_its_powers(tmp_path):
    scenario = read_unscaled("cells", size=6, cells=3, bands=2)[0]
    save_scenario(scenario, tmp_path / "cells.toml")
    assert load_scenario(tmp_path / "cells.toml") == scenario
    figure = draw_slot(PAIR, PAIR.rates(powers=[0.25, 0]))
    assert "0 dB" in [it.get_text() for it in figure.axes[0].texts]
