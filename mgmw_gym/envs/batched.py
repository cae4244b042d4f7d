"""What all the environments offer alike."""

from typing import Any

import numpy as np

from mgmw_gym.envs.batch import Batch
from mgmw_gym.envs.levels import Vary
from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import InputError, show


class FrozenError(InputError, AttributeError):
    """An attribute that describes a running environment was assigned to."""


class Batched:
    """An environment that runs on a batch, whose spaces are made for one scenario."""

    compiled: Batch

    @property
    def scenario(self) -> Scenario:
        """What it runs on now; in a vector environment, what the first copy does."""
        return self.compiled.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        self._keep("scenario", value)

    @property
    def network(self) -> Network:
        """The scenario's network."""
        return self.compiled.levels[0].frame.network

    @network.setter
    def network(self, value: Network) -> None:
        self._keep("network", value)

    @property
    def load(self) -> Any:
        """The load of the traffic; in a vector environment, of each copy. Assigning to it is `set_load`."""
        if not hasattr(self, "compiled"):
            return vars(self).get("load")
        loads = [level.load for level in self.compiled.levels]
        return np.array(loads) if hasattr(self, "num_envs") else loads[0]

    @load.setter
    def load(self, value: Any) -> None:
        if not hasattr(self, "compiled"):  # a subclass may keep its argument so, before it is made
            vars(self)["load"] = value
        elif value is not None:
            self.set_load(value)

    def set_load(self, load: Any) -> None:
        """Scale the traffic, from the next arrivals on and for later episodes. Copies may each get their own."""
        self.compiled.set_load(load, range(len(self.compiled.levels)))

    @property
    def vary(self) -> Vary | None:
        """The function that draws each episode's load, traffic or network. Assigning to it is `set_vary`."""
        return self.compiled.varies[0]

    @vary.setter
    def vary(self, value: Vary | None) -> None:
        self.set_vary(value)

    def set_vary(self, vary: Vary | None) -> None:
        """From the next reset on, draw each episode with this function. None stops the drawing."""
        self.compiled.set_vary(vary, range(len(self.compiled.levels)))

    def _keep(self, name: str, value: Any) -> None:
        if hasattr(self, "compiled") and value != getattr(self, name):  # a subclass may set it before it is made
            raise FrozenError(f"An environment's {name} is fixed when it is made. Change its load, or give it vary=.")


def batches_of(env: Any) -> list[Batch]:
    """The batches behind an environment of this package, under any wrappers of Gymnasium or Stable-Baselines3."""
    inner = getattr(env, "unwrapped", env)
    found = [getattr(getattr(each, "unwrapped", each), "compiled", None) for each in getattr(inner, "envs", [inner])]
    if not all(isinstance(batch, Batch) for batch in found):
        raise InputError(f"Expected an environment of this package in this process, as from gym.make, not {show(env)}.")
    return found  # type: ignore[return-value]
