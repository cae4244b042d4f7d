"""Input past a limit, or a word in place of True or False, is refused at once and for the right reason."""

import gymnasium as gym
import numpy as np
import pytest

from mgmw_gym import InputError, Network, assess_stability, compare, learning, load_scenario, simulate, theory
from mgmw_gym.cli import main
from mgmw_gym.envs import SchedulerPolicy
from mgmw_gym.evaluation import measure_efficiency, open_executor
from mgmw_gym.schedulers import MGMW, EarliestDeadline, LocalSearch, MaxWeight, OldestFirst, make_scheduler

PATH = load_scenario("path", 0.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate(PATH, MGMW(PATH.network), 10**30),
        lambda: assess_stability(PATH, MGMW(PATH.network), starts=10**9),
        lambda: compare(PATH, seeds=10**9),
        lambda: measure_efficiency(PATH, seeds=10**9),
        lambda: measure_efficiency(PATH, slots=10**15),
        lambda: gym.make_vec("MGMW/Path-v0", 10**9),
        lambda: gym.make_vec("MGMW/ErdosRenyi-v0", 10**6, size=300, degree=1),
        lambda: gym.make_vec("MGMW/Path-v0", 2, max_episode_steps=10**30),
        lambda: learning.SB3VecEnv(PATH, 10**9),
        lambda: learning.Settings(steps=10**30),
        lambda: learning.Settings(algo="ppo", width=10**9),
        lambda: load_scenario("multihop-line", flows=10**30),
        lambda: make_scheduler("distributed-mgmw:rounds=1e30", PATH),
        lambda: open_executor(10**9).__enter__(),
    ],
)
def test_limits(call):
    with pytest.raises(InputError, match="limit"):
        call()


@pytest.mark.parametrize("command", [["compare"], ["efficiency"], ["train", "--out", "run"]])
@pytest.mark.parametrize("flag", [["--seeds", "1000000000"], ["--slots", "1000000000000000"]])
def test_limits_of_the_commands(command, flag, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*command, "path", *flag]) == 2
    assert "limit" in capsys.readouterr().err


@pytest.mark.parametrize("count", [2 * 10**9, 10**30])
@pytest.mark.parametrize(
    ("name", "text"),
    [("g.col", "p edge {} 1\ne 1 2\n"), ("g.txt", "p edge {} 1\ne 1 2\n"), ("g.graph", "{} 1\n2\n1\n")],
)
def test_a_header_with_too_many_vertices(name, text, count, tmp_path):
    (tmp_path / name).write_text(text.format(count))
    with pytest.raises(InputError, match=r"over 500,000 vertices, which is the limit\. Use a part of it\.$"):
        load_scenario(tmp_path / name, kind="conflicts")


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda no, kind=kind: kind(PATH.network, backlog_aware=no)
            for kind in (MaxWeight, LocalSearch, OldestFirst, EarliestDeadline)
        ),
        lambda no: simulate(PATH, MGMW(PATH.network), 9, delays=no),
        lambda no: compare(PATH, slots=9, delays=no),
        lambda no: theory.load(PATH, multiuser=no),
        lambda no: Network.from_positions(4, multiuser=no),
        lambda no: Network.from_positions(4, sinr=no),
        lambda no: Network.from_gains([[1]], decibels=no),
        lambda no: load_scenario("geometric", both_ways=no),
        lambda no: learning.as_scheduler(lambda seen: 0, gym.make("MGMW/Path-v0"), deterministic=no),
    ],
)
@pytest.mark.parametrize("no", ["no", 2])
def test_only_true_or_false_will_do(call, no):
    with pytest.raises(InputError, match="True or False"):
        call(no)


@pytest.mark.parametrize("wrap", [lambda env: env, gym.wrappers.ClipAction])
@pytest.mark.parametrize("action", [np.zeros(3), np.zeros((1, 5)), 0.0])
def test_an_action_of_the_wrong_shape_is_not_blamed_on_wrappers(action, wrap):
    with pytest.raises(InputError, match=r"must have the shape \(5,\)"):
        learning.as_scheduler(lambda seen: action, wrap(gym.make("MGMW/Path-v0", action="priority")))


def test_nor_is_an_action_out_of_range():
    with pytest.raises(InputError, match="a whole number from 0 to 3"):
        learning.as_scheduler(lambda seen: 7, gym.make("MGMW/Path-v0"))


def test_a_policy_does_not_run_a_scheduler_without_the_ages_that_it_needs():
    with pytest.raises(InputError, match="ages.*simulate"):
        SchedulerPolicy(OldestFirst(PATH.network), gym.make("MGMW/Path-v0"))
