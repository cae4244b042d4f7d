"""The kinds of observation. Each file here adds to `OBSERVATIONS`, and `base` says how."""

from collections.abc import Mapping
from typing import Any

from mgmw_gym._support.plug_ins import given_to, settings_of, table_of
from mgmw_gym.envs.observations.base import Observation
from mgmw_gym.model.scenario import Copies, Scenario

OBSERVATIONS = table_of(Observation, __name__)  # type: ignore[type-abstract]
OBSERVATION_SETTINGS = settings_of(OBSERVATIONS)


def new_observation(scenario: Scenario, copies: Copies, settings: Mapping[str, Any]) -> Observation:
    """Return what an environment with these settings, of which None counts as not given, observes of these copies."""
    name = settings["observation"]
    return OBSERVATIONS[name](scenario, copies, **given_to("observation", name, OBSERVATION_SETTINGS, settings))
