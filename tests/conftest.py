import os
import signal
import threading

import pytest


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
