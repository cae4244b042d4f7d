"""Fingerprints, which tell whether a stored row belongs to the present inputs.

They cover the scenario, the settings of a built-in scheduler, and this package's source. What a user's own scheduler
depends on cannot be known. So its rows also carry a stamp of the command that made them, and are reused only if the
user says that it is unchanged.
"""

import functools
import hashlib
import secrets
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym.catalog.scenario_file import PACKET_KEYS
from mgmw_gym.evaluation.running.result_files import ResultFile
from mgmw_gym.importing.reading_log import LOG
from mgmw_gym.pickers.local.picker import ByLocalSearch
from mgmw_gym.pickers.packing.picker import ByPacking
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import Scheduler, Shield
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.own_weights import OwnWeights, runs_users_code
from mgmw_gym.support.checks import InputError, flag
from mgmw_gym.support.records import DefinedBySettings

_PACKAGE = Path(__file__).parents[2]
_STAMP_MARK = "-own"


class Fingerprints:
    """Gives the `inputs` of the rows that one command stores in `file`.

    With `resume`, a user's own scheduler gets the stamp of its latest rows there, and otherwise a new one.
    """

    def __init__(self, file: ResultFile | None, resume: bool) -> None:
        self._file, self._resume = file, flag("resume", resume)
        self._stamp = f"{time.time_ns():016x}{secrets.token_hex(2)}"  # later ones are greater
        self._noted: set[str] = set()
        if self._resume and file is None:
            raise InputError("resume reuses the rows of a result file. Name one with --out, or out=.")

    def of(self, label: str, scenario: Scenario, scheduler: AnyScheduler) -> str | None:
        """Return the fingerprint of a scheduler with this label on a scenario, or None if nothing is stored."""
        if self._file is None:
            return None
        found = fingerprint(scenario, scheduler)
        if not runs_users_code(scheduler):
            return found
        stamps = [
            str(row.get("inputs")).partition(_STAMP_MARK)[2].partition("-")[0]
            for row in self._file.rows.values()
            if (row.get("scenario"), row.get("scheduler")) == (scenario.name, label)
        ]
        if (latest := max(stamps, default="")) and not self._resume and label not in self._noted:
            LOG.warning("%s is run again, as your code may have changed. If it has not, give --resume.", label)
            self._noted.add(label)
        return f"{found}{_STAMP_MARK}{latest if latest and self._resume else self._stamp}"


def fingerprint(*things: Any) -> str:
    """Return a hash of scenarios and schedulers, and of this package. It does not cover a user's code."""
    return "f" + digest(b"".join(_contents((source_digest(), *things))))


@functools.cache
def source_digest() -> str:
    """Return a hash of this package's source, with its shipped weights and scenarios."""
    files = (path for path in sorted(_PACKAGE.rglob("*")) if path.suffix in (".py", ".json", ".toml"))
    return digest(b"".join(path.read_bytes() for path in files))


def _contents(thing: Any) -> Iterator[bytes]:
    """Yield bytes that describe everything about `thing` that can affect a result."""
    if isinstance(thing, Scenario):
        limits = (getattr(thing, key) for key in PACKET_KEYS)
        routing = thing.compiled.routing.stage(1)
        thing = (thing.network.compiled.tables, thing.traffic, thing.fading, routing, thing.initial_queues, *limits)
    elif isinstance(thing, DefinedBySettings):
        thing = (type(thing).__name__, *thing.settings.values())
    elif isinstance(thing, OwnWeights):
        thing = thing.definition
    elif isinstance(thing, Shield):
        thing = ("shield", thing.scheduler, thing.threshold)
    elif isinstance(thing, Scheduler) and not runs_users_code(thing):
        thing = (type(thing).__name__, thing.make_plan(np.random.default_rng(0)))
    elif isinstance(thing, ByPacking):  # its other fields are working memory and addresses of code
        thing = (thing.solver.needs, thing.solver.attempts)
    elif isinstance(thing, ByLocalSearch):
        thing = ("local search", thing.search.steps_per_candidate, thing.solver and thing.solver.attempts)
    elif callable(thing):
        thing = "a user's code"
    if isinstance(thing, tuple):
        for part in thing:
            yield from _contents(part)
    else:
        yield thing.tobytes() if isinstance(thing, np.ndarray) else repr(thing).encode()


def digest(data: bytes) -> str:
    """Return a short hash of `data`: 15 hexadecimal digits."""
    return hashlib.sha256(data).hexdigest()[:15]
