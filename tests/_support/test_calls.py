"""Compiled calls must see their arguments just as Python does."""

import copy
import gc
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from mgmw_gym._support.compile import jit
from mgmw_gym._support.compile.calls import Call, in_sequence, run
from mgmw_gym._support.compile.packed_arguments import COPY, Packed, RowOfCopy


class Mixed(NamedTuple):
    strided: np.ndarray
    cube: np.ndarray
    records: np.ndarray
    numbers: tuple
    nothing: None

    def gather(self, found):
        flag, negative, large, single, double = self.numbers
        found[0], found[1], found[2] = self.strided[1, 2], self.cube[1, 2, 3], self.records[1]["b"]
        found[3], found[4], found[5], found[6], found[7] = flag, negative, large, single, double
        found[8] = self.strided.shape[0] + 10 * self.cube[1].size


def test_every_kind_of_argument():
    cube = np.arange(24, dtype=np.uint32).reshape(2, 3, 4)
    cube.flags.writeable = False
    records = np.array([(1, 2.5), (3, 4.5)], [("a", "i4"), ("b", "f8")])
    numbers = True, -7, np.uint64(2**64 - 2**11), np.float32(0.1), -1e300
    mixed = Mixed(np.arange(40.0).reshape(5, 8).T[::2], cube, records, numbers, None)
    expected, found, again = np.zeros((3, 9))
    mixed.gather(expected)
    (Call(mixed.gather, found) + Call(Mixed.gather, Packed(mixed), again))()
    assert found.tolist() == again.tolist() == expected.tolist()


def append_digit(row, digit, index):
    row[0], row[1] = 10 * row[0] + digit, index
    return digit


def for_each_copy(call, count):
    result = 0
    for index in range(count):
        result |= run(call, index)
    return result


def test_calls_run_in_order_on_their_copys_row_and_keep_their_arguments_alive():
    rows = np.zeros((3, 2))
    quick = Call(for_each_copy, in_sequence(Call(append_digit, RowOfCopy(rows), it, COPY) for it in (1, 4)), 2).quick
    gc.collect()
    litter = [np.full(size, -1) for size in range(1, 9) for _ in range(50)]  # takes the place of anything freed
    assert (quick(), len(litter)) == (5, 400)
    assert rows.tolist() == [[14, 0], [14, 1], [0, 0]]
    assert Call()() == 0


def test_errors():
    def fail(values):
        raise ValueError("from the inside")

    with pytest.raises(ValueError, match="from the inside"):
        Call(for_each_copy, Call(fail, np.zeros(1)), 1)()
    for allocating in (lambda values: np.sqrt(values)[0] > 0, lambda values: values[1:]):
        with pytest.raises(TypeError, match="can neither create an array"):
            Call(allocating, np.zeros(2))
    with pytest.raises(TypeError, match="not 'text'"):
        Call(fail, "text")
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(Call())


def test_a_notebook_is_told_of_compiling_once(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    monkeypatch.setattr(jit, "SECONDS_BEFORE_NOTICE", 0)
    monkeypatch.setattr(jit, "_WATCHER", type(jit._WATCHER)())
    Call(lambda number: number, 1), Call(lambda number: -number, 1)
    assert capsys.readouterr().err.count("compiling") == 1


@pytest.mark.parametrize("fused", [False, True])
def test_a_repeated_call(fused):
    rows, count = np.zeros((1, 2)), np.array([2])
    repeat = in_sequence(Call(append_digit, RowOfCopy(rows), it, COPY) for it in (1, 4)).repeated(count, fused)
    repeat()
    count[0] = 1
    repeat()
    assert rows.tolist() == [[141414, 0]]


@pytest.mark.long
def test_without_the_compiler_the_results_are_the_same():
    code = """
import gymnasium, mgmw_gym
env = gymnasium.make("MGMW/Star-v0")
env.reset(seed=0)
print([env.step(action)[1] for action in range(20)])
print(mgmw_gym.simulate(mgmw_gym.load_scenario("star"), lambda queues: [1] + [0] * 11, 50).queues)
"""
    command = [sys.executable, "-W", "ignore", "-c", code]  # NumPy warns of the random stream's intended overflow
    printed = [subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": flag}) for flag in "01"]
    assert printed[0] == printed[1]
