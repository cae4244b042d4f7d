"""No output replaces a file of the user's or one with results, also when commands run at the same time."""

import functools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from mgmw_gym import InputError, Scenario, compare, learning, load_scenario, traffic
from mgmw_gym._support import files
from mgmw_gym._support.compile import kernel_cache
from mgmw_gym.cli import main
from mgmw_gym.evaluation import Task, open_executor, sweep

QUICK = ["--scheduler", "mgmw", "--slots", "50", "--seeds", "2"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_left_alone(name, *command):
    before = Path(name).read_bytes()
    assert main(list(command)) == 2
    assert Path(name).read_bytes() == before


def test_no_output_replaces_the_network_or_a_sweep():
    Path("m.csv").write_text("source,target\na,b\nb,c\n")
    Path("link.csv").symlink_to("m.csv")
    assert main(["compare", "m.csv", *QUICK, "--out", "runs.csv"]) == 0
    for flag, name in (("--table", "m.csv"), ("--out", "m.csv"), ("--table", "link.csv"), ("--table", "runs.csv")):
        assert_left_alone(name, "compare", "m.csv", *QUICK, flag, name)
    assert main(["compare", "m.csv", *QUICK, "--out", "new.csv", "--table", "./new.csv"]) == 2


@pytest.mark.parametrize("name", ["t.csv", "t.md", "t.tex"])
def test_a_table_is_renewed_until_the_user_adds_to_it(name):
    texts = set()
    for load in ("0.5", "0.6"):
        assert main(["compare", "path", *QUICK, "--load", load, "--table", name]) == 0
        texts.add(text := Path(name).read_text(encoding="utf-8"))
    assert len(texts) == 2
    edits = [text.replace("\n", ",mine\n")] if name == "t.csv" else [f"{text}Mine", f"Mine\n{text}"]
    for edited in edits:
        Path(name).write_text(edited, encoding="utf-8")
        assert_left_alone(name, "compare", "path", *QUICK, "--table", name)


@pytest.mark.parametrize("name", ["p.png", "p.pdf", "p.svg", "p.jpg"])
def test_only_our_own_picture_is_renewed(name):
    assert main(["describe", "path", "--plot", name]) == main(["describe", "paw", "--plot", name]) == 0
    Figure().savefig(name)
    assert_left_alone(name, "describe", "path", "--plot", name)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.jsonl", '{"note": "mine"}'),
        ("n.jsonl", '{"note": "cut'),
        ("n.jsonl", '{"id": "t1", "format": 1}\n{"note": "mine"}'),
        ("n.jsonl", '{"id": "t1", "format": 1}\nmy note'),
        ("n.csv", "scenario,notes"),
    ],
)
def test_a_last_line_that_is_not_ours_is_not_cut_off(name, text):
    Path(name).write_text(text)
    assert_left_alone(name, "compare", "path", *QUICK, "--out", name)


@pytest.mark.long
def test_saved_traffic_never_replaces_other_traffic():
    command = ["efficiency", "path", "--scheduler", "mgmw", "--slots", "5000", "--save", "."]
    Path("path-mgmw.toml").write_text("mine")
    assert main(command) == main(command) == 0
    assert sorted(path.name for path in Path().iterdir()) == ["path-mgmw-2.toml", "path-mgmw.toml"]
    assert Path("path-mgmw.toml").read_text() == "mine"


def write_rows(out, writer):
    for load in (0.3, 0.4, 0.5):
        compare("path", {f"writer {writer}": "mgmw", "max-weight": "max-weight"}, loads=[load], slots=9, out=out)


@pytest.mark.long
@pytest.mark.parametrize("name", ["runs.csv", "runs.jsonl"])
def test_processes_that_share_a_result_file_lose_and_repeat_no_row(name, tmp_path):
    with open_executor(3) as pool:
        list(pool.map(functools.partial(write_rows, tmp_path / name), range(3)))
    rows = pd.read_csv(name) if name.endswith("csv") else pd.read_json(name, lines=True)
    assert len(rows) == rows.id.nunique() == (3 + 1) * 3 * 5
    assert rows.in_table.all()


def test_sweeps_that_start_together_on_a_new_file():
    both = threading.Barrier(2)

    def run(name):
        sweep([Task({"name": name}, lambda: {"place": both.wait(60)})], out="runs.csv")

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(run, "ab"))
    assert sorted(pd.read_csv("runs.csv").name) == ["a", "b"]


@pytest.mark.parametrize("settings", [{}, {"overwrite": True}, {"resume": True}])
def test_a_folder_takes_one_training_at_a_time(settings):
    scenario, refusals = load_scenario("path", 0.5), []

    def second_training(done, total):
        with pytest.raises(InputError, match="Another training") as refusal:
            learning.train(scenario, "run", steps=2_000, **settings)
        refusals.append(refusal)

    learning.train(scenario, "run", steps=2_000, seed=1, progress=second_training)
    assert refusals
    assert learning.load_run("run").settings.seed == 1


def test_the_cache_removes_only_what_it_wrote(tmp_path, monkeypatch):
    digest, ours = "a" * 24, tmp_path / "mgmw-gym"
    stale, shared = (ours / f"kernels-{letter * 8}-{digest}" for letter in "bc")
    kept = [tmp_path / "kernels-mine" / "a.txt", ours / "kernels-mine" / "source.txt", shared / "notes.txt"]
    for path in [*kept, *(folder / name for folder in (stale, shared) for name in ("source.txt", f"{digest}.pickle"))]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(digest)
        os.utime(path.parent, (0, 0))
    monkeypatch.setattr(kernel_cache.numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel_cache.cache_folder.__wrapped__().parent == ours
    assert all(path.exists() for path in kept)
    assert not stale.exists()


def test_a_run_opens_even_if_its_recording_is_over_the_limit_on_files(monkeypatch):
    scenario = Scenario(load_scenario("path").network, traffic.Trace([[0.123456789] * 4] * 900))
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    learning.train(scenario, "run", steps=1)
    assert learning.load_run("run").scenario == scenario
