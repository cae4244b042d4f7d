"""A row that is called settled must be right. These are runs that look calm and are not."""

import dataclasses

import numpy as np
import pytest

from benchmarks.calibration import outage_scenario
from mgmw_gym import Network, Scenario, compare, fading, load_scenario, simulate, traffic
from mgmw_gym.evaluation import interval
from mgmw_gym.evaluation.reporting.report import report_of
from mgmw_gym.evaluation.statistics import interval_of_amounts
from mgmw_gym.model.fading import chains
from mgmw_gym.schedulers import MGMW

ONE_EDGE = Network([1.0])


def outages(onset, length):
    return fading.Markov([0, 1], [[1 - 1 / length, 1 / length], [onset, 1 - onset]])


def row_of(scenario, scheduler="mgmw", slots=200_000):
    return compare(scenario, [scheduler], slots=slots)[0]


def text_of(row):
    return "\n".join(map(str, report_of([row])))


@pytest.mark.long
@pytest.mark.parametrize("limit", [{"buffer": 200}, {"buffer": 500}, {"buffer": 1e7}, {"deadline": 600}])
def test_a_collapse_that_a_limit_hides_is_not_settled(limit):
    scenario = load_scenario("star", 0.8, **limit)
    row = row_of(scenario, slots=50_000)
    assert not row.settled
    assert row.backlog_from_full > 5 * row.mean_backlog
    assert "when its queues start full" in text_of(row)


@pytest.mark.long
def test_a_run_that_collapses_later_than_its_calibration_run_is_not_settled():
    row = row_of(load_scenario("star", 0.83, buffer=200))
    assert (row.settled, row.backlog_from_full) == (False, None)


@pytest.mark.long
def test_the_backlog_from_full_queues_is_that_of_the_long_run():
    scenario = load_scenario("star", 0.8, buffer=200)
    congested = simulate(scenario, MGMW(scenario.network), 1_000_000, initial_queues=[200] * 12)
    assert congested.mean_backlog == pytest.approx(2336, rel=0.02)
    assert row_of(scenario, slots=50_000).backlog_from_full == pytest.approx(2336, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    ("load", "limit"),
    [
        (0.8, {"buffer": 200}),
        (0.9, {"buffer": 1e7}),
        (0.9, {"deadline": 20}),
        (1.2, {"buffer": 20}),
        (0.1, {"buffer": 1}),
    ],
)
def test_max_weight_comes_back_from_full_queues(load, limit):
    row = row_of(load_scenario("star", load, **limit), "max-weight")
    assert (row.settled, row.backlog_from_full) == (True, None)


@pytest.mark.long
@pytest.mark.parametrize(
    "channel",
    [
        outages(5e-7, 400),
        outages(8e-6, 50),
        fading.Independent([0, 1], [1e-6, 1 - 1e-6]),
        fading.Markov([0, 0.5, 1], [[0.995, 0, 0.005], [0, 0.5, 0.5], [1e-6, 0.1, 0.9 - 1e-6]]),
        fading.Markov([0, 0, 1], [[0.995, 0, 0.005], [0, 0.5, 0.5], [1e-6, 0.02, 0.98 - 1e-6]]),
    ],
)
def test_outages_that_a_run_seldom_meets_are_not_settled(channel):
    row = row_of(Scenario(ONE_EDGE, traffic.Bernoulli([0.5]), fading=channel))
    assert (row.settled, row.misses_rare_events) == (False, True)
    assert "too few of the rare outages" in text_of(row)


@pytest.mark.long
def test_other_rare_events_are_not_settled():
    assert row_of(Scenario(ONE_EDGE, traffic.Bernoulli([0.5]), delivery=1 - 1e-5)).misses_rare_events
    bursts = traffic.Bernoulli([0.9, 2e-3], [1.5, 1_000])
    assert row_of(Scenario(Network([1.0, 1_000 / 30]), bursts)).misses_rare_events
    # Here the outages add little to the backlog, but cause all the drops.
    dropping = Scenario(ONE_EDGE, traffic.Poisson([0.6]), fading=outages(2e-8, 60), buffer=25)
    assert row_of(dropping).misses_rare_events


@pytest.mark.long
def test_frequent_outages_settle_on_the_truth_and_harmless_ones_do_not_count():
    scenario, truth = outage_scenario(2e-3, 20)
    row = row_of(scenario, slots=1_000_000)
    assert row.settled
    assert row.backlog_interval[0] < truth < row.backlog_interval[1]
    assert row_of(Scenario(ONE_EDGE, traffic.Poisson([0.8]), fading=outages(1e-10, 10))).settled


def test_the_moments_of_outages_are_those_of_a_simulated_chain():
    levels, moves = np.array([0, 0, 1.0]), np.array([[0.5, 0.3, 0.2], [0.1, 0.4, 0.5], [0.05, 0.1, 0.85]])
    long_run = np.linalg.matrix_power(moves, 200)[0]
    ((depth, *moments),) = chains.spells_of(levels, moves, long_run)
    state, path = 2, []
    for draw in np.random.default_rng(0).random(300_000):
        path.append(state := int(np.searchsorted(moves[state].cumsum(), draw)))
    lengths = np.diff(np.flatnonzero(np.array(path) == 2)) - 1.0
    assert depth == 1
    assert moments == pytest.approx([np.sum(lengths**power) / len(path) for power in (1, 2, 4)], rel=0.08)


def test_an_interval_stays_within_what_is_possible():
    rare, nearly_all = [0, 0, 0, 0.01, 0.3], [1, 1, 1, 0.99, 0.7]
    assert interval(rare)[0] < 0
    assert interval_of_amounts(rare) == (0, interval(rare)[1])
    assert interval_of_amounts(nearly_all, at_most=1) == (interval(nearly_all)[0], 1)
    rows = compare("path", ["mgmw"], loads=np.linspace(0.1, 0.9, 9), slots=100, seeds=2)
    assert min(row.backlog_interval[0] for row in rows if row.backlog_interval) == 0
    row = rows[0]
    cut = dataclasses.replace(row, mean_backlog=2.0, backlog_interval=(0.0, 5.0), settled=True)
    assert "2.000 (0.000 to 5.000)" in text_of(cut)
