"""Lower and upper bounds on the load, for networks on which the exact picker is too slow to compute it.

The effort is limited by counting steps, so the bounds repeat exactly unless a deadline ends the search first.

The upper bound is the length of any schedule that serves the traffic. Local search produces a few thousand allocations,
while each edge's price rises for as long as the edge gets too little service. The load LP then finds the best mix of
those allocations.

The lower bound is prices · demand, for any prices at which no allocation is worth more than 1. Proving that takes time
that is exponential in the number of edges with a price. So the cheapest edges are left out, a few at a time. The edges
that remain are called a *core*, and the bound comes from the largest core whose proof fits in the budget of steps.
"""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Network
from mgmw_gym.theory.stability_region import pricer_of
from mgmw_gym.theory.stability_region.column_generation import (
    BoundedSchedule,
    MasterProblem,
    generate_columns,
    initial_columns,
)
from mgmw_gym.theory.stability_region.pricing import ChannelStates, SearchedPricing

# In one round, local search finds one allocation and the prices are updated.
_ROUNDS = 4_000  # to collect the allocations for the schedule
_ROUNDS_TO_ESTIMATE = 600  # for the prices of `estimate_load`
_ROUNDS_TO_SHRINK = 250  # to adapt the prices after a core has lost some edges
_ROUNDS_TO_REFINE = 2_500  # to improve a core's prices before a costly proof
_MOST_ENTRIES = 6e6  # a limit on rounds × edges, so that a large network gets fewer rounds
_MOST_LP_ENTRIES = 1e6  # a limit on allocations × edges in the LP,
_FEWEST_LP_COLUMNS = 100  # but it always has room for this many allocations

# The `effort` of local search
_LEAST_EFFORT = 4  # in each channel state, however many there are
_QUICK_EFFORT = 8  # while estimating prices and shrinking cores
_EFFORT = 30  # while collecting allocations and refining prices
_THOROUGH_EFFORT = 200  # for the allocation from which a proof starts

_STEP_SIZE = 1.3  # divided by √rounds, this is the rise of a log price for each slot of missing service
_EARLY_STEP_FACTOR = 3  # steps are this much larger in the first quarter of the rounds
_LEAST_LOG_PRICE = -12.0  # relative to the greatest; the floor lets a low price rise again quickly
_CUT_OFFS = (0, 0.03, 0.1, 0.2, 0.4)  # `estimate_load` tries dropping the prices below each such share of the greatest

_SHRINKING = 0.94  # the share of a core's edges that the next core keeps
_FAST_SHRINKING = 0.75  # the same, while the core is too large for any proof
_PROOF_STEPS = 2.5e8  # the budget for all proofs together: about five seconds
_CHEAP_PROOF = _PROOF_STEPS / 25  # the budget for a first attempt on the whole network


class _PriceSearch:
    """Searches for good prices by multiplicative weights: a price rises while its edge gets too little service."""

    def __init__(self, network: Network, demand: Floats, states: ChannelStates, effort: float) -> None:
        # One round searches in every channel state, so with many states, fewer and cheaper rounds are enough.
        self._work_divisor = math.sqrt(len(states.shares))
        self.pricing = pricer_of(network).searched(states, max(effort / self._work_divisor, _LEAST_EFFORT))
        self._scale = np.where(demand > 0, states.shares @ states.capacities, 1)
        self.demand, self.log_prices = demand, np.zeros(len(demand))

    def adjust(self, rounds: float, deadline: float, columns: list[Floats] | None = None) -> Floats:
        """Update the prices for some rounds, and append each round's allocation to `columns` if that is given.

        Returns the mean prices of the last three quarters of the rounds, scaled so that prices · demand = 1.
        """
        rounds, total = math.ceil(rounds / self._work_divisor), np.zeros(len(self.demand))
        for done in range(rounds):
            is_early = done < rounds // 4
            prices = np.exp(self.log_prices) / self._scale * (self.demand > 0)
            column = self.pricing.column(prices)
            lag = (self.demand * (prices @ column / (prices @ self.demand)) - column) / self._scale
            step = _STEP_SIZE / math.sqrt(rounds) * (_EARLY_STEP_FACTOR if is_early else 1)
            raised = self.log_prices + step * lag * (self.demand > 0)
            self.log_prices = (raised - raised[self.demand > 0].max()).clip(_LEAST_LOG_PRICE, 0)
            total = prices if is_early else total + prices
            if columns is not None:
                columns.append(column)
            if time.monotonic() > deadline:
                break
        return total / (total @ self.demand)

    def keep_highest_priced(self, prices: Floats, count: int) -> None:
        """Keep the demand of the `count` edges with the greatest price × mean capacity, and set the rest to 0."""
        ranks = np.argsort(np.argsort(-prices * self._scale, kind="stable"))
        self.demand = self.demand * (ranks < count)


def estimate_load(network: Network, demand: Floats, states: ChannelStates) -> float:
    """Estimate the load in a small fraction of a second. It is typically 2% low, at times 6%, and is not a bound."""
    search, pricing = _PriceSearch(network, demand, states, _QUICK_EFFORT), pricer_of(network).searched(states, _EFFORT)
    search.adjust(_ROUNDS_TO_ESTIMATE / 3, math.inf)  # a first search, from which the second starts
    prices = search.adjust(_ROUNDS_TO_ESTIMATE, math.inf)
    worths = prices * (states.shares @ states.capacities)
    trials = (prices * (worths >= share * worths.max()) for share in _CUT_OFFS)
    return float(max(trial @ demand / (pricing.column(trial) @ trial) for trial in trials))


def bracket_load(
    network: Network,
    demand: Floats,
    states: ChannelStates,
    is_enough: Callable[[float, float], bool],
    deadline: float,
    known: BoundedSchedule | None = None,
) -> BoundedSchedule:
    """Return bounds on the load with the schedule of the upper one, as `generate_columns` does.

    It stops when `is_enough(lower, upper)` holds, at the `deadline`, or when its budget of steps is spent. `known` is
    an earlier answer to improve on.
    """
    search, columns = _PriceSearch(network, demand, states, _EFFORT), list[Floats]()
    mean_prices = search.adjust(min(_ROUNDS, _MOST_ENTRIES / len(demand)), deadline, columns)
    prover = _Prover(network, demand, states)
    found, duals = _shortest_schedule(prover.pricing, demand, np.array(columns), mean_prices)
    found = _best_of(found, known) if known else found
    if is_enough(found.lower, found.upper):
        return found
    found = prover.raise_lower_bound(found, duals, _CHEAP_PROOF)
    is_solvable = len(states.shares) == 1 and np.count_nonzero(demand) <= prover.pricing.most_links
    if is_solvable and prover.has_succeeded and not is_enough(found.lower, found.upper):
        found = _best_of(found, prover.run_column_generation(found, is_enough, deadline))
    if is_enough(found.lower, found.upper):
        return found
    for core_demand, core_prices, log_prices in reversed(list(_cores(network, search, mean_prices, states, deadline))):
        if prover.last_steps > _CHEAP_PROOF / 10:  # the proof will be costly, so improving the prices pays
            search.demand, search.log_prices = core_demand, log_prices
            core_prices = search.adjust(_ROUNDS_TO_REFINE, deadline)
        found = prover.raise_lower_bound(found, core_prices, prover.steps_left)
        if is_enough(found.lower, found.upper) or not prover.can_try_larger_core or time.monotonic() > deadline:
            break
    return found


def _cores(
    network: Network, search: _PriceSearch, mean_prices: Floats, states: ChannelStates, deadline: float
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield smaller and smaller cores, down to one edge. Those that are too large for a proof are skipped.

    Each comes as its demand, its mean prices, and the log prices of the last round, from which a search can continue.
    """
    quick = _PriceSearch(network, search.demand, states, _QUICK_EFFORT)
    quick.log_prices, size = search.log_prices, int(np.count_nonzero(search.demand))
    while size:
        if size <= quick.pricing.most_links:
            yield quick.demand, mean_prices, quick.log_prices
        if size := int(size * (_SHRINKING if size <= quick.pricing.most_links else _FAST_SHRINKING)):
            quick.keep_highest_priced(mean_prices, size)
            mean_prices = quick.adjust(_ROUNDS_TO_SHRINK, deadline)


def _shortest_schedule(
    pricing: SearchedPricing, demand: Floats, columns: Floats, prices: Floats
) -> tuple[BoundedSchedule, Floats]:
    """Return the shortest schedule that the LP finds from these allocations, with lower bound 0, and the LP's duals."""
    master, scale = MasterProblem(demand, pricing.network.capacities), pricing.network.capacities
    room = max(int(_MOST_LP_ENTRIES / len(demand)), _FEWEST_LP_COLUMNS)
    # The LP normally gets the columns that are worth most at these prices. If it has room for too few of them, all
    # columns are split into bundles instead, and it gets the mean of each bundle.
    is_bundled = room < 2 * np.count_nonzero(demand) and len(columns) > room
    order = np.argsort(-(columns @ prices), kind="stable")
    bundles = np.array_split(np.arange(len(columns)), room // 4) if is_bundled else order[:room, None]
    means = np.array([columns[bundle].mean(axis=0) for bundle in bundles])
    missing = demand * ~means.any(axis=0)
    extra = np.array(list(initial_columns(missing, scale, pricing.column))).reshape(-1, len(demand))
    for column in (*means, *extra):
        master.add(column)
    solution = master.solve(math.inf, is_first_of_many=True)
    assert solution  # it had no deadline
    lp_shares, duals = solution
    shares = np.zeros(len(columns))
    for bundle, share in zip(bundles, lp_shares, strict=False):
        shares[bundle] = share / len(bundle)
    shares, columns = np.append(shares, lp_shares[len(bundles) :]), np.vstack([columns, extra])
    used, no_proof = shares > 0, np.zeros(len(demand))
    return BoundedSchedule(0.0, float(shares.sum()), shares[used], columns[used], no_proof), duals


def _best_of(first: BoundedSchedule, second: BoundedSchedule) -> BoundedSchedule:
    """Combine two answers: take the shorter schedule, and the higher lower bound with its prices."""
    above, below = min(first, second, key=lambda it: it.upper), max(first, second, key=lambda it: it.lower)
    return above._replace(lower=min(below.lower, above.upper), prices=below.prices)


class _Prover:
    """Proves lower bounds on the load, and counts the steps against the budget `_PROOF_STEPS`."""

    def __init__(self, network: Network, demand: Floats, states: ChannelStates) -> None:
        self.pricing = pricer_of(network).searched(states, max(_THOROUGH_EFFORT / len(states.shares), _LEAST_EFFORT))
        self._demand, self.steps_left, self.last_steps, self.has_succeeded = demand, _PROOF_STEPS, 0, False

    @property
    def can_try_larger_core(self) -> bool:
        """Whether to try the next larger core, whose proof takes about twice the steps of the last one."""
        return self.has_succeeded and self.steps_left > 2 * self.last_steps

    def raise_lower_bound(self, found: BoundedSchedule, prices: Floats, most_steps: float) -> BoundedSchedule:
        """Return `found` with the lower bound that these prices give, if that can be proven and is higher."""
        _, value_bound = self._proven_column(prices, most_steps)
        proof = prices / value_bound
        return _best_of(found, found._replace(lower=float(proof @ self._demand), prices=proof))

    def run_column_generation(
        self, found: BoundedSchedule, is_enough: Callable[[float, float], bool], deadline: float
    ) -> BoundedSchedule:
        """Improve both bounds by column generation, until a proof fails or half of the budget is spent."""
        return generate_columns(
            MasterProblem(self._demand, self.pricing.network.capacities),
            found.columns,
            lambda prices: self._proven_column(prices, 2 * _CHEAP_PROOF),
            lambda lower, upper: (
                is_enough(lower, upper) or not self.has_succeeded or self.steps_left < _PROOF_STEPS / 2
            ),
            deadline,
            known=found,
            quick_column=self._quick_column,
        )

    def _quick_column(self, prices: Floats) -> tuple[Floats, float]:
        self.steps_left -= 5 * _THOROUGH_EFFORT * len(prices)  # a charge for the search and its part of the LP
        return self.pricing.unproven(prices)

    def _proven_column(self, prices: Floats, most_steps: float) -> tuple[Floats, float]:
        """Return a good allocation, and a value that none exceeds. That value is infinite if the steps ran out."""
        column, value_bound, steps = self.pricing.proven(prices, most_steps)
        self.steps_left, self.has_succeeded = self.steps_left - steps, value_bound < math.inf
        self.last_steps = steps if self.has_succeeded else 0
        return column, value_bound
