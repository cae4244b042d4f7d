"""Gauss-Markov fading, and recorded gains."""

import numpy as np
import pytest
from scipy import io, stats

from mgmw_gym import (
    InputError,
    ModelWarning,
    Network,
    Scenario,
    SinrNetwork,
    fading,
    load_scenario,
    save_scenario,
    simulate,
    theory,
)
from mgmw_gym.evaluation import split_recordings
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.traffic import Poisson, Trace

PAIR = Network.from_gains([[4e-6, 2e-6], [1e-6, 6e-6]], power=[10, 20], noise=[1e-6, 2e-6])
STACK = PAIR.gains * np.random.default_rng(0).exponential(size=(90, 2, 2))


def seen(network, kind, slots, seed=0):
    """Each slot's signal-to-noise ratios."""
    rows, idle = [], np.zeros(len(network.edges))

    def by_gains(queues, snr):
        return rows.append(snr) or idle

    def by_capacities(queues, capacities):
        return rows.append(2**capacities - 1) or idle

    scenario = Scenario(network, Poisson(np.ones(len(network.single_band.edges))), fading=kind)
    simulate(scenario, by_gains if isinstance(network, SinrNetwork) else by_capacities, slots, seed)
    return np.array(rows)


@pytest.mark.parametrize("correlation", [0, 0.64, 0.95])
@pytest.mark.parametrize("network", [PAIR, PAIR.with_bands(2), Network([1, 2], bandwidth=1)])
def test_gauss_markov_gains_are_exponential_independent_and_correlated_in_time(network, correlation):
    usual = np.ravel(network.snr) if isinstance(network, SinrNetwork) else 2**network.capacities - 1
    factors = seen(network, fading.GaussMarkov(correlation), 60_000) / usual
    assert stats.kstest(factors[::60].ravel(), "expon").pvalue > 0.001
    assert np.corrcoef(factors.T) == pytest.approx(np.eye(len(usual)), abs=0.06)
    for lag in (1, 3):
        found = np.corrcoef(factors[lag:].ravel(), factors[:-lag].ravel())[0, 1]
        assert found == pytest.approx(correlation ** (2 * lag), abs=0.015)


def test_it_starts_in_its_long_run_distribution():
    network = Network.from_gains(np.ones((30, 30)))
    assert stats.kstest(seen(network, fading.GaussMarkov(0.999), 1)[0], "expon").pvalue > 0.001


def test_senders_at_one_site_fade_together():
    rows = seen(SinrNetwork(np.ones((3, 3)), sites=[7, 2, 7]), fading.GaussMarkov(0.5), 5).reshape(5, 3, 3)
    assert (rows[..., 0] == rows[..., 2]).all() and (rows[..., 0] != rows[..., 1]).all()


def test_the_command_takes_a_doppler_shift(tmp_path):
    scenario = load_scenario(PAIR, fading="gauss-markov:doppler=10,slot_time=0.02")
    assert scenario.fading.settings["correlation"] == pytest.approx(0.6425, abs=1e-4)
    save_scenario(scenario, tmp_path / "a.toml")
    assert load_scenario(tmp_path / "a.toml") == scenario


def test_recorded_gains_are_played_with_the_powers_and_the_noise():
    expected = STACK * [10, 20] / [[1e-6], [2e-6]]
    assert seen(PAIR, fading.Trace(STACK), 180) == pytest.approx(np.tile(expected.reshape(90, 4), (2, 1)))


def test_the_load_of_a_recording_is_what_max_weight_can_serve():
    scenario = Scenario(PAIR, Trace([[1, 2]]), fading=fading.Trace(STACK))
    found = theory.time_sharing(scenario)
    assert not found.sampled and not found.is_bracket
    for share in (0.98, 1.02):
        scaled = Scenario(PAIR, Trace([[share / found.load, 2 * share / found.load]]), fading=scenario.fading)
        assert (simulate(scaled, MaxWeight(PAIR), 100_000).queues.sum() > 2_000) == (share > 1)
    assert split_recordings(scenario).test.fading == fading.Trace(gains=STACK[60:])


def test_a_stack_loads_from_files(tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    np.savez_compressed(tmp_path / "b.npz", times=np.arange(90), gains=STACK)
    io.savemat(tmp_path / "c.mat", {"G": np.moveaxis(STACK, 0, -1)})
    for name in ("a.npy", "b.npz", "c.mat"):
        scenario = load_scenario(PAIR, fading=tmp_path / name)
        assert scenario.fading == fading.Trace(STACK)
    save_scenario(scenario, tmp_path / "d.toml")
    assert load_scenario(tmp_path / "d.toml") == scenario
    (tmp_path / "e.csv").write_text("1,2\n3,4\n")
    with pytest.raises(InputError, match=r"one array of gains, of shape \(slots, 2, 2\)"):
        load_scenario(PAIR, fading=tmp_path / "e.csv")


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (lambda: fading.GaussMarkov(1), r"correlation must lie in \[0, 1\)"),
        (lambda: fading.GaussMarkov(-0.1), "correlation must be .*0 or more"),
        (lambda: fading.GaussMarkov(np.nan), "correlation must be a finite"),
        (lambda: fading.GaussMarkov(doppler=10), "both doppler and slot_time"),
        (lambda: fading.GaussMarkov(0.5, doppler=10, slot_time=1), "either"),
        (lambda: "gauss-markov", "Write gauss-markov:correlation"),
        (lambda: "gauss-markov:0.64", "Write settings as in"),
        (lambda: "gauss-markov:rho=0.64", "Unknown setting 'rho'"),
        (lambda: "markov:levels=3", "Unknown setting 'levels'"),
        (lambda: "gauss-markow", "Did you mean 'gauss-markov'"),
        (lambda: fading.Trace(np.ones((5, 3, 3))), r"shape \(slots, 2, 2\)"),
        (lambda: fading.Trace(np.ones((5, 2))), r"shape \(slots, 2, 2\)"),
        (lambda: fading.Trace(np.ones((2, 2, 5))), "slots come last"),
        (lambda: fading.Trace(STACK * 1j), "complex"),
        (lambda: fading.Trace(10 * np.log10(STACK)), "look like dB"),
        (lambda: fading.Trace(STACK / PAIR.gains), "not factors"),
        (lambda: fading.Trace(STACK * np.nan), "position 0, 0, 0 must be a finite"),
    ],
)
def test_bad_input_names_its_cause(kind, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(PAIR, fading=kind())


def test_recorded_gains_need_an_sinr_network():
    with pytest.raises(InputError, match="need an SINR network"):
        load_scenario(Network([1, 1]), fading=fading.Trace(STACK))


@pytest.mark.parametrize("slip", [lambda it: 10 * np.log10(it), lambda it: it / it.mean(axis=0), np.sqrt])
def test_a_recording_in_another_unit_is_noticed_where_gains_are_relative_to_the_noise(slip):
    network = Network.from_gains([[1000, 20], [10, 2000]])
    stack = network.gains * np.random.default_rng(0).uniform(0.5, 2, (50, 2, 2))
    with pytest.warns(ModelWarning, match="not factors, amplitudes or dB"):
        Scenario(network, Poisson([1, 1]), fading=fading.Trace(slip(stack)))
    stack[0] /= 500  # a network from a slot in a deep fade is no slip
    Scenario(Network.from_gains(stack[0]), Poisson([1, 1]), fading=fading.Trace(stack))


def test_a_matlab_stack_whose_slots_could_be_first_or_last_is_refused(tmp_path):
    io.savemat(tmp_path / "cube.mat", {"G": STACK[:2]})
    with pytest.raises(InputError, match="which axis has the slots"):
        load_scenario(PAIR, fading=tmp_path / "cube.mat")


def test_networks_that_differ_only_in_their_noise_each_hear_a_recording_over_their_own():
    recording = fading.Trace(STACK)
    for factor in (1, 4):
        network = Network.from_gains(factor * PAIR.gains, noise=factor * 1e-6)
        assert seen(network, recording, 90).reshape(STACK.shape) == pytest.approx(STACK / (factor * 1e-6))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rayleigh:block=5,bandwidth=2.5", fading.Rayleigh(block=5, bandwidth=2.5)),
        ("gauss-markov:correlation=0.8,bandwidth=2", fading.GaussMarkov(0.8, bandwidth=2)),
    ],
)
def test_a_name_takes_the_settings_of_its_class(name, expected):
    assert load_scenario(Network({"a": 2, "b": 3}, [("a", "b")]), fading=name).fading == expected
