"""Fingerprints, which tell whether a stored result belongs to the present inputs.

In doubt a fingerprint does not match, since that only costs running the task again.
"""

import hashlib
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from mgmw_gym.catalog.scenario_file import PACKET_KEYS
from mgmw_gym.evaluation.running.user_code import UnknownDependencyError, dependencies
from mgmw_gym.importing.reading_log import LOG
from mgmw_gym.pickers.local.picker import ByLocalSearch
from mgmw_gym.pickers.packing.picker import ByPacking
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import Scheduler, Shield
from mgmw_gym.schedulers.own_weights import OwnWeights
from mgmw_gym.support.records import DefinedBySettings


def fingerprint(*things: Any) -> str:
    """Return a hash of scenarios and schedulers, which changes when they or anything that they depend on changes."""
    try:
        return "f" + digest(b"".join(_contents(things)))
    except UnknownDependencyError as cause:
        LOG.warning("Stored rows of a scheduler are never reused, because %s.", cause)
        return "f" + digest(uuid.uuid4().bytes)


def _contents(thing: Any) -> Iterator[bytes]:
    """Yield bytes that describe everything about `thing` that can affect a result."""
    if isinstance(thing, Scenario):
        thing = (
            tables if (tables := thing.network.compiled.tables).radio else tables[:-1],  # as in older result files
            thing.traffic,
            thing.fading,
            thing.compiled.routing.stage(1),
            thing.initial_queues,
            *((key, value) for key in PACKET_KEYS if (value := getattr(thing, key)) is not None),
        )
    elif isinstance(thing, DefinedBySettings):
        thing = (type(thing).__name__, *thing.settings.values())
    elif isinstance(thing, OwnWeights):
        thing = ("own weights", *thing.definition)
    elif isinstance(thing, Shield):
        thing = ("shield", thing.scheduler, thing.threshold)
    elif isinstance(thing, Scheduler) and type(thing).__module__.startswith("mgmw_gym."):
        thing = (type(thing).__name__, thing.make_plan(np.random.default_rng(0)))
    elif isinstance(thing, ByPacking):  # its other fields are working memory and addresses of code
        thing = (thing.solver.needs, thing.solver.attempts)
    elif isinstance(thing, ByLocalSearch):
        thing = ("local search", thing.search.steps_per_candidate, thing.solver and thing.solver.attempts)
    elif callable(thing):
        thing = dependencies(thing)
    if isinstance(thing, tuple):
        for part in thing:
            yield from _contents(part)
    else:
        yield thing.tobytes() if isinstance(thing, np.ndarray) else repr(thing).encode()


def digest(data: bytes) -> str:
    """Return a short hash of `data`: 15 hexadecimal digits."""
    return hashlib.sha256(data).hexdigest()[:15]
