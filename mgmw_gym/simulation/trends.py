"""Finding which queues rise in one run, and whether they grow without bound or are only filling up.

A run is cut into 64 stretches of equal length, and the first 16 are left out. The trend of a series is measured by the
t statistic of its 47 steps from one stretch to the next. That is near 0 for a stationary series, and about standard
normal for a random walk. Under growth it rises with the square root of the run's length.

A stable queue can also rise steadily, and for a long time: beside a neighbour 300 times as fast, it must hold 300 times
as many packets before its weight is as large. The sum of squares tells the two cases apart. Under max-weight inside the
stability region, Σ queue² gains no more in a slot than the *noise*, which is the mean of Σ (arrivals − service)². Under
growth it gains more and more.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Scenario
from mgmw_gym.model.slot import DELIVERED
from mgmw_gym.model.tables import neighbours_of
from mgmw_gym.simulation.run import Trajectory

# Thresholds on the t statistic of a series' steps
_T_WEAK_RISE = 1.5  # enough to count a queue towards the growth rate, or to say that an earlier rise goes on
_T_RISING_OR_FALLING = 3.0  # above this a series is rising, and below minus this it is falling
_T_SQUARES_GROW = 4.5  # the t statistic of Σ queue² must exceed this for a rise to count as growth
_T_PRECISE_GROWTH_RATE = 20.0  # above this, the growth rate needs no second run to measure it

# A queue is stationary above this von Neumann ratio: mean squared step ÷ variance. The ratio is 2 for independent
# values, and 0.13 for a random walk of this length.
_MIN_STATIONARY_RATIO = 0.8

# What may be left of the extra work in a run that has recovered: of all of it, and in one queue of the most in any
_LEFT_IN_ALL, _LEFT_IN_ONE = 0.005, 0.05


class RunTrends(NamedTuple):
    """Which queues rise or fall in the last three quarters of one run, and how fast."""

    trajectory: Trajectory  # the run
    rising: NDArray[np.bool_]  # (queues,)
    falling: NDArray[np.bool_]  # (queues,)
    is_growth: bool  # whether the rise is more than filling up can explain
    gain: float  # the packets per slot that the rising queues gain together
    is_gain_precise: bool  # whether their rise is far larger than its random variation

    @property
    def none_rising(self) -> bool:
        return not self.rising.any()


class TrendAnalyzer:
    """Finds the trends in the runs of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        delivered = scenario.network.capacities * scenario.compiled.delivery  # in a slot, after losses
        self.capacities = delivered[scenario.compiled.routing.queue_edges]  # (queues,) that of each queue's edge

    def analyze(self, trajectory: Trajectory, also_counted: Any = False) -> RunTrends:
        """Return the trends of one run. Queues flagged in `also_counted` count towards the gain even if not rising."""
        queues, ends = without_first_quarter(trajectory.queues), without_first_quarter(trajectory.ends)
        t_values = t_statistic(queues, self.capacities)
        rising, falling = t_values > _T_RISING_OR_FALLING, t_values < -_T_RISING_OR_FALLING
        if not rising.any():
            # Queues may take turns to grow, so that only their sum rises steadily.
            work = (queues / self.capacities).sum(axis=1)
            t_of_sum = max(t_statistic(work, 1.0), t_statistic(queues.sum(axis=1), 0.0))
            rising = (queues[-1] > queues[0]) & (t_of_sum > _T_RISING_OR_FALLING)
        slots, is_growth = ends[-1] - ends[0], False
        for component in np.unique(self._components[rising]) if rising.any() else ():
            inside = self._components == component
            squares = ((queues - queues[0]) * (queues + queues[0]))[:, inside].sum(axis=1)
            # The greatest weight must rise too: queues of low weight can fill while those of high weight drain, and
            # add more to the sum of squares than those lose.
            peak_weights = (queues * self.capacities)[:, inside & (rising | falling)].max(axis=1)
            if t_statistic(squares, 0.0) > _T_SQUARES_GROW and t_statistic(peak_weights, 0.0) > _T_RISING_OR_FALLING:
                is_growth |= bool(squares[-1] > slots * self._noise_bounds[inside].sum())
        gaining = queues[:, rising | (t_values > _T_WEAK_RISE) | also_counted].sum(axis=1)
        gain = float((gaining[-1] - gaining[0]) / slots)
        is_gain_precise = bool(t_statistic(gaining, 0.0) > _T_PRECISE_GROWTH_RATE)
        return RunTrends(trajectory, rising, falling, is_growth, gain, is_gain_precise)

    def is_starved(self, trends: RunTrends) -> bool:
        """Whether the rising queue of greatest weight may only be waiting behind queues that stay bounded.

        If so, its rise may end once it outweighs them. The other possibility is that it is tied with queues that grow.
        """
        scenario, edges = self._scenario, self._scenario.compiled.routing.queue_edges
        heaviest = int(np.where(trends.rising, trends.trajectory.last * self.capacities, -1).argmax())
        is_competitor = np.isin(edges, neighbours_of(scenario.network.compiled.tables, edges[heaviest]))
        is_competitor &= scenario.compiled.routing.passing(scenario.traffic.rates) > 0
        is_faster = self.capacities > self.capacities[heaviest]
        return bool((is_competitor & ~trends.rising & (is_faster | ~trends.rising[is_competitor].any())).any())

    def keep_rising(self, trajectory: Trajectory, queues: NDArray[np.bool_]) -> bool:
        """Whether the sum of the queues flagged in `queues` shows at least a weak rise in this run."""
        return bool(t_statistic(without_first_quarter(trajectory.queues)[:, queues].sum(axis=1), 0.0) > _T_WEAK_RISE)

    def has_settled(self, trajectory: Trajectory, usual: Floats, added: Floats) -> bool:
        """Whether every queue has recovered in a run from long queues.

        A queue has recovered if it has lost half of the extra backlog, is still falling, or is stationary. At the very
        limit of what a scheduler can carry, none of these happens.

        Args:
            trajectory: The run from long queues.
            usual: Shape (queues,). The level of each queue without the extra backlog, in packets.
            added: Shape (queues,). The extra packets that the run began with.
        """
        queues = without_first_quarter(trajectory.queues)
        has_lost_half = (final_level(trajectory) - usual) / self.capacities <= (added / self.capacities).max() / 2
        mean_squared_step = np.mean(np.diff(queues, axis=0) ** 2, axis=0)
        rounding = (1e-9 * queues.max(axis=0)) ** 2
        is_stationary = mean_squared_step > _MIN_STATIONARY_RATIO * queues.var(axis=0) + rounding
        is_falling = t_statistic(queues, self.capacities) < -_T_RISING_OR_FALLING
        return bool((has_lost_half | is_stationary | is_falling).all())

    def recovery_test(self, calm_run: Trajectory, added: Floats) -> Callable[[Floats], bool]:
        """Return a function that says whether queues are back at the level of a run in which none rose.

        Nearly all of the extra packets `added` must be gone. That must hold for each queue too, as a long one could
        otherwise hide behind the swings of a longer one.
        """
        usual, extra = without_first_quarter(calm_run.queues) / self.capacities, added / self.capacities
        most_work = usual.mean(axis=0).sum() + _LEFT_IN_ALL * extra.sum()
        limits = usual.max(axis=0) + _LEFT_IN_ONE * extra.max()

        def has_recovered(queues: Floats) -> bool:
            work = queues / self.capacities
            return bool(work.sum() <= most_work and (work <= limits).all())

        return has_recovered

    @functools.cached_property
    def _components(self) -> NDArray[np.int64]:
        """For each queue, the number of its connected component. No conflict or flow joins two components."""
        routing = self._scenario.compiled.routing
        hops, edges = routing.hops, routing.queue_edges
        ahead = np.where(hops.targets == DELIVERED, hops.queues, hops.targets)
        joined = np.tile(hops.edges, 2), edges[np.append(hops.queues, ahead)]
        return self._scenario.network.compiled.parts(joined)[edges]

    @functools.cached_property
    def _noise_bounds(self) -> Floats:
        """An upper bound on each queue's noise. Bursts and fades count for as many slots as they last."""
        compiled, traffic = self._scenario.compiled, self._scenario.traffic
        routing = compiled.routing
        rates, peaks = routing.passing(traffic.rates), compiled.channel.peaks[routing.queue_edges]
        return routing.entering(traffic.variances) + 2 * compiled.correlation_time * rates * np.maximum(peaks, rates)


def final_level(trajectory: Trajectory) -> Floats:
    """Return each queue's mean over the last quarter of a run, in packets."""
    return trajectory.queues[-len(trajectory.queues) // 4 :].mean(axis=0)


def t_statistic(series: Floats, units: Floats | float) -> Any:
    """Return the t statistic of the steps in each column: their mean ÷ its standard error.

    Steps that are tiny beside `units`, or beside the values of the series, are taken for rounding errors.
    """
    steps = np.diff(series, axis=0)
    noise = steps.std(axis=0, ddof=1) + 1e-12 * abs(series).max(axis=0) + 1e-9 * units + 1e-300
    return steps.mean(axis=0) * np.sqrt(len(steps)) / noise


def without_first_quarter(series: Floats) -> Floats:
    """Return the last three quarters of a series that has a row for each stretch."""
    return series[len(series) // 4 :]
