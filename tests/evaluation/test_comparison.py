import numpy as np
import pytest
from scipy import stats

from benchmarks import calibration
from mgmw_gym import (
    ModelWarning,
    Network,
    Scenario,
    assess_stability,
    compare,
    efficiency_ratio,
    load_scenario,
    simulate,
    theory,
    traffic,
)
from mgmw_gym.evaluation import plot_comparison
from mgmw_gym.schedulers import GMM, MGMW, MaxWeight
from tests import reference


def test_a_summary_is_the_runs_over_its_seeds():
    scenario = load_scenario("path", 0.95)
    mgmw, gmm = compare(scenario, ["mgmw", "gmm"], slots=30_000, seeds=4)
    runs = [simulate(scenario, GMM(scenario.network), 30_000, seed) for seed in range(4)]
    backlogs = [run.mean_backlog for run in runs]
    assert (gmm.load, gmm.stability, gmm.growth) == (0.95, "stable", None)
    assert (gmm.mean_backlog, gmm.mean_delay) == pytest.approx((np.mean(backlogs), np.mean(backlogs) / gmm.throughput))
    assert gmm.backlog_interval == pytest.approx(stats.t.interval(0.95, 3, np.mean(backlogs), stats.sem(backlogs)))
    assert (mgmw.stability, mgmw.mean_backlog, mgmw.mean_delay) == ("unstable", None, None)
    assert mgmw.growth + mgmw.throughput == pytest.approx(1.9, abs=0.015)


def test_the_plot_shows_means_and_marks_unstable_loads():
    with pytest.warns(ModelWarning, match="Load 1.1"):
        rows = compare("path", ["gmm"], loads=[0.5, 0.8, 1.1], slots=10_000, seeds=2)
    strip, axes = plot_comparison(rows).axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [rows[0].mean_backlog, rows[1].mean_backlog, np.nan])
    assert [line.get_xdata()[0] for line in strip.lines] == [1.1]


@pytest.mark.long
@pytest.mark.parametrize("name", ["hexagon", "square", "path", "paw", "star"])
def test_mgmws_measured_ratio_meets_its_bounds(name):
    network = load_scenario(name).network
    proven, found = theory.local_pooling(network), efficiency_ratio(network, MGMW(network), slots=30_000)
    assert proven.lower - 0.01 <= found.high <= proven.upper + 0.03
    assert found.high - 0.06 <= found.low < found.high
    assert theory.load(found.traffic) == pytest.approx(found.high)
    assert assess_stability(found.traffic, MGMW(network), 30_000).stability == "unstable"


@pytest.mark.long
@pytest.mark.parametrize("name", ["square", "fading-pair", "multihop-line"])
def test_max_weight_keeps_the_whole_region(name):
    scenario = load_scenario(name)
    found = efficiency_ratio(scenario, MaxWeight(scenario.network), slots=50_000)
    assert (found.high, found.traffic) == (1, None)
    assert found.low >= 0.95


@pytest.mark.long
def test_the_search_finds_gmms_worst_direction():
    """Traffic on one multiuser link alone, which carries 1.5 where GMM carries 1."""
    found = efficiency_ratio("square", "gmm", slots=30_000)
    assert found.low < 2 / 3 < found.high <= 0.71


def test_a_trace_is_played_whole_and_has_no_interval():
    scenario = Scenario(Network([1]), traffic.Trace(np.repeat([[0.5], [0.1]], [200_000, 100_000], axis=0)))
    (row,) = compare(scenario, ["mgmw"])
    assert (row.slots, row.backlog_interval, row.throughput) == (300_000, None, pytest.approx(row.load))
    with pytest.warns(ModelWarning, match="only the start"):
        compare(scenario, ["mgmw"], slots=100)


@pytest.mark.long
def test_low_is_not_above_a_load_at_which_a_witness_grows():
    network = load_scenario("square-gaussian").network
    assert efficiency_ratio(network, "mgmw", slots=20_000).low <= theory.local_pooling(network).upper


@pytest.mark.long
def test_the_search_finds_what_defeats_the_papers_bound():
    assert efficiency_ratio(reference.OUTSIDE_LINK, "mgmw").low <= 0.9412
    assert efficiency_ratio(reference.IDLE_MEMBERS, "mgmw", slots=30_000).low <= 0.6


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_group_with_an_idle_member_is_found_whatever_the_seed(seed):
    """The true ratio is at most 0.6, and the next worst traffic gives 0.75."""
    assert efficiency_ratio(reference.IDLE_MEMBERS, "mgmw", seed, slots=30_000).high <= 0.63


def test_the_time_in_which_queues_fill_is_left_out():
    scenario = Scenario(Network([150, 1], [(0, 1)]), traffic.Poisson([67.5, 0.45]))
    (row,) = compare(scenario, ["max-weight"], slots=200_000)
    assert (row.mean_backlog, row.throughput) == pytest.approx((11_299, 67.95), rel=0.003)
    assert row.mean_delay == pytest.approx(row.mean_backlog / 67.95, rel=1e-3)
    assert 11_299 / 0.45 < row.warm_up < 100_000  # the slow edge cannot fill faster than its packets arrive
    assert simulate(scenario, MaxWeight(scenario.network), 200_000).mean_backlog == pytest.approx(10_495, rel=0.01)


def test_the_draining_of_long_initial_queues_is_left_out():
    scenario = Scenario(Network([1]), traffic.Poisson([0.6]), initial_queues=[5_000])
    (row,) = compare(scenario, ["mgmw"], slots=100_000)
    assert (row.settled, row.mean_backlog) == (True, pytest.approx(0.45, rel=0.03))


def test_a_row_is_marked_or_runs_longer():
    scenario, truth = calibration.closed_form("one Poisson queue", 0.99)
    (short,), (long,) = (compare(scenario, ["mgmw"], slots=slots) for slots in (10_000, None))
    assert (short.slots, short.settled, "not settled" in str(short)) == (10_000, False, True)
    assert (long.slots > 200_000, long.settled, long.mean_backlog) == (True, True, pytest.approx(truth, rel=0.15))


@pytest.mark.long
@pytest.mark.parametrize("case", ["one Poisson queue", "four in conflict", "bursts"])
def test_settled_intervals_hold_the_truth(case):
    found = calibration.count_covered(case, 0.7, 20_000, repeats=60)
    assert found["covered"] >= 0.85 * found["settled"] >= 20  # 95% of 60 gives less once in a thousand times


def test_a_mean_that_rare_bursts_decide_has_not_settled():
    arrivals = traffic.Correlated([[0], [1], [2], [300]], [0.6 - 1e-5, 0.2, 0.2, 1e-5])
    assert not compare(Scenario(Network([1]), arrivals), ["mgmw"], slots=10_000)[0].settled
