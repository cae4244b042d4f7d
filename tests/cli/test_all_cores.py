import json
import os
import subprocess
import sys

import pytest

from mgmw_gym._support import threads

MINE = """
import os, threading, time, warnings

def talks(network):
    def decide(queues):
        if not hasattr(talks, "has_run"):
            talks.has_run = True
            print("process", os.getpid())
            warnings.warn("my own warning")
        return 0 * queues

    time.sleep(2.1)  # so that the command goes on to use workers
    return decide

class Locked:
    def __init__(self, network):
        self.lock = threading.Lock()

    def reset(self):
        pass

    def __call__(self, queues):
        return 0 * queues
"""


@pytest.mark.long
@pytest.mark.skipif(threads.cores() < 2, reason="needs two cores")
def test_the_command_uses_workers_unasked_and_nothing_else_changes(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    command = [sys.executable, "-m", "mgmw_gym", "compare", "path", "--slots", "300", "--json", "--scheduler"]
    found = {}
    for flags in ((), ("--jobs", "1")):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([*command, "mine:talks", "mine:Locked", "gmm", *flags], cwd=tmp_path, **pipes) as process:
            out, err = process.communicate()
        assert "warning: my own warning" in err
        assert (f"process {process.pid}" in err) == bool(flags)
        found[flags] = [row | {"decision_seconds": 0} for row in json.loads(out)["results"]]
    assert found[()] == found["--jobs", "1"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such quotas")
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64))
    monkeypatch.setattr(threads, "_QUOTA_FILE", tmp_path / "cpu.max")
    for text, expected in (("250000 100000\n", 3), ("max 100000\n", 64)):
        (tmp_path / "cpu.max").write_text(text)
        assert threads.cores() == expected
