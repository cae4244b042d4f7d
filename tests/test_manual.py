"""The code in the README, the docs, the examples and the baseline scripts."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from stable_baselines3 import PPO

from mgmw_gym import load_scenario, theory
from mgmw_gym.cli.parser import build_parser
from mgmw_gym.evaluation.efficiency import directions
from mgmw_gym.learning.trainers import imitation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "baselines/README.md", ROOT / "examples/README.md"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        monkeypatch.syspath_prepend((ROOT / script).parent)  # as Python does for a script
        runpy.run_path(str(ROOT / script), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(imitation, "_MAX_STATES", 300)
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps, *rest, **more: learn(model, min(steps, 1024), *rest, **more))
    monkeypatch.setattr(directions, "_RANDOM_DIRECTIONS", 1)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, title, code in re.findall(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', text, re.DOTALL):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "toml":
            Path("page.toml").write_text(code, encoding="utf-8")
            assert 0 < theory.load(load_scenario("page.toml")) < 1
    without_output = re.sub(r"```text\n.*?```", "", text, flags=re.DOTALL)
    for command in re.findall(r"^mgmw (.*)", without_output, re.MULTILINE):
        assert build_parser().parse_args(shlex.split(command, comments=True)).command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_to_files_lead_somewhere(page):
    """The site's builder checks those to pages, anchors and pictures."""
    for target in re.findall(r'(?:\]\(|src=")([^)"#:]+)[)"#]', page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("examples/evaluate_baselines.py", "max-weight on scenario at load 0.95: stable"),
        ("examples/benchmark_scheduler.py 5000", "MGMW: proven stable below 0.75, and defeated just above 0.75"),
        ("examples/node_rule.py", "node rule: 0."),
        ("examples/train_agent.py 50", "agent on path at load 0.9"),
        ("examples/fading.py", "blind on scenario at load 0.8: unstable"),
        ("examples/multihop.py", "load 0.80: stable"),
        ("examples/dynamic_routing.py", "Free routes carry"),
        ("examples/multiuser_group.py", "[1. 1. 1.]"),
        ("examples/multiagent.py", "node_d4 sets ((4,), (5,), (4, 5))"),
        ("baselines/ppo.py --steps 1 --slots 50", "ppo on star at load 0.9"),
        ("baselines/weights_ppo.py --steps 1 --copies 8 --slots 50", "weights-ppo (zero action) on five-edge"),
        ("baselines/graph_ppo.py --steps 1 --networks 3 --copies 2 --slots 50", "graph-ppo (zero action) on"),
        ("baselines/graph_imitation.py --steps 9 --networks 2 --slots 50", "imitation (zero action) on"),
        ("baselines/maskable_ppo.py --steps 1 --slots 50", "maskable-ppo on star at load 0.9"),
        ("baselines/dqn.py --steps 1 --slots 50", "dqn on star at load 0.9"),
        ("baselines/biased_max_weight.py --generations 1 --scenarios 16 --visits 12 --held-out 3", "generation 1: "),
        (
            "baselines/biased_max_weight.py --formula routing --generations 1 --scenarios 3 --visits 1 --held-out 3",
            "worst",
        ),
        ("baselines/held_out.py --scenarios 2", "| all | 2 |"),
        ("baselines/held_out.py --scenarios 3 --formula routing", "| routing | "),
        ("baselines/references.py --only optimum mgmw --tasks switch --out references.json", "Stored mgmw on switch."),
        ("baselines/shared_policy.py --generations 1 --networks 1 --slots 50", "generation 1: "),
    ],
)
def test_scripts(command, expected, run):
    assert expected in run(*command.split())


@pytest.fixture
def follow_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)

    def follow(extra_flags):
        runpy.run_path(str(ROOT / "docs" / "run_tutorial.py"))["follow"](extra_flags)
        del sys.modules["mine"]
        return "".join(capsys.readouterr())

    return follow


def test_the_tutorial_runs_and_writes_its_files(follow_tutorial, monkeypatch):
    for count in (
        "_SINGLE_LINK_DIRECTIONS",
        "_RANDOM_DIRECTIONS",
        "REFINED_DIRECTIONS",
        "_REFINING_STEPS",
        "_CHEAP_REFINING_STEPS",
    ):
        monkeypatch.setattr(directions, count, 1)
    short = "--slots 200 --seeds 1"
    flags = {"compare": short, "efficiency": "--slots 5000 --seeds 1", "train": f"{short} --steps 1"}
    assert "agent" in follow_tutorial(flags)
    assert all(Path(name).exists() for name in ("mesh.png", "ratio.png", "runs.csv", "table.tex", "backlog.pdf"))


@pytest.mark.long
def test_the_tutorial_prints_what_it_shows(follow_tutorial):
    """But for timings, a little play for other versions of the solvers, and the part that depends on torch."""
    number, printed = r"(\d+\.?\d*)", follow_tutorial({}).splitlines()
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8").partition("## 4.")[0]
    shown = re.findall(r"```text\n(.*?)```", page, re.DOTALL)

    def gist(line):
        words = re.sub(r" ± \S+", "", line).split()
        parts = re.split(number, " ".join(words[:-1] if re.search(r"stable .*\d$", line.strip()) else words))
        return parts[::2], list(map(float, parts[1::2]))

    for line in (line for block in shown for line in block.splitlines() if line.strip("─ ")):
        words, figures = gist(line)
        assert any(it[0] == words and it[1] == pytest.approx(figures, rel=0.03) for it in map(gist, printed)), line


@pytest.mark.long
def test_the_papers_page_is_what_the_script_prints(run):
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    rows = run("examples/reproduce_paper.py", "figures").splitlines()
    for printed, written in zip(rows, re.findall(r"^\|.*", page, re.MULTILINE), strict=True):
        found, expected = (re.split(r"(\d+\.?\d*)", row) for row in (printed, written))
        assert found[::2] == expected[::2]
        # The searches may end a little elsewhere under another version of the LP solver.
        assert list(map(float, found[1::2])) == pytest.approx(list(map(float, expected[1::2])), rel=0.02)
    assert {path.name for path in Path("figures").iterdir()} == {path.name for path in ROOT.glob("docs/images/paper/*")}


def test_the_reference_names_every_command_and_flag():
    page, pattern = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8"), r"--[a-z][a-z-]+"
    commands = build_parser()._subparsers._group_actions[0].choices
    flags = {flag for parser in commands.values() for flag in re.findall(pattern, parser.format_help())}
    assert set(re.findall(pattern, page)) == flags - {"--no-decibels"}
    assert all(f"`mgmw {command}`" in page for command in commands)
