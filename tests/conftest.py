import os
import signal
import threading

import pytest

from mgmw_gym.pickers import choice
from mgmw_gym.pickers.exact.circuit import Limits, lay_out
from mgmw_gym.pickers.exact.elimination import eliminate, needs_of
from mgmw_gym.pickers.exact.packing import packing_of
from mgmw_gym.pickers.exact.solver import AttemptLimits

_PLENTY = 10**9


def _packing(joins, area, steps, may_match=False):
    def layout_of(network):
        packing = packing_of(network)
        is_matching = may_match and packing.is_matching
        return packing._replace(attempts=[AttemptLimits(joins, area, steps)], is_matching=is_matching)

    return layout_of


_EXACT_METHODS = {
    "circuit": lambda network: lay_out(network.compiled.tables, Limits(_PLENTY, _PLENTY, _PLENTY)),
    "elimination": lambda network: eliminate(needs_of(network), _PLENTY),
    "merging": _packing(1000, 0, 0),
    "branching": _packing(-1, _PLENTY, _PLENTY),
    "packing": packing_of,
    "rustworkx-or-highs": _packing(0, 0, 0, may_match=True),
    "highs": _packing(-1, _PLENTY, 30),
}


@pytest.fixture(params=_EXACT_METHODS)
def exact_method(request, monkeypatch):
    """Runs a test with each way to an exact pick."""
    monkeypatch.setattr(choice, "layout_of", _EXACT_METHODS[request.param])
    monkeypatch.setattr(choice, "crowded_circuit", lambda network: None)
    return request.param


@pytest.fixture
def search_only(monkeypatch):
    """Makes the local picker search even on a network so small that it would make the exact pick instead."""
    monkeypatch.setattr(choice, "_cheap_layout", lambda network, effort: None)


@pytest.fixture
def ctrl_c():
    """Presses Ctrl-C after a delay. A shell starts background jobs with that signal ignored, so it is turned on."""
    before, timers = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def press(seconds):
        timers.append(threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT)))
        timers[-1].start()

    yield press
    for timer in timers:
        timer.cancel()
    signal.signal(signal.SIGINT, before)
