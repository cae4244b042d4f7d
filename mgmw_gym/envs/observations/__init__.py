"""The kinds of observation. Each file here adds to `OBSERVATIONS`, and `base` says how."""

from mgmw_gym._support.plug_ins import table_of
from mgmw_gym.envs.observations.base import Observation

OBSERVATIONS = table_of(Observation, __name__)  # type: ignore[type-abstract]
