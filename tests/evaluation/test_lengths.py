import networkx as nx
import pytest

from benchmarks import calibration
from benchmarks.meshes import community_mesh
from mgmw_gym import InputError, ModelWarning, Network, Scenario, compare, load_scenario, simulate, theory, traffic
from mgmw_gym.evaluation.comparison.calibration import stretch_in_correlation_times
from mgmw_gym.evaluation.comparison.cases import Case, Subject
from mgmw_gym.evaluation.comparison.run_lengths import SECONDS, Planner
from mgmw_gym.evaluation.reporting.report import report_of
from mgmw_gym.schedulers import MGMW, BiasedMaxWeight, MaxWeight, PowerMaxWeight
from mgmw_gym.simulation.proven import is_proven_stable


def first_round(network):
    scenario = Scenario(network, traffic.Poisson(0.01 * network.capacities))
    cases = [Case(kind.__name__, 0.5, Subject(scenario, kind(network)), 5, 0, None) for kind in (MGMW, MaxWeight)]
    return Planner(cases, None, SECONDS).next_previews()


def test_a_small_scenario_gets_the_longest_runs_and_runs_from_long_queues():
    assert {each[1:] for each in first_round(load_scenario("star").network)} == {(200_000, 4)}


@pytest.mark.parametrize(("links", "starts"), [(200, 4), (3000, 0)])
def test_a_mesh_is_planned_within_the_time(links, starts):
    greedy, exact = first_round(Network.from_graph(community_mesh(links, [40]), capacity=1, multiuser=0.75))
    assert greedy[1:] == exact[1:]
    assert exact.starts == starts
    assert sum(it.case.seconds_per_slot * it.slots * (2 + it.starts) for it in (greedy, exact)) <= SECONDS


@pytest.mark.long
def test_a_slow_scheduler_runs_alone_for_fewer_slots():
    with pytest.warns(ModelWarning, match="may take minutes"):
        greedy, exact = first_round(Network.from_conflict_graph(nx.gnp_random_graph(300, 0.05, seed=1)))
    assert exact.slots < 1_000 < 50_000 <= greedy.slots


@pytest.mark.long
@pytest.mark.parametrize("exact_method", ["branching"], indirect=True)
def test_a_verdict_that_runs_out_of_steps_is_undecided(exact_method):
    scenario = load_scenario("five-edge", 0.5)
    subjects = (Subject(scenario, MaxWeight(scenario.network), most_steps=steps) for steps in (1e12, 1e3))
    full, cut = (subject.measure(10_000, 0, starts=1) for subject in subjects)
    assert (full["stability"], cut["stability"]) == ("stable", "undecided")
    assert full["mean_backlog"] == cut["mean_backlog"]


def test_the_length_of_a_stretch_follows_from_the_correlation():
    """For stretches of one correlation time it is (1 − 1/e)² ÷ (2/e)."""
    assert stretch_in_correlation_times(0.543081) == pytest.approx(1, rel=1e-3)


def test_an_unstable_row_stops_early_and_the_others_get_a_narrow_ratio():
    mgmw, gmm, exact = compare(load_scenario("path", 0.95), ["mgmw", "gmm", "max-weight"], seconds=3)
    assert (mgmw.stability, gmm.settled, gmm.ratio_settled, gmm.needed_seconds) == ("unstable", True, True, None)
    assert mgmw.slots < gmm.slots == exact.slots
    assert gmm.ratio_interval[1] - gmm.ratio_interval[0] < 0.06 * gmm.ratio


def test_the_measured_runs_are_those_of_simulate_whatever_length_is_chosen():
    scenario = load_scenario("path", 0.8)
    (row,) = compare(scenario, ["gmm"], seconds=0.5, seeds=2, seed=7)
    runs = [simulate(scenario, MGMW(scenario.network.without_multiuser()), row.slots, seed) for seed in (7, 8)]
    assert row.warm_up == 0
    assert row.mean_backlog == pytest.approx(sum(run.mean_backlog for run in runs) / 2)


@pytest.mark.long
def test_a_row_that_the_budget_cuts_short_says_what_would_be_enough():
    scenario, truth = calibration.closed_form("one Poisson queue", 0.98)
    (short,) = compare(scenario, ["mgmw"], seconds=0.1)
    assert (short.settled, short.needed_slots > short.slots) == (False, True)
    assert any(f"give --seconds {short.needed_seconds:.0f}." in str(part) for part in report_of([short]))
    (long,) = compare(scenario, ["mgmw"], seconds=short.needed_seconds)
    assert (long.settled, long.needed_seconds, long.mean_backlog) == (True, None, pytest.approx(truth, rel=0.15))


def test_verdicts_that_the_budget_leaves_out_are_asked_for_in_seconds():
    rows = compare("path", ["mgmw", "max-weight"], loads=[0.5], seconds=0.02)
    assert (rows[0].stability, rows[0].settled, rows[0].needed_seconds) == ("undecided", True, 1)
    assert "--slots" not in str(report_of(rows))
    assert compare("path", ["mgmw", "max-weight"], loads=[0.5], seconds=1)[0].stability == "stable"


def test_a_budget_is_positive_and_does_not_go_with_slots():
    for settings, message in (({"seconds": 5, "slots": 100}, "one of the two"), ({"seconds": 0}, "seconds")):
        with pytest.raises(InputError, match=message):
            compare("path", ["mgmw"], **settings)


def test_a_theorem_gives_the_verdict_only_where_it_applies():
    class Mine(MaxWeight):
        pass

    def is_proven(scenario, kind, **settings):
        return is_proven_stable(kind(scenario.network, **settings), scenario, theory.time_sharing(scenario))

    path, flows = load_scenario("path", 0.999), load_scenario("multihop-line", 0.5)
    with pytest.warns(ModelWarning, match="Load 1"):
        full = load_scenario("path", 1)
    recorded = Scenario(path.network, traffic.Trace([[0.1] * 4]))
    assert all([is_proven(path, MaxWeight), is_proven(path, BiasedMaxWeight), is_proven(flows, PowerMaxWeight)])
    assert not any(is_proven(scenario, MaxWeight) for scenario in (full, recorded, load_scenario(path, buffer=5)))
    assert not any([is_proven(path, MGMW), is_proven(path, Mine), is_proven(path, BiasedMaxWeight, pick="greedy")])
    assert not is_proven(flows, PowerMaxWeight, alpha=0.5)
    assert [compare("path", ["max-weight"], **it)[0].proven_stable for it in ({"seconds": 0.1}, {"slots": 99})] == [
        1,
        0,
    ]
