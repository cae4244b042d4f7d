"""Settings that were meant for an environment, but were left on a wrapper around it.

`set_attr` of Stable-Baselines3 assigns to the outermost wrapper, which passes nothing on. An environment has no
reference to its wrappers, but during a reset they are its callers.
"""

import inspect
from typing import Any

import gymnasium as gym

_SETTINGS = ("load", "vary")
_LIBRARIES = ("gymnasium.", "stable_baselines3.")  # a user's own wrapper may keep something else under those names


def take_stranded_settings(env: gym.Env[Any, Any]) -> None:
    """Move them to the environment, from the wrappers that are now resetting it."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "reset" else None
        if isinstance(caller, gym.Wrapper) and caller.unwrapped is env and caller.__module__.startswith(_LIBRARIES):
            for name in _SETTINGS:
                if name in vars(caller):
                    setattr(env, name, vars(caller).pop(name))
