"""Holding out part of a recording. Every seed replays the same one, so a new seed alone does not give fresh data."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym import fading, theory, traffic
from mgmw_gym._support.checks import Floats, InputError
from mgmw_gym.model import Scenario

_FEWEST_SLOTS = 60  # a shorter recording is taken for a repeating pattern, of which a part would be another pattern
_KINDS: dict[str, Any] = {"traffic": traffic.Trace, "fading": fading.Trace}


class Thirds(NamedTuple):
    """A scenario three times, each with one third of its recordings.

    Attributes:
        training: With the first third, to train or tune on.
        validation: With the second, to choose between candidates.
        test: With the last, for the figures that you report.
    """

    training: Scenario
    validation: Scenario
    test: Scenario


def split_recordings(scenario: Scenario) -> Thirds:
    """Cut a scenario's recorded arrivals and channels into thirds, as `train`, tuning and `compare` do.

    A third is played as it is. Only if it overloads the network and the whole does not, or the other way round, it is
    scaled to the whole's load.

    Args:
        scenario: A scenario whose traffic or fading is a `Trace` of 60 slots or more.

    Returns:
        The scenarios `training`, `validation` and `test`.

    Raises:
        InputError: There is no such recording, or in some third no packet arrives or an edge is never on.

    Examples:
        >>> from mgmw_gym import Network
        >>> split_recordings(Scenario(Network([2]), traffic.Trace([[1]] * 90))).test.traffic.period
        30
    """
    long = {field: rows for field, rows in recordings(scenario).items() if len(rows) >= _FEWEST_SLOTS}
    if not long:
        raise InputError(f"{scenario.name} has no recording of {_FEWEST_SLOTS} slots or more to split.")
    whole, thirds = theory.time_sharing(scenario).load, []
    for index in range(3):
        cut = {field: _KINDS[field](np.array_split(rows, 3)[index]) for field, rows in long.items()}
        third = dataclasses.replace(scenario, **cut)
        if (load := theory.time_sharing(third).load) == 0:
            raise InputError(f"No packet arrives in one third of the recording of {scenario.name}.")
        is_alike = (load < 1) == (whole < 1) or third.compiled.can_drop
        thirds.append(third if is_alike else theory.at_load(third, whole))
    return Thirds(*thirds)


def thirds_of(scenario: Scenario, hold_out: bool = True) -> Thirds:
    """Return `split_recordings`, or the scenario itself three times if nothing should or can be held out."""
    try:
        return split_recordings(scenario) if hold_out else Thirds(scenario, scenario, scenario)
    except InputError:
        return thirds_of(scenario, hold_out=False)


def recordings(scenario: Scenario) -> dict[str, Floats]:
    """Return the rows of a scenario's recordings, by the name of its field."""
    found = {
        field: getattr(scenario, field) for field, kind in _KINDS.items() if isinstance(getattr(scenario, field), kind)
    }
    return {field: next(iter(it.settings.values())) for field, it in found.items()}


def share_a_recording(first: Scenario, second: Scenario) -> bool:
    """Whether two scenarios play the same recording, at any load."""
    theirs = recordings(second)
    return any(
        rows.shape == theirs[field].shape
        and np.allclose(rows * theirs[field].sum(), theirs[field] * rows.sum(), atol=0)
        for field, rows in recordings(first).items()
        if field in theirs
    )
