"""Converting what earlier releases stored, once, when it is opened. No other code knows the earlier forms.

Scenario files have had one format. Result files have only gained columns, which are empty in earlier rows.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats

RUN_FORMAT = 5
# Weights of the scheduling and routing formulas once began with a mark, which training moved a little. By their number:
_MARKS = {396: 2e9, 524: 2e9, 544: 3e10}
_SIZES_WITHOUT, _MEAN_CHANNEL_AT, _UNITS = (395, 523), 336, 16  # for the input that the scheduling formula once lacked


def upgraded_weights(weights: Floats) -> Floats:
    """Return weights of `BiasedMaxWeight` without the mark that they may begin with, and with every input."""
    return _with_mean_channel(weights[_mark_length(weights) :]) if weights.ndim == 1 else weights


def _mark_length(weights: Floats) -> int:
    mark = _MARKS.get(len(weights))
    return int(bool(mark and mark / 2 <= weights[0] <= 2 * mark))


def _with_mean_channel(weights: Floats) -> Floats:
    """The scheduling formula once lacked this input. With zeros for it, the weights act as they did."""
    return np.insert(weights, _MEAN_CHANNEL_AT, np.zeros(_UNITS)) if len(weights) in _SIZES_WITHOUT else weights


def upgraded_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return a run folder's settings with those that it lacks, as they were when it was trained."""
    has_picker = settings.get("algo") in ("evolution", "bias-ppo") and not (
        settings.get("pick") or settings.get("effort")
    )
    return {"hold_out": False} | settings | ({"pick": "exact"} if has_picker else {})


def upgraded_checkpoint(arrays: dict[str, Any]) -> dict[str, Any]:
    """Return a checkpoint's arrays as "evolution" now writes them. Those of other methods have not changed."""
    if "momentum" not in arrays:
        return arrays
    arrays = {"average": arrays["agent.0.weights"]} | arrays
    found = {name: upgraded_weights(arrays[name]) for name in ("agent.0.weights", "average", "weights")}
    return arrays | found | {"momentum": _with_mean_channel(arrays["momentum"][_mark_length(arrays["weights"]) :])}


# A `model.zip` with `EdgePolicy` holds a pickled `Scenario`, whose classes it names by these modules of release 1.0.0.
_PICKLED_MODULES = {
    "channels": "kernels regions",
    "fading": "channel gains models stage",
    "flows": "dynamic graph routing shares stage",
    "network": "compiled network sinr.arrays sinr.compiled sinr.network tables",
    "packets": "buffers losses",
    "scenario": "compiled description",
    "slot": "parts",
    "traffic": "processes",
}


class _Pickled:
    """Stands for any pickled object. A description becomes one of today's, and what was derived from it is dropped."""

    position = vector = id  # a network's pickle binds methods with these names, which are never called
    module = ""

    def __new__(cls, *fields: Any) -> Any:
        return fields if len(fields) else object.__new__(cls)  # only a named tuple has fields

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (built := _rebuilt(self.module, type(self).__name__, state)) is not None:
            self.__class__, state = type(built), vars(built)
        vars(self).update(state)


def _rebuilt(module: str, name: str, state: dict[str, Any]) -> Any:
    """Return the description that was pickled with this state, or None for any other object."""
    public: Any = sys.modules["mgmw_gym"]
    if "settings" in state:  # traffic, fading or a rate region
        return getattr(getattr(public, module), name)(**state["settings"])
    if name in ("Scenario", "Flow"):
        return getattr(public, name)(**{key: it for key, it in state.items() if key not in ("compiled", "unused")})
    if name not in ("Network", "SinrNetwork"):
        return None
    edges, compiled = state["_edges"], state["compiled"]
    shared = {key: state[f"_{key}"] for key in ("endpoints", "positions", "bandwidth")}
    if name == "SinrNetwork":
        radio = {key: state[f"_{key}"] for key in ("gains", "power", "noise", "gap", "modes")}
        return public.SinrNetwork(**radio, **shared, multiuser=compiled.radio[-1], names=edges)
    conflicts = [(edges[a], edges[b]) for a, b in compiled.conflicts]
    return public.Network(dict(zip(edges, compiled.tables[0], strict=True)), conflicts, state["_multiuser"], **shared)


class _PickledModule(ModuleType):
    def __getattr__(self, name: str) -> type:
        if not name[0].isupper():
            raise AttributeError(name)
        return type(name, (_Pickled,), {"module": self.__name__.split(".")[1]})


def admit_pickled_scenarios() -> None:
    """Let pickle find those modules. Loading such a model imports `EdgePolicy` first, whose module calls this."""
    names = [f"mgmw_gym.{package}.{name}" for package, names in _PICKLED_MODULES.items() for name in names.split()]
    sys.modules.update({name: _PickledModule(name) for name in names})
