"""Queues whose figures are known, and what is said where ours are not exact."""

import dataclasses
import pickle

import numpy as np
import pytest

from mgmw_gym import InputError, ModelWarning, Network, Scenario, fading, load_scenario, simulate, theory, traffic
from mgmw_gym.model.packets import ageing
from mgmw_gym.schedulers import MGMW, MaxWeight

ONE = Network([1])


def run(scenario, slots=1_000_000, **settings):
    return simulate(scenario, MGMW(scenario.network), slots, **settings)


@pytest.mark.long
def test_one_lossy_edge_has_geometric_delays():
    scenario = Scenario(ONE, traffic.Bernoulli([0.3]), delivery=0.6)
    result = run(scenario, 4_000_000, delays=True)
    assert result.mean_backlog == pytest.approx(0.4, rel=0.01)
    assert result.delay_percentile(99) == 8
    assert result.delay_percentiles(99).tolist() == [8]
    assert result.delay_distribution.tail[:8] == pytest.approx((0.4 / 0.7) ** np.arange(8), rel=0.03)
    assert theory.load(scenario) == pytest.approx(0.5)
    assert pickle.loads(pickle.dumps(run(scenario, 100, delays=True))).delay_distribution.counts.any()


@pytest.mark.long
@pytest.mark.parametrize("size", [1, 3])
def test_a_finite_buffer_drops_what_its_markov_chain_says(size):
    """After service the queue is a birth-death chain. An arrival is lost if it finds the queue full."""
    arrive, succeed = 0.5, 0.6
    shares = (arrive * (1 - succeed) / (succeed * (1 - arrive))) ** np.arange(size + 1.0)
    shares[-1] *= 1 - arrive
    result = run(Scenario(ONE, traffic.Bernoulli([arrive]), delivery=succeed, buffer=size))
    assert result.overflowed / result.arrived == pytest.approx(shares[-1] / shares.sum(), rel=0.02)
    assert (result.expired, result.stability) == (0, "stable")


@pytest.mark.long
def test_now_or_never():
    result = run(Scenario(ONE, traffic.Poisson([1.5]), delivery=0.6, deadline=0))
    assert result.throughput == pytest.approx(0.6 * (1 - np.exp(-1.5)), rel=0.005)
    assert (result.mean_backlog, result.mean_delay, result.delay_percentile(100)) == (0, 0, 0)


@pytest.mark.long
def test_a_packet_may_leave_at_its_deadline_and_no_later():
    result = run(Scenario(ONE, traffic.Trace([[5.5]] + [[0]] * 9), deadline=2), 10)
    assert (result.served, result.expired, result.delay_distribution.counts.tolist()) == (3, 2.5, [1, 1, 1])


def test_fairness_is_jains_index_among_edges_with_traffic():
    assert run(Scenario(Network([4, 4, 4]), traffic.Trace([[1, 3, 0]])), 10).fairness == pytest.approx(16 / 20)


@pytest.mark.long
def test_losses_and_drops_leave_a_seeds_arrivals_and_fading_alone():
    def seen(scenario, share):
        capacities = []
        result = simulate(
            scenario, lambda _, capacities, log=capacities: log.append(capacities) or capacities * share, 300
        )
        return result.arrived.tolist(), np.array(capacities).tolist()

    plain = Scenario(Network([1, 2]), traffic.Poisson([0.3, 0.4]), fading=fading.Independent([0, 1]))
    lossy = dataclasses.replace(plain, delivery=0.5, buffer=2, deadline=3)
    assert seen(plain, 1) == seen(lossy, 1) == seen(lossy, 0)


@pytest.mark.long
@pytest.mark.parametrize("cohorts", [2**21, 1])
def test_an_unstable_run_says_what_is_approximate_and_cut_off(cohorts, monkeypatch):
    """Two packets come and one leaves in each slot, so the one that leaves in slot t has waited t ÷ 2."""
    monkeypatch.setattr(ageing, "_USUAL_COHORTS", cohorts)
    result = run(Scenario(ONE, traffic.Trace([[2]])), delays=True)
    found = result.delay_distribution
    assert len(found.counts) < 2_000
    assert (found.counts.sum(), found.waiting) == (1e6, 1e6)
    for percent in (10, 50, 90):
        slots, *flags = found.percentile(percent)
        assert (slots, flags) == (pytest.approx(5_000 * percent, rel=0.007 if cohorts > 1 else 0.07), [True, True])
    assert found.exact_below == 1024 if cohorts > 1 else 16 < found.exact_below < 64
    assert found.counts[1 : int(found.exact_below)].tolist() == [2] * int(found.exact_below - 1)
    with pytest.warns(ModelWarning, match="is approximate"), pytest.warns(ModelWarning, match="is cut off"):
        result.delay_percentile(50)


@pytest.mark.long
def test_a_starved_edge_cuts_off_the_tail_though_all_delivered_packets_were_quick():
    scenario = Scenario(Network([1, 1], [(0, 1)]), traffic.Bernoulli([0.5, 0.05]))
    result = simulate(scenario, lambda queues: [1, 0], 2_000, delays=True)
    assert [str(result.delay_distribution.percentile(it)) for it in (50, 99)] == ["0", "0, cut off"]
    with pytest.warns(ModelWarning, match="position 1"):
        assert np.isnan(result.delay_percentiles(50)).tolist() == [False, True]


def test_percentiles_must_be_asked_for_and_in_range():
    scenario = load_scenario("star", 0.6)
    with pytest.raises(InputError, match="delays=True"):
        run(scenario, 10).delay_percentile(99)
    with pytest.raises(InputError, match="percent must be at most 100"):
        run(scenario, 10, delays=True).delay_percentile(101)


@pytest.mark.long
def test_a_recorded_channel_is_played_in_order_and_its_edges_fade_together():
    network, rows = Network([1, 1], [(0, 1)]), [[2, 2], [0, 0], [0.5, 0.5]]
    scenario, seen = Scenario(network, traffic.Bernoulli([0.2, 0.2]), fading=fading.Trace(rows)), []
    simulate(scenario, lambda queues, capacities: seen.append(capacities.tolist()) or [0, 0], 7)
    assert seen == (rows * 3)[:7]
    assert theory.load(scenario) == pytest.approx(0.4 / (2.5 / 3))
    in_turn = dataclasses.replace(scenario, fading=fading.Trace([[1, 0], [0, 1]]))
    assert theory.load(in_turn) == pytest.approx(0.4)
    assert simulate(theory.at_load(in_turn, 0.9), MaxWeight(network)).stability == "stable"


def test_a_long_recording_is_not_sampled():
    rows = np.random.default_rng(0).random((3_000, 1)) * [1, 1]
    scenario = Scenario(Network([1, 1], [(0, 1)]), traffic.Bernoulli([0.1, 0.2]), fading=fading.Trace(rows))
    assert theory.load(scenario) == pytest.approx(0.3 / rows.mean(), rel=1e-9)


def test_a_percentile_at_the_deadline_is_not_cut_off():
    network = Network([1])
    result = simulate(Scenario(network, traffic.Trace([[2]]), deadline=6), MGMW(network), 100)
    assert result.queues.sum() > 0 and result.delay_distribution.percentile(100) == (6, False, False)
