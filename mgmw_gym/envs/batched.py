"""The attributes and methods that the single, vector and parallel environments have in common."""

from typing import Any

import numpy as np

from mgmw_gym.envs.batch import Batch
from mgmw_gym.envs.scaled_scenario import Vary
from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import InputError, show


class FrozenError(InputError, AttributeError):
    """An attribute that describes a running environment was assigned to."""


class BatchedEnv:
    """The base class of environments that run on a `Batch`. Their spaces are fixed by the first scenario."""

    compiled: Batch

    @property
    def scenario(self) -> Scenario:
        """The scenario of the current episode; in a vector environment, that of the first copy."""
        return self.compiled.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        self._refuse_change("scenario", value)

    @property
    def network(self) -> Network:
        """The scenario's network."""
        return self.compiled.scaled_scenarios[0].base.network

    @network.setter
    def network(self, value: Network) -> None:
        self._refuse_change("network", value)

    @property
    def load(self) -> Any:
        """The load, or the upper end of its bracket; in a vector environment, an array. Assigning calls `set_load`."""
        if not hasattr(self, "compiled"):
            return vars(self).get("load")
        loads = [scaled.load for scaled in self.compiled.scaled_scenarios]
        return np.array(loads) if hasattr(self, "num_envs") else loads[0]

    @load.setter
    def load(self, value: Any) -> None:
        if not hasattr(self, "compiled"):  # a subclass may assign self.load before it calls our __init__
            vars(self)["load"] = value
        elif value is not None:
            self.set_load(value)

    @property
    def least_load(self) -> Any:
        """The lower end of the load, where that is known only as a bracket. Otherwise it equals `load`."""
        loads = [scaled.least_load for scaled in self.compiled.scaled_scenarios]
        return np.array(loads) if hasattr(self, "num_envs") else loads[0]

    def set_load(self, load: Any) -> None:
        """Scale the traffic to a load, from the next arrivals on and for later episodes.

        Args:
            load: A number above 0. A vector environment also takes one for each copy.
        """
        self.compiled.set_load(load, range(len(self.compiled.scaled_scenarios)))

    @property
    def vary(self) -> Vary | None:
        """The function that draws each episode's load, traffic or network. Assigning to it is `set_vary`."""
        return self.compiled.vary_functions[0]

    @vary.setter
    def vary(self, value: Vary | None) -> None:
        self.set_vary(value)

    def set_vary(self, vary: Vary | None) -> None:
        """From the next reset on, draw each episode with a function.

        Args:
            vary: A function from a NumPy generator to a load, traffic, a `Network` or a `Scenario`. None stops the
                drawing. A vector environment also takes one for each copy.
        """
        self.compiled.set_vary(vary, range(len(self.compiled.scaled_scenarios)))

    def _refuse_change(self, name: str, value: Any) -> None:
        if hasattr(self, "compiled") and value != getattr(self, name):  # a subclass may set it before our __init__
            raise FrozenError(f"An environment's {name} is fixed when it is made. Change its load, or give it vary=.")


def batches_of(env: Any) -> list[Batch]:
    """The batches behind an environment of this package, under any wrappers of Gymnasium or Stable-Baselines3."""
    inner = getattr(env, "unwrapped", env)
    found = [getattr(getattr(each, "unwrapped", each), "compiled", None) for each in getattr(inner, "envs", [inner])]
    if not all(isinstance(batch, Batch) for batch in found):
        raise InputError(f"Expected an environment of this package in this process, as from gym.make, not {show(env)}.")
    return found  # type: ignore[return-value]
