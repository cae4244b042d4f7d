import dataclasses
import functools
import os
import shutil
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

from mgmw_gym import InputError, compare, load_scenario
from mgmw_gym.evaluation import Task, measure_efficiency, open_executor, sweep
from mgmw_gym.evaluation.running.sweeps import Job, interleave

SETTINGS = {
    "scenario": ["path", "paw"],
    "schedulers": ["mgmw", "random"],
    "loads": [0.5, 0.95],
    "slots": 5_000,
    "seeds": 3,
}


@dataclasses.dataclass
class Constant:
    rates: list

    def answer(self, queues):
        return self.rates


def untimed(rows):
    return [dataclasses.replace(row, decision_seconds=0) for row in rows]


@pytest.fixture(scope="module")
def serial():
    return untimed(compare(**SETTINGS))


@pytest.mark.long
def test_every_executor_gives_the_same_results(serial):
    with open_executor(jobs=2) as processes, ThreadPoolExecutor(3) as threads:
        for executor in (processes, threads):
            assert untimed(compare(**SETTINGS, executor=executor)) == serial
        assert measure_efficiency("square", ["mgmw"], slots=5_000, executor=processes) == measure_efficiency(
            "square", ["mgmw"], slots=5_000
        )


def test_a_scheduler_with_memory_starts_each_run_afresh():
    rows, rng = load_scenario("paw").network.allocations(), np.random.default_rng(0)
    run = functools.partial(compare, "paw", {"mine": lambda queues: rng.choice(rows)}, slots=200)
    with ThreadPoolExecutor(2) as threads:
        assert untimed(run()) == untimed(run(executor=threads))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")  # Dask's own, as its worker dies
def test_dask_survives_a_killed_worker(serial):
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
        ) as cluster,
        open_executor(dask=cluster.scheduler_address) as executor,
    ):
        victim, killed_at = next(iter(cluster.workers.values())).pid, []

        def kill_once(done, total):
            if not killed_at:
                os.kill(victim, signal.SIGKILL)
                killed_at.append(done)

        assert untimed(compare(**SETTINGS, executor=executor, progress=kill_once)) == serial
        assert killed_at == [1]


@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl"])
def test_a_killed_sweep_goes_on_where_it_stopped(name, serial, tmp_path):
    def interrupt(done, total):
        if done == 7:
            raise KeyboardInterrupt

    path, done = tmp_path / name, []
    with pytest.raises(KeyboardInterrupt):
        compare(**SETTINGS, out=path, progress=interrupt)
    os.truncate(path, path.stat().st_size - 20)
    assert untimed(compare(**SETTINGS, out=path, progress=lambda count, total: done.append(count))) == serial
    assert done == list(range(7, 25))
    frame = pd.read_csv(path) if name.endswith("csv") else pd.read_json(path, lines=True)
    assert len(frame) == 24
    assert frame.query(
        "scenario == 'path' and scheduler == 'mgmw' and load == 0.5"
    ).mean_backlog.mean() == pytest.approx(serial[0].mean_backlog)


def test_rows_are_not_reused_for_other_inputs(tmp_path):
    scenario, path = load_scenario("paw"), tmp_path / "rows.csv"
    for case, scheduler in (
        (scenario, "mgmw"),
        (scenario, "gmm"),
        (dataclasses.replace(scenario, initial_queues=[50] * 4), "gmm"),
        (scenario, lambda queues: 0 * queues),
        (scenario, lambda queues: [10, 0, 0, 0]),
        *((scenario, functools.partial(it)) for it in (lambda queues: [0, 10, 0, 0], lambda queues: [0, 0, 10, 0])),
        *((scenario, Constant(rates).answer) for rates in ([0, 0, 0, 10], [10, 0, 10, 0])),
    ):
        run = functools.partial(compare, case, {"mine": scheduler}, slots=100, seeds=1)
        assert untimed(run(out=path)) == untimed(run())


def test_names_stay_text_in_csv(tmp_path):
    tasks = [Task({"scenario": name}, lambda: {"value": [1, None]}) for name in ("=1+1", "007", 'a,"b"\nc')]
    assert sweep(tasks, out=tmp_path / "a.csv") == sweep(tasks, out=tmp_path / "a.csv") == sweep(tasks)
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("'=1+1,")


@pytest.mark.parametrize(("name", "text"), [("a.csv", "x,y\n1,2"), ("a.csv", "notes"), ("a.jsonl", '{"x": 1}\n')])
def test_other_files_are_left_alone(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="left alone"):
        compare("paw", slots=10, out=tmp_path / name)
    assert (tmp_path / name).read_text() == text


@pytest.mark.parametrize("name", ["results-1.csv", "results-1.jsonl"])
def test_format_1_keeps_opening(name, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "data" / name, tmp_path)
    rows = sweep([Task({"scenario": "kept", "seed": 0}, None)], out=tmp_path / name)
    assert rows == [{"scenario": "kept", "seed": 0, "mean_backlog": 1.5, "stability": "stable", "flow_delays": None}]


TRICKY = ["1.10", "007", "1e5", "true", "False", "null", "NA", "nan", "", " x", "[1]", '"q"', "'", "a\nb", "-", "plain"]


@pytest.mark.parametrize("index", [False, True])
def test_a_csv_survives_pandas(index, tmp_path):
    path, values = tmp_path / "a.csv", [*TRICKY, None]
    rows = [{"text": text, "flag": bool(place % 2), "share": place / 4} for place, text in enumerate(values)]
    tasks = [Task({"scenario": "s", "seed": seed}, row.copy) for seed, row in enumerate(rows)]
    sweep(tasks[:-2], out=path)
    path.write_text(pd.read_csv(path).to_csv(index=index, na_rep="NaN" * index).rstrip())
    stored = [task._replace(run=None) for task in tasks]
    assert sweep(stored[:-2] + tasks[-2:], out=path) == sweep(stored, out=path) == sweep(tasks)


def test_a_comparison_of_format_1_keeps_its_rows_and_gets_new_ones(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "data" / "comparison-1.csv", tmp_path))
    before, run = pd.read_csv(path), functools.partial(compare, "paw", ["mgmw"], slots=5_000, seeds=2)
    assert untimed(run(out=path)) == untimed(run(out=path)) == untimed(run())
    after = pd.read_csv(path)
    pd.testing.assert_frame_equal(after[:2][before.columns], before)
    assert after.method.isna().tolist() == [True, True, False, False]


def test_rows_of_method_2_are_kept_and_measured_again(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "data" / "comparison-1-method-2.csv", tmp_path))
    before = pd.read_csv(path)
    compare(load_scenario("paw", 0.5, buffer=30), ["mgmw"], slots=5_000, seeds=2, out=path)
    after = pd.read_csv(path)
    pd.testing.assert_frame_equal(after[:2][before.columns], before)
    assert after.method.tolist() == [2, 2, 4, 4]
    assert after.mean_backlog[2:].tolist() == pytest.approx(before.mean_backlog.tolist(), rel=1e-14)


@pytest.mark.filterwarnings("ignore")  # Dask's own
def test_a_task_that_kills_its_workers_gets_a_plain_error():
    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(scheduler_kwargs={"allowed_failures": 0}, **settings) as cluster,
        open_executor(dask=cluster.scheduler_address) as executor,
        pytest.raises(OSError, match="worker or its cluster died"),
    ):
        sweep([Task({}, functools.partial(os._exit, 1))], executor)


def test_a_lost_column_is_named(tmp_path):
    run = functools.partial(compare, "paw", ["mgmw"], slots=100, out=tmp_path / "a.csv")
    run()
    pd.read_csv(tmp_path / "a.csv").astype({"format": float}).drop(columns="throughput").to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="lost its column 'throughput'"):
        run()


def test_an_error_that_cannot_be_pickled_still_shows_its_message():
    class OwnError(Exception):
        pass

    def fail():
        raise OwnError("queue 151")

    with ThreadPoolExecutor(1) as threads, pytest.raises(RuntimeError, match="OwnError: queue 151"):
        sweep([Task({}, fail)], threads)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")  # Dask's own
def test_a_cluster_gets_as_many_jobs_as_it_has_threads(tmp_path):
    count = 2 * os.cpu_count() + 12

    def wait_for_all():
        tempfile.mkstemp(dir=tmp_path)
        for _ in range(600):
            if len(list(tmp_path.iterdir())) == count:
                return
            time.sleep(0.05)
        raise TimeoutError("Not all jobs ran at once.")

    def procedure():
        return (yield [Job(wait_for_all)])

    settings = {"n_workers": 1, "threads_per_worker": count, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, open_executor(dask=cluster.scheduler_address) as executor:
        assert len(list(interleave({index: procedure() for index in range(count)}, executor))) == count


def test_each_worker_gives_torch_one_thread(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with open_executor(jobs=2) as executor:
        (row,) = sweep([Task({}, lambda: {"threads": __import__("torch").get_num_threads()})], executor)
    assert row["threads"] == 1
