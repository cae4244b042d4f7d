"""Compiling beside other processes, Ctrl-C, threads, workers, and the versions of libraries."""

import importlib.metadata
import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numba.core.event
import pytest

import mgmw_gym
from mgmw_gym import ModelWarning
from mgmw_gym._support import versions
from mgmw_gym._support.checks import require
from mgmw_gym._support.compile import kernel_cache
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.jit import Kernel
from mgmw_gym.evaluation import open_executor
from mgmw_gym.evaluation.running import executors

ROOT = Path(mgmw_gym.__file__).parents[1]

# Each process waits before it saves its version of one function, until the other is about to save another version.
RACE = """
import pathlib, sys, time
from mgmw_gym import Network, channels
from mgmw_gym._support.compile import kernel_cache

kind, save = sys.argv[1], kernel_cache.save

def save_together(key, compiled):
    if "rates.admit" in key:
        pathlib.Path(kind + ".ready").touch()
        while len(list(pathlib.Path().glob("*.ready"))) < 2:
            time.sleep(0.01)
    save(key, compiled)

kernel_cache.save = save_together if len(sys.argv) > 2 else None  # the second time, all must come from the cache
region = channels.GaussianMAC((1, 2), 1)
network = Network(region.capacities, multiuser={(0, 1): region if kind == "region" else (1.0, 1.0)})
print([network.is_feasible(rates) for rates in ([1, 1], [0.5, 1.5], [1, 1.5])])
"""


def start(folder, *arguments, cold=False, **settings):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | ({"NUMBA_CACHE_DIR": str(folder / "cache")} if cold else {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, text=True, **pipes, **settings)


@pytest.mark.long
def test_processes_that_compile_at_once_leave_a_sound_cache(tmp_path):
    expected = [("[True, True, False]\n", ""), ("[True, False, False]\n", "")]
    for racing in (["race"], []):
        both = [start(tmp_path, "-c", RACE, kind, *racing, cold=True) for kind in ("region", "fixed")]
        assert [process.communicate() for process in both] == expected
    assert len(list(tmp_path.glob("*.ready"))) == 2


@pytest.mark.long
def test_only_a_change_of_source_renews_the_cache_and_the_old_one_is_removed(tmp_path):
    shutil.copytree(ROOT / "mgmw_gym", tmp_path / "mgmw_gym", ignore=shutil.ignore_patterns("__pycache__"))
    code = "import mgmw_gym as it; print(it.channels.GaussianMAC((1, 2), 1).best_rates((2, 1)))"
    source = tmp_path / "mgmw_gym" / "_support" / "checks.py"  # it has no compiled code, but kernels read its constants

    def cached_after(edit):
        source.write_text(edit(source.read_text(encoding="utf-8")), encoding="utf-8")
        assert start(tmp_path, "-c", code, cold=True).communicate() == ("[1. 1.]\n", "")
        assert len(list((tmp_path / "cache" / "mgmw-gym").iterdir())) == 1
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.pickle")}

    first = cached_after(str)
    assert first
    assert cached_after(str) == first
    assert cached_after(lambda text: text + "ANOTHER = 1\n").keys().isdisjoint(first)


def test_a_damaged_file_in_the_cache_counts_as_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: tmp_path)
    kernel_cache.save("key", [1, 2])
    assert kernel_cache.load("key") == [1, 2]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:5])
    assert kernel_cache.load("key") is None


def test_only_kernels_are_cached():
    for path in (ROOT / "mgmw_gym").rglob("*.py"):
        assert "cache=" not in path.read_text(encoding="utf-8"), path


class _PressInFinaliser(numba.core.event.Listener):
    """Presses Ctrl-C where Python would print and drop the exception, as it does in LLVM's callbacks."""

    class Press:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def __init__(self, after):
        self.left = after

    def on_start(self, event):
        self.left -= 1
        if self.left == 0:
            self.Press()

    def on_end(self, event):
        pass


@pytest.mark.parametrize(("event", "after"), [("numba:llvm_lock", 1), ("numba:llvm_lock", 12), ("numba:run_pass", 5)])
@pytest.mark.parametrize(
    "compile_and_run", [lambda function: Kernel(function)(2), lambda function: Call(function, 2)()]
)
def test_ctrl_c_while_compiling_is_not_lost(ctrl_c, compile_and_run, event, after):
    def double(number):
        return 2 * number

    with numba.core.event.install_listener(event, _PressInFinaliser(after)), pytest.raises(KeyboardInterrupt):
        compile_and_run(double)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert compile_and_run(double) == 4


@pytest.mark.long
def test_a_thread_that_outlives_the_main_one(tmp_path):
    code = """
import threading, gymnasium, mgmw_gym
def work():
    threading.main_thread().join()
    envs = gymnasium.make_vec("MGMW/FiveEdge-v1", 64, load=0.5, threads=2)
    envs.reset(seed=0), envs.step([0] * 64)
    print(round(mgmw_gym.theory.load(mgmw_gym.load_scenario("geometric", 0.7)), 6))
threading.Thread(target=work).start()
"""
    assert start(tmp_path, "-c", code).communicate() == ("0.7\n", "")


@pytest.mark.long
@pytest.mark.parametrize("executor", ["open_executor(2)", "ProcessPoolExecutor(2, get_context('spawn'))"])
def test_a_script_without_a_main_guard_is_told_so(tmp_path, executor):
    (tmp_path / "script.py").write_text(f"""
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from mgmw_gym.evaluation import Task, open_executor, sweep
with {executor} as executor:
    sweep([Task({{}}, dict)], executor)
""")
    said = [line for line in start(tmp_path, "script.py").communicate()[1].splitlines() if "WorkerLostError:" in line]
    assert 'if __name__ == "__main__":' in said[-1]
    assert ("memory" in said[-1]) == ("open" not in executor)


def test_windows_gets_the_jobs_that_it_can_run(monkeypatch):
    asked, pool = [], executors._Pool
    monkeypatch.setattr(executors, "sys", type("Windows", (), {"platform": "win32"}))
    monkeypatch.setattr(executors, "_Pool", lambda jobs, *rest: asked.append(jobs) or pool(1, *rest))
    with pytest.warns(ModelWarning, match="at most 61"), open_executor(64):
        assert asked == [61]


def test_the_declared_versions_are_the_tested_ones():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {*project["dependencies"], *project["optional-dependencies"]["train"]}
    assert set(map(versions.requirement, versions.TESTED)) <= declared


@pytest.mark.parametrize("version", ["2.6.0", "2.10.0a1", "3.0"])
def test_an_untested_version_fails_clearly(monkeypatch, version):
    monkeypatch.setattr(importlib.metadata, "version", lambda library: version)
    with pytest.raises(ImportError, match=f'release {version}. Run: pip install "stable-baselines3>=2.7,<2.10"'):
        require("stable_baselines3", "train")
    monkeypatch.setenv("MGMW_ALLOW_UNTESTED", "1")
    versions.check_versions("stable-baselines3")


def test_an_untested_numba_fails_on_import(tmp_path):
    code = "import importlib.metadata as it; it.version = lambda library: '0.99.0'; import mgmw_gym"
    assert "private parts of numba" in start(tmp_path, "-c", code).communicate()[1]
