"""Fingerprints, which tell whether a stored row belongs to the present inputs.

They cover the scenario, the settings of a built-in scheduler, and this package's source. What a user's own scheduler
depends on cannot be known. So its rows also carry a stamp of the command that made them, and are reused only if the
user says that it is unchanged.
"""

import functools
import hashlib
import secrets
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym._support.checks import InputError, flag
from mgmw_gym._support.records import DefinedBySettings
from mgmw_gym.evaluation.running.result_files import ResultFile
from mgmw_gym.io.importing.reading_log import LOG
from mgmw_gym.io.scenario_file import SLOT_KEYS
from mgmw_gym.model import Scenario
from mgmw_gym.pickers.exact.packing import ByPacking
from mgmw_gym.pickers.local.search import ByLocalSearch
from mgmw_gym.schedulers import Scheduler, Shield
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.own_weights import OwnWeights, runs_users_code

_PACKAGE = Path(__file__).parents[2]
_STAMP_MARK = "-own"


class Fingerprints:
    """Gives the `inputs` of the rows that one command stores in `file`.

    Args:
        file: The result file, if any.
        resume: Whether a user's own scheduler keeps the stamp of its latest rows. If not, it gets a new one, and those
            rows are marked `outdated` at once, so that resuming after an early interruption cannot return to them.
        cases: The scenario's name, the label and the scheduler, or its name, of everything that will be measured.
        all_are_own: Whether every row depends on a user's code, whatever its scheduler is.
    """

    def __init__(
        self, file: ResultFile | None, resume: bool, cases: Iterable[tuple[str, str, object]], all_are_own: bool = False
    ) -> None:
        if flag("resume", resume) and file is None:
            raise InputError("resume reuses the rows of a result file. Name one with --out, or out=.")
        own = [
            (name, label)
            for name, label, it in cases
            if all_are_own or (not isinstance(it, str) and runs_users_code(it))
        ]
        self._is_stored, self._stamps = file is not None, dict.fromkeys(own, secrets.token_hex(6))

        def stamp_of(row: Mapping[str, Any]) -> str:
            is_current = (row.get("scenario"), row.get("scheduler")) in self._stamps and not row.get("outdated")
            return str(row.get("inputs")).partition(_STAMP_MARK)[2].partition("-")[0] if is_current else ""

        rows = file.rows.values() if file else ()
        found = {(row["scenario"], row["scheduler"]): stamp_of(row) for row in rows if stamp_of(row)}
        if resume:
            self._stamps |= found
        elif file and found:
            labels = ", ".join(dict.fromkeys(label for _, label in found))
            LOG.warning("Running %s again, as your code may have changed. --resume would reuse the rows.", labels)
            file.update(lambda row: {"outdated": True} if stamp_of(row) else {})

    def of(self, label: str, scenario: Scenario, scheduler: AnyScheduler) -> str | None:
        """Return the fingerprint of a scheduler with this label on a scenario, or None if nothing is stored."""
        stamp = self._stamps.get((scenario.name, label))
        suffix = f"{_STAMP_MARK}{stamp}" if stamp else ""
        return fingerprint(scenario, scheduler) + suffix if self._is_stored else None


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
        limits = (getattr(thing, key) for key in SLOT_KEYS)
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
