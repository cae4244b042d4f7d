import io
import json
import queue
import sys
from pathlib import Path

import pytest

from mgmw_gym import load_scenario, scenario_names, theory
from mgmw_gym.cli import main, printing

AGENT = Path(__file__).parents[1] / "data" / "run-1"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(command, status=0):
        assert main(command.split()) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in command else out + err

    return run


def test_list_and_describe(run):
    assert [entry["name"] for entry in run("list --json")["scenarios"]] == list(scenario_names())
    assert "MGMW/FiveEdge-v1" in run("list")
    facts = run("describe star --load 0.5 --save star.toml --plot star.png --json")
    assert (facts["edges"], facts["multiuser_links"], facts["allocations"], facts["load"]) == (12, 6, 115, 0.5)
    assert load_scenario("star.toml") == load_scenario("star", 0.5)
    assert Path("star.png").exists()
    assert "exists" in run("describe paw --save star.toml", 2)


def test_graph_options_and_names_as_text(run):
    Path("a.csv").write_text("source,target,kind,tq\n[red]a,b\x1b,wifi,0.5\n[red]a,c,wifi,1\nc,c,wifi,1\nc,d,vpn,\n")
    text = run("describe a.csv --where kind=wifi --capacity tq --multiuser 0.75 --hops 2")
    assert all(part in text for part in ("edges: 2", "multiuser links: 1", "[red]a", "a.csv: Dropped 1 self-loop."))
    assert "\x1b" not in text


def test_compare(run):
    Path("mine.py").write_text("def idle(queues):\n    return 0 * queues\nprint('noise')\n")
    command = f"compare path --load 0.8 0.95 --slots 20000 --seeds 2 --scheduler mgmw mine:idle --agent {AGENT}"
    results = {(row["scheduler"], row["load"]): row for row in run(f"{command} --plot a.png --json")["results"]}
    assert len(results) == 6
    assert results["mgmw", 0.8]["mean_backlog"] == pytest.approx(3.6, rel=0.1)
    assert results["mgmw", 0.8]["throughput"] == pytest.approx(1.6, rel=0.02)
    assert [results[name, 0.95]["stability"] for name in ("agent", "mgmw", "mine:idle")] == [
        "stable",
        "unstable",
        "unstable",
    ]
    text = run("compare path --load 0.95 --slots 20000 --scheduler mgmw --shield")
    assert all(part in text for part in ("20,000 slots × 5 seeds", "grows 0.", "mgmw+shield: the shield acted in"))


@pytest.mark.long
def test_compare_reports_each_flow(run):
    text = run("compare geometric --flows 3 --fading on-off --load 0.5 --slots 2000 --seeds 1")
    assert "flow: delay / throughput" in text


@pytest.mark.long
def test_train(run):
    document = run("train path --load 0.8 --steps 1 --algo dqn --out agent --slots 1000 --seeds 1 --json")
    assert [row["scheduler"] for row in document["results"]] == [
        "agent",
        "mgmw",
        "gmm",
        "max-weight",
        "backlog-greedy",
        "random",
        "tuned-max-weight",
        "biased-max-weight",
    ]
    assert "--resume" in run("train path --out agent", 2)


def test_train_evolves_by_default_and_needs_no_torch(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    run("train paw --steps 1 --out agent --slots 500 --seeds 1")
    run("train paw --steps 2 --resume --out agent --slots 500 --seeds 1")
    assert json.loads(Path("agent/run.json").read_text())["settings"]["algo"] == "evolution"
    assert "agent" in run("compare five-edge --agent agent --scheduler mgmw --slots 500 --seeds 1")


def test_analyze(run):
    document = run("analyze path --adversary bad.toml --plot slice.png --edges 2 3 --json")
    assert (document["lower"], document["upper"], document["gmm"]["upper"]) == pytest.approx((6 / 7, 6 / 7, 1))
    assert document["upper_witness"]["subset"] == [[1], [4], [2, 3]]
    assert theory.load(load_scenario("bad.toml")) == pytest.approx(0.874, abs=1e-3)
    assert "No adversary of Theorem 2 exists" in run("analyze five-edge --adversary none.toml")
    assert "No guarantee" in run("analyze uplink --seconds 0.2")


@pytest.mark.long
def test_efficiency(run):
    command = "efficiency square --scheduler gmm --slots 10000 --save broken --plot a.png --out rows.csv"
    common, own = run(f"{command} --json")["results"]
    assert (own["scheduler"], own["high"]) == ("gmm (own region)", 1)
    assert theory.load(load_scenario(common["file"])) == pytest.approx(common["high"])
    assert "evidence, not proof" in run(command)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compar star", "Did you mean compare?"),
        ("compare star --slot 5", "Did you mean --slots?"),
        ("compare stra", "Did you mean 'star'?"),
        ("compare star --load nan", "not nan"),
        ("compare star --seeds 0", "seeds"),
        ("compare star --where type", "KEY=VALUE"),
        ("compare star --plot nowhere/a.png", "nowhere"),
        ("compare star --agent nowhere", "not a run folder"),
        (f"compare star --agent {AGENT}", "does not fit"),
        ("compare star --load 5", "out of reach"),
        ("describe nothing.json", "no such file"),
        ("analyze fading-pair", "does not cover fading"),
        ("train star", "--out"),
    ],
)
def test_a_mistake_gets_one_line(command, message, run):
    error = run(command, 2)
    assert (error.startswith("error: "), error.count("\n"), message in error) == (True, 1, True)


def test_a_missing_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert 'pip install ".[train]"' in run("train star --algo ppo --out agent", 2)
    assert not Path("agent").exists()


@pytest.mark.long
def test_a_load_replaces_one_that_is_out_of_reach(run):
    Path("a.toml").write_text(
        'format = 1\nnetwork.edges = [{ name = 1, capacity = 1 }]\ntraffic = { kind = "on-off", burst = 5 }'
    )
    assert "out of reach" in run("compare a.toml", 2)
    assert run("compare a.toml --load 0.5 --slots 100 --json")["results"][0]["load"] == 0.5


@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_output_is_utf_8_unless_it_goes_to_a_terminal(encoding, is_terminal, tmp_path, monkeypatch):
    (tmp_path / "Łódź.csv").write_text("source,target\nŁ,東\n東,ö\n", encoding="utf-8")
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, stream := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
        stream.isatty = lambda: is_terminal
    for command in ("analyze paw", "compare paw --slots 5000", f"describe {tmp_path}/Łódź.csv"):
        assert main(command.split()) == 0
    out, err = (it.buffer.getvalue().decode(encoding if is_terminal else "utf-8") for it in (sys.stdout, sys.stderr))
    letter = "\\u0141" if is_terminal else "Ł"
    assert "0.588624" in out and letter in out and letter in err
    assert is_terminal or ("σ^U" in out and "s/slot" in out)


def test_only_the_guarantee_is_called_proven(run):
    (line,) = [line for line in run("analyze path").splitlines() if "proven" in line and "MGMW" in line]
    assert "proven stable below load 0.6. Some traffic defeats it just above 0.857143." in line
    assert run("analyze path --json")["guarantee"] == pytest.approx(0.6)


@pytest.mark.long
def test_describe_leaves_out_what_it_cannot_afford(run):
    Path("hub.csv").write_text("source,target,arrival_rate\n" + "".join(f"n{it},hub,0.003\n" for it in range(200)))
    facts = run("describe hub.csv --multiuser 0.75 --json")
    assert (facts["allocations"], facts["load"]) == (None, pytest.approx(0.4))
    assert "load: left out" in run("describe hub.csv --multiuser 0.75 --fading on-off")


def test_progress_shows_before_the_first_result(monkeypatch):
    class Watcher(io.StringIO):
        def write(self, text):
            lines.put(text)

    lines = queue.SimpleQueue()
    monkeypatch.setattr(sys, "stderr", Watcher())
    monkeypatch.setattr(printing, "_FIRST_PAUSE", 0.01)
    with printing.progress_bar("comparing"):
        assert lines.get(timeout=60).startswith("comparing: 0% after")
