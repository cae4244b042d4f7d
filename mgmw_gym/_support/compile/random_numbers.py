"""Random numbers: the stream of the kernels, which is SplitMix64 (Steele, Lea and Flood, 2014), and those of users.

A stream's whole state is one integer, so each of thousands of environment copies has its own, and pickling keeps it.
`GlobalRandomState` seeds the global generators that a user's code may draw from, without disturbing the user's draws.
"""

import random
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import _helperlib as numba_helpers
from numpy.typing import NDArray

from mgmw_gym._support.compile.jit import inline

Stream = NDArray[np.uint64]  # shape (1,)

# The hexadecimal constants and the shifts below are those that define SplitMix64.


def new_stream(generator: np.random.Generator) -> Stream:
    """Return a new stream whose state is drawn from the generator."""
    return generator.integers(2**64, size=1, dtype=np.uint64)


@inline
def peek(position: np.uint64, ahead: int) -> float:
    """The uniform number in [0, 1) that comes `ahead` draws after `position`. Loops over this vectorise."""
    bits = position + np.uint64(ahead + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inline
def reserve(stream: Stream, draws: int) -> np.uint64:
    """Move the stream past `draws` numbers, and return the position to `peek` at them from."""
    position = stream[0]
    stream[0] = position + np.uint64(draws) * np.uint64(0x9E3779B97F4A7C15)
    return position


_LOCK = threading.RLock()  # held while a run has replaced the generators that all threads share

Generator = tuple[Callable[[], Any], Callable[[Any], object], Callable[[int], object]]  # to get, set and seed its state


class GlobalRandomState:
    """Inside a `with` block, `random`, `numpy.random` and torch draw from this object's own state, in numba code too.

    That state starts from `seed`, and goes on from one block to the next. With `only_numba`, the generators of Python
    code are left alone, so that blocks in several threads need not take turns.
    """

    def __init__(self, seed: int, only_numba: bool = False) -> None:
        self._seed, self._only_numba = seed, only_numba
        self._own: dict[int, Any] = {}
        self._outer: list[tuple[Generator, Any]] = []

    def __enter__(self) -> None:
        if not self._only_numba:
            _LOCK.acquire()
        self._outer = [(generator, generator[0]()) for generator in _generators(self._only_numba)]
        for place, ((_, set_state, seed), _) in enumerate(self._outer):
            if place in self._own:
                set_state(self._own[place])
            else:
                seed(int(np.random.SeedSequence(self._seed, spawn_key=[place]).generate_state(1)[0]))

    def __exit__(self, *error: object) -> None:
        for place, ((get_state, set_state, _), outer) in enumerate(self._outer):
            self._own[place] = get_state()
            set_state(outer)
        self._outer = []
        if not self._only_numba:
            _LOCK.release()


def _generators(only_numba: bool) -> list[Generator]:
    """numba has two generators for each thread, which stand in for those of `numpy.random` and `random`."""
    found: list[Generator] = [
        (
            lambda it=address: numba_helpers.rnd_get_state(it),  # type: ignore[misc]
            lambda state, it=address: numba_helpers.rnd_set_state(it, state),  # type: ignore[misc]
            lambda seed, it=address: numba_helpers.rnd_seed(it, seed),  # type: ignore[misc]
        )
        for address in (numba_helpers.rnd_get_np_state_ptr(), numba_helpers.rnd_get_py_state_ptr())
    ]
    if not only_numba:
        found += [(random.getstate, random.setstate, random.seed)]
        found += [(np.random.get_state, np.random.set_state, np.random.seed)]
        if torch := getattr(sys.modules.get("torch"), "default_generator", None):
            found += [(torch.get_state, torch.set_state, torch.manual_seed)]
    return found
