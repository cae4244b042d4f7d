"""What is tuned or trained on a recording is measured on a part that it has not seen."""

import dataclasses
import json

import numpy as np
import pytest

from mgmw_gym import (
    InputError,
    ModelWarning,
    Scenario,
    compare,
    fading,
    learning,
    load_scenario,
    simulate,
    theory,
    traffic,
)
from mgmw_gym.evaluation import split_recordings
from mgmw_gym.evaluation.reporting.report import report_of
from mgmw_gym.schedulers import MaxWeight, Shield

NETWORK = load_scenario("path").network


def rows_of(seed, slots=70):
    return (np.random.default_rng(seed).random((slots, 4)) < 0.35).astype(float)


def recorded(*seeds, what="arrivals"):
    """A scenario whose recording has a part for each seed."""
    rows = np.vstack([rows_of(seed) for seed in seeds])
    if what == "arrivals":
        return Scenario(NETWORK, traffic.Trace(rows))
    return Scenario(NETWORK, traffic.Bernoulli([0.3] * 4), fading=fading.Trace(0.7 + rows))


@pytest.mark.parametrize("what", ["arrivals", "channels"])
def test_tuning_sees_the_first_third_and_the_table_the_last(what):
    def table(*seeds, **settings):
        return compare(recorded(*seeds, what=what), ["max-weight", "tuned-max-weight"], slots=7_000, **settings)

    plain, tuned = table(0, 1, 2)
    assert (plain.recording, tuned.recording) == ("held out", "held out")
    assert tuned.member == table(0, 3, 4)[1].member
    last = recorded(2, what=what)
    assert plain.load == pytest.approx(theory.load(last))
    assert plain.mean_backlog == compare(last, ["max-weight"], slots=7_000)[0].mean_backlog
    assert table(0, 1, 2, loads=[0.6])[0].load == 0.6
    whole = table(0, 1, 2, hold_out=False)
    assert [row.recording for row in whole] == ["whole", "seen"]
    assert "Tuned or trained on the very recording that is played, and so flattered: tuned-max-weight." in report_of(
        whole
    )


def test_without_tuning_the_whole_recording_is_played():
    scenario = recorded(0, 1, 2)
    (row,) = compare(scenario, ["max-weight"], slots=210)
    assert row.mean_backlog == pytest.approx(simulate(scenario, MaxWeight(NETWORK), 210).mean_backlog)


@pytest.mark.parametrize(
    "settings",
    [{}, pytest.param({"algo": "ppo", "copies": 8, "rollout": 32, "imitation": 5}, marks=pytest.mark.long)],
)
def test_training_never_sees_the_last_third(settings, tmp_path):
    for name, seeds in {"a": (0, 1, 2), "b": (0, 1, 3), "c": (0, 4, 2)}.items():
        agent = learning.train(recorded(*seeds), tmp_path / name, steps=2_000, **settings)
    a, b, c = (learning.load_run(tmp_path / name) for name in "abc")
    np.testing.assert_array_equal(a.arrays["agent.0.weights"], b.arrays["agent.0.weights"])
    assert a.curve[:, 2].tolist() == b.curve[:, 2].tolist() != c.curve[:, 2].tolist()
    assert c.scenario == recorded(0, 4, 2)

    def recording(scheduler, scenario):
        return compare(scenario, {"agent": scheduler}, slots=210, seeds=1)[0].recording

    assert recording(Shield(agent), theory.at_load(c.scenario, 0.5)) == "held out"
    assert recording(agent, a.scenario) == "whole"
    manifest = json.loads((tmp_path / "c" / "run.json").read_text())
    del manifest["settings"]["hold_out"]  # as in a run that was trained on the whole
    (tmp_path / "c" / "run.json").write_text(json.dumps(manifest))
    assert recording(learning.load_agent(tmp_path / "c"), c.scenario) == "seen"


def test_a_third_that_would_overload_the_network_gets_the_load_of_the_whole():
    scenario = Scenario(NETWORK, traffic.Trace(np.vstack([0.2 * rows_of(0), rows_of(1), 2 * rows_of(2)])))
    training, _, test = split_recordings(scenario)
    assert training.traffic == traffic.Trace(0.2 * rows_of(0))
    assert theory.load(test) == pytest.approx(theory.load(scenario))


@pytest.mark.parametrize("rows", [rows_of(0, 12), np.vstack([rows_of(0), 0 * rows_of(0)])])
def test_what_cannot_be_split_is_played_whole_and_the_table_says_so(rows):
    scenario = dataclasses.replace(recorded(0), traffic=traffic.Trace(rows))
    with pytest.raises(InputError, match="no recording of 60|No packet arrives"):
        split_recordings(scenario)
    assert compare(scenario, ["tuned-max-weight"], slots=420)[0].recording == "seen"


def test_a_quiet_last_third_does_not_hide_an_overload():
    scenario = Scenario(NETWORK, traffic.Trace(np.vstack([3 * rows_of(0), 3 * rows_of(1), 0.4 * rows_of(2)])))
    assert theory.load(scenario) > 1 > theory.load(Scenario(NETWORK, traffic.Trace(0.4 * rows_of(2))))
    with pytest.warns(ModelWarning, match="not inside the stability region"):
        rows = compare(scenario, ["max-weight", "tuned-max-weight"], slots=7_000, seeds=2)
    assert [(row.stability, row.load) for row in rows] == [("unstable", pytest.approx(theory.load(scenario)))] * 2
