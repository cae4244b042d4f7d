"""The scenario that one copy of an environment runs, scaled to a load or drawn anew at each reset."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym import theory
from mgmw_gym._support.checks import InputError, number, show
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.default_traffic import DEFAULT_LOAD, default_traffic
from mgmw_gym.theory.stability_region.load import factor_to_load, scaled_traffic, time_sharing, warn_if_overloaded
from mgmw_gym.traffic import Traffic

Vary: TypeAlias = Callable[[np.random.Generator], Any]


class ScaledScenario:
    """A scenario whose traffic is scaled to a load, or left as it is if no load is given.

    Finding the load of some traffic takes a linear program. The objects that `at_load` makes share its solution.

    Attributes:
        base: The scenario that supplies everything but the traffic. Its own traffic is ignored.
        unscaled: The traffic before scaling.
        target_load: The load that was asked for, or None.
        scale: The factor by which `unscaled` is multiplied.
        traffic: The traffic after scaling.
    """

    def __init__(
        self, base: Scenario, unscaled: Traffic, load: float | None, cache: dict[str, Any] | None = None
    ) -> None:
        self.base, self.unscaled, self._cache = base, unscaled, {} if cache is None else cache
        self.target_load = None if load is None else number("load", load, positive=True)
        self.scale = 1.0 if self.target_load is None else factor_to_load(self.target_load, self._unscaled_bounds())
        self.traffic = unscaled
        if self.target_load is not None:
            self.traffic = scaled_traffic(base, unscaled, self.scale, self.target_load)
            warn_if_overloaded(base, self.target_load)

    @functools.cached_property
    def load(self) -> float:
        """The load that was asked for, or else the computed load of the unscaled traffic."""
        return self._unscaled_bounds().load if self.target_load is None else self.target_load

    @property
    def least_load(self) -> float:
        """The lower end of `load`, where that is known only as a bracket."""
        return self._unscaled_bounds().least_load(self.load) or self.load

    @functools.cached_property
    def scenario(self) -> Scenario:
        """The base scenario with the scaled traffic."""
        return self._with_traffic(self.traffic)

    def at_load(self, load: float) -> "ScaledScenario":
        """Return the same scenario at another load. Asking twice in a row for a load gives the same object."""
        if "last" not in self._cache or self._cache["last"].target_load != number("load", load, positive=True):
            self._cache["last"] = ScaledScenario(self.base, self.unscaled, load, self._cache)
        return self._cache["last"]

    def draw_episode(self, vary: Vary, generator: np.random.Generator, load: float | None) -> "ScaledScenario":
        """Call `vary`, and return the scenario of the next episode, scaled to `load` unless `vary` drew a load.

        `vary` gets a generator of its own. `generator` is not advanced, so a seed gives the same arrivals with `vary`
        as without it.
        """
        drawn = vary(np.random.default_rng(copy.deepcopy(generator).integers(2**63, size=2)))
        if isinstance(drawn, int | float | np.number):
            return self.at_load(drawn)  # type: ignore[arg-type]
        if isinstance(drawn, Traffic):
            if len(drawn.rates) != len(self.traffic.rates):
                raise InputError(
                    f"vary drew {len(drawn.rates)} rates, and the scenario needs {len(self.traffic.rates)}."
                )
            return ScaledScenario(self.base, self.base.matched(drawn), load)
        if isinstance(drawn, Network):
            if self.base.flows:
                raise InputError("Flows belong to one network. Let vary return a whole Scenario, with its own flows.")
            drawn = dataclasses.replace(self.base, network=drawn, traffic=default_traffic(drawn))
            load = load or self.target_load or DEFAULT_LOAD
        if not isinstance(drawn, Scenario):
            raise InputError(f"vary must return a load, traffic, a Network or a Scenario, not {show(drawn)}.")
        if self.base.staleness and not drawn.staleness:
            drawn = dataclasses.replace(drawn, staleness=self.base.staleness)
        return ScaledScenario(drawn, drawn.traffic, load)

    def _with_traffic(self, traffic: Traffic) -> Scenario:
        return self.base if traffic is self.base.traffic else dataclasses.replace(self.base, traffic=traffic)

    def _unscaled_bounds(self) -> theory.TimeSharing:
        if "load_bounds" not in self._cache:
            self._cache["load_bounds"] = time_sharing(self._with_traffic(self.unscaled))
        return self._cache["load_bounds"]
