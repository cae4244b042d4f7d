"""A spec that can be written as JSON whatever the environment was made from, as Minari needs."""

import dataclasses
import json
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from mgmw_gym._support.checks import has_labels
from mgmw_gym.io.loading import OPTIONS, read_unscaled
from mgmw_gym.io.scenario_file import to_document


class PortableSpec(EnvSpec):
    """A spec that keeps its `kwargs` as given, and in JSON writes objects among them as a scenario file would."""

    def to_json(self) -> str:
        kwargs = {name: _plain_value(value) for name, value in self.kwargs.items()}
        described = {name: self.kwargs[name] for name in ("scenario", *OPTIONS) if name in kwargs}
        if not _survives_json(described):
            scenario, load = read_unscaled(described.pop("scenario"), **described)
            kwargs = {name: value for name, value in kwargs.items() if name not in described}
            kwargs["scenario"] = to_document(scenario) | ({} if load is None else {"load": load})
        by_edge = [name for name in ("initial_queues", "reward") if _goes_by_name(kwargs.get(name))]
        if by_edge:
            network = read_unscaled(kwargs["scenario"], **{it: kwargs[it] for it in OPTIONS if it in kwargs})[0].network
            kwargs |= {name: network.compiled.vector(name, kwargs[name]).tolist() for name in by_edge}
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=kwargs))


class WithPortableSpec:
    """A mixin that converts the spec to a `PortableSpec` when `gym.make` assigns it to the new environment."""

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make` made this environment, or None if it was constructed directly."""
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        fields = [field.name for field in dataclasses.fields(EnvSpec) if field.init]
        self._spec = spec and PortableSpec(**{name: getattr(spec, name) for name in fields})


def _goes_by_name(values: Any) -> bool:
    return isinstance(values, dict) or has_labels(values)


def _plain_value(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else getattr(value, "value", value)


def _survives_json(value: Any) -> bool:
    try:
        return bool(json.loads(json.dumps(value)) == value)
    except (TypeError, ValueError):
        return False
