"""A numba function must see the present values of what it reads, as a Python function would."""

import sys
import types

import numpy as np
import pytest

from mgmw_gym import Network, Scenario, compare, simulate, traffic
from mgmw_gym._support.compile.user_jit import with_current_values
from mgmw_gym.evaluation import open_executor
from mgmw_gym.schedulers import from_weights

pytestmark = pytest.mark.long

PAIR = Scenario(Network([1, 1], [(0, 1)]), traffic.Bernoulli([0.4, 0.4]))
SETUP = "import numba, numpy as np, settings\nK, A = 0, np.array([1.0, 0])\n"
RULES = {
    "a number": ("weigh = numba.njit(lambda q: q * np.array([1.0 - K, K]))", "K = 1"),
    "an array, changed in place": ("weigh = numba.njit(lambda q: q * A)", "A[:] = 0, 1"),
    "a helper": (
        "part = numba.njit(lambda: np.array([1.0 - K, K]))\nweigh = numba.njit(lambda q: q * part())",
        "K = 1",
    ),
    "a module": ("weigh = numba.njit(lambda q: q * np.array([1.0 - settings.K, settings.K]))", "settings.K = 1"),
    "a signature": ("weigh = numba.njit('f8[:](f8[:])')(lambda q: q * np.array([1.0 - K, K]))", "K = 1"),
    "a closure": (
        "def make():\n    k = 0\n    def change():\n        nonlocal k\n        k = 1\n"
        "    return numba.njit(lambda q: q * np.array([1.0 - k, k])), change\nweigh, change = make()",
        "change()",
    ),
}


@pytest.fixture
def script(monkeypatch):
    settings = types.ModuleType("settings")
    settings.K = 0
    monkeypatch.setitem(sys.modules, "settings", settings)
    names = {"__name__": "__main__"}
    exec(SETUP, names)
    return names


def favoured(scheduler):
    """Return the edge whose packets never wait."""
    return simulate(PAIR, scheduler, 500).delays.tolist().index(0)


@pytest.mark.parametrize("case", RULES)
def test_a_sweep_over_a_global(script, case):
    exec(RULES[case][0], script)
    script["weigh"](np.ones(2))  # numba has now taken the first values
    earlier = from_weights(PAIR.network, script["weigh"], "greedy")
    assert favoured(earlier) == 0
    exec(RULES[case][1], script)
    assert favoured(from_weights(PAIR.network, script["weigh"], "greedy")) == favoured(earlier) == 1


def test_it_compiles_once_for_each_value(script):
    exec(RULES["a number"][0], script)
    first = with_current_values(script["weigh"])
    script["K"] = 1
    assert with_current_values(script["weigh"]) is not first
    script["K"] = 0
    assert with_current_values(script["weigh"]) is with_current_values(first) is first


def test_workers_and_whole_schedulers_follow_the_sweep_too(script):
    exec("weigh = numba.njit(lambda q: q * np.array([1.0, settings.K + K]))", script)
    exec("serve = numba.njit(lambda q: np.array([1.0 - K, 0.0]))", script)
    with open_executor(2) as executor:
        for value in (0, 1):
            script["K"] = value
            named = {"weights": from_weights(PAIR.network, script["weigh"], "greedy"), "whole": script["serve"]}
            here, there = (compare(PAIR, named, slots=200, seeds=4, executor=it) for it in (None, executor))
            assert [row.fairness for row in here] == [row.fairness for row in there]
            assert (there[1].throughput > 0) == (value == 0)
