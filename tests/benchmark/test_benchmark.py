"""Entering schedulers, and the command."""

import json
import sys
from pathlib import Path

import pytest
from stable_baselines3 import PPO

from mgmw_gym import InputError, learning, load_scenario, schedulers
from mgmw_gym.benchmark import plot_benchmark, run_benchmark, suite, tracks, write_benchmark
from mgmw_gym.benchmark.measuring import entrants_of
from mgmw_gym.cli import main

FIRST, SECOND = tracks()["graph"]
MINE = """
from mgmw_gym.schedulers import MGMW
def again(network):
    return MGMW(network)
def first_only(network):
    assert len(network.edges) == 40, "too large"
    return MGMW(network)
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("entered.py").write_text(MINE)

    def run(*arguments, status=0):
        assert main(["benchmark", *arguments]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in arguments else out + err

    yield run
    sys.modules.pop("entered", None)


def by_scheduler(rows, label):
    return [row for row in rows if row["scheduler"] == label]


def test_without_an_entry_it_shows_the_references(run):
    found = run("--json", "--table", "a.md", "--table", "a.tex", "--plot", "a.png")
    assert (found["suite"], found["entered"]) == ("core-v1", [])
    assert [row["score"] for row in by_scheduler(found["scores"], "tuned-max-weight")] == [1] * (len(tracks()) + 1)
    mgmw = {row["task"]: row for row in by_scheduler(found["results"], "mgmw")}
    assert (mgmw["star"]["stability"], mgmw["star"]["score"]) == ("unstable", 0)
    tuned = {row["task"]: row for row in by_scheduler(found["results"], "tuned-max-weight")}
    for task, cost in (("paw", "mean_backlog"), ("deadline-downlink", "dropped_share")):
        assert mgmw[task]["score"] == pytest.approx(tuned[task][cost] / mgmw[task][cost], 1e-5)
    overall = by_scheduler(found["scores"], "mgmw")[-1]
    assert overall["score"] == pytest.approx(sum(row["score"] for row in mgmw.values()) / len(mgmw))
    assert r"\toprule" in Path("a.tex").read_text()
    page = (Path(__file__).parents[2] / "baselines" / "LEADERBOARD.md").read_text(encoding="utf-8")
    assert Path("a.md").read_text(encoding="utf-8") in page
    run("--table", "a.md", "--table", "a.tex", "--plot", "a.png")  # these are ours to replace
    Path("a.md").write_text(page, encoding="utf-8")
    assert "left alone" in run("--table", "a.md", status=2)


def test_the_readmes_table_is_the_suites(run):
    run("--table", "a.md")
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    rows = [line for line in readme.partition("## Limits")[0].splitlines() if line.startswith("|")]
    assert len(rows) > 5
    assert set(rows) <= set(Path("a.md").read_text(encoding="utf-8").splitlines())


def test_a_users_row_equals_the_reference_and_resumes(run):
    command = "--scheduler", "entered:again", "--track", "graph", "--out", "runs.jsonl"
    found = run(*command, "--json")
    (mine,), (theirs,) = (by_scheduler(found["scores"], it) for it in ("entered:again", "mgmw"))
    assert [mine["score"], *mine["interval"]] == pytest.approx([theirs["score"], *theirs["interval"]], 1e-5)
    lines = Path("runs.jsonl").read_text().splitlines(keepends=True)
    assert len(lines) == 2 * suite.SEEDS  # no reference was run
    Path("runs.jsonl").write_text("".join(lines[:-3]) + lines[-3][:50])
    assert "Reused 13 of 16" in run(*command, "--resume")


def test_a_task_that_it_cannot_run_is_shown_and_leaves_no_mean(run):
    text = run("--scheduler", "entered:first_only", "--track", "graph")
    assert f"entered:first_only cannot run {SECOND}: AssertionError: too large" in text
    assert next(line for line in text.splitlines() if line.startswith("entered")).rstrip().endswith("1 of 2")


def test_training_seeds_and_labels_as_text(tmp_path):
    network, label = load_scenario(FIRST).network, r"$a_b|\c$"
    found = run_benchmark({label: {FIRST: ["mgmw", schedulers.RandomMaximal(network)]}, "gmm": {FIRST: "gmm"}}, "graph")
    rows = {(it.scheduler, it.task): it for it in found.results}
    assert rows[label, FIRST].costs[1] is None
    assert rows[label, FIRST].score == pytest.approx(rows["mgmw", FIRST].score / 2, 1e-5)
    assert (rows[label, SECOND].stability, found.entered) == ("not entered", (label, "gmm (yours)"))
    write_benchmark(found, tmp_path / "a.md")
    assert r"| \$a\_b\|\\c\$ |" in (tmp_path / "a.md").read_text(encoding="utf-8")
    plot_benchmark(found, tmp_path / "a.png")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Training found nothing")
def test_a_folder_has_an_agent_for_each_task_and_seed(tmp_path):
    for folder, task, seed in (("a/0", "switch", 0), ("a/1", "switch", 1), ("b", "lossy-pair", 0)):
        learning.train(task, tmp_path / folder, steps=1, seed=seed)

    def seeds(folder):
        found = run_benchmark({"mine": folder}, "optimum").results
        return [len(it.costs) for it in found if it.scheduler == "mine"]

    assert seeds(tmp_path) == [1, 0, 0, 2]
    assert seeds(tmp_path / "b") == [1] * 4
    learning.train("hexagon", tmp_path / "c", steps=1)
    with pytest.raises(InputError, match="c on hexagon"):
        seeds(tmp_path)


def test_a_model_is_entered_with_its_zero_action_and_only_where_it_fits():
    model = learning.as_scheduler(PPO("MlpPolicy", learning.SB3VecEnv("paw", 1, action="weights")))
    found = entrants_of([("mine", model)], [task for task in suite.suite_tasks() if task.track == "paper"])
    assert [(it.label, it.task.name) for it in found if it.schedulers] == [
        ("mine", "paw"),
        ("mine (zero action)", "paw"),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--track meshes", "Did you mean 'mesh'"),
        ("--scheduler max-wieght", "max-weight"),
        ("--scheduler missing:agent", "Cannot import"),
        ("--agent nowhere", "not a run folder"),
        ("--out runs.csv", ".jsonl"),
        ("--table a.csv", ".tex"),
        ("--resume", "--out"),
    ],
)
def test_mistakes(arguments, message, run):
    assert message in run(*arguments.split(), status=2)


@pytest.mark.parametrize("entries", [{"x": ["mgmw", "mgmw"], "x #2": "gmm"}, {"mgmw": "mgmw", "mgmw (yours)": "gmm"}])
def test_labels_that_would_share_their_runs_are_refused(entries):
    with pytest.raises(InputError, match="would both be named"):
        run_benchmark(entries, "optimum")


def test_mistakes_in_an_entry_are_named(run):
    Path("entered.py").write_text("def typo(network):\n    return netwrk\ndef forgot(network):\n    pass\n")
    assert "(entered.py, line 2)" in run("--scheduler", "entered:typo", "--track", "optimum", status=2)
    assert "Return a scheduler" in run("--scheduler", "entered:forgot", "--track", "optimum", status=2)
    assert "Give its track, optimum" in run("--track", "lossy-pair", status=2)
    assert "give --json" in run("--table", "a.json", status=2)
