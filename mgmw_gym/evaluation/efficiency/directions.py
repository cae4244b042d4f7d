"""The search for the directions of traffic that a scheduler handles worst.

When it is offered load 1, a scheduler delivers rates that lie on the boundary of what it can keep stable. The load of
those rates is the direction's score, and a small change to them is the next direction to try.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.evaluation.efficiency.hard_traffic import Candidate, Direction, scaled_direction, with_rates
from mgmw_gym.evaluation.running.sweeps import Procedure
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.tables import edges_of
from mgmw_gym.schedulers import MGMW
from mgmw_gym.schedulers.costs import decision_cost
from mgmw_gym.simulation import simulate
from mgmw_gym.simulation.stability import random_backlog
from mgmw_gym.theory.stability_region.load import approximate_load
from mgmw_gym.theory.stability_region.pricing import EXACT_UP_TO

# The search for the worst direction of traffic starts from these candidates.
_SINGLE_LINK_DIRECTIONS = 8  # directions in which a single link has traffic
_IDLE_MEMBER_DIRECTIONS = 6  # directions in which one edge of each larger multiuser link has no traffic
_RANDOM_DIRECTIONS = 12  # random directions, and as many random mixes of allocations

# The worst candidates are then refined by hill climbing.
REFINED_DIRECTIONS = 3  # the number of candidates that are refined
_REFINING_STEPS = 10  # the steps for each
_CHEAP_REFINING_STEPS = 80  # the steps for each where runs are cheap, which means within both of the next two limits
_CHEAP_MAX_SOURCES = 16
_CHEAP_MAX_NANOSECONDS = 1e7  # for the decisions of one run
_HARMLESS_SCORE = 0.985  # a direction that still scores above this after `_REFINING_STEPS` steps is not refined further
_STEP_SIGMA = 0.12  # a step multiplies each rate by a log-normal factor with this sigma,
_ZEROING_PROBABILITY = 0.4  # and with this probability also sets one rate to 0

# These runs are shorter than a verdict's, by the first factor on a small network, and else by up to the second.
_SHORTENING_IF_SMALL, _SHORTENING = 5, 15
_LEAST_SLOTS = 2_000  # the second factor does not shorten them below this


class _ScoredDirection(NamedTuple):
    score: float  # the load that the scheduler delivered ÷ the load that arrived; lower is harder
    rates: Floats  # (sources,) the packets per slot that it delivered


def worst_directions(candidate: Candidate) -> Procedure[list[Direction]]:
    """Return random directions, refined towards those in which the scheduler delivers least. The worst comes first."""
    generator = np.random.default_rng(candidate.seed)
    first = list(_first_directions(candidate.scenario, generator))
    seeded = zip(first, generator.spawn(len(first)), strict=True)
    tried = yield [candidate.job(_delivered, candidate, *pair) for pair in seeded]
    worst = sorted(tried, key=lambda it: it.score)[:REFINED_DIRECTIONS]
    climbs = zip(worst, generator.spawn(len(worst)), strict=True)
    refined = yield [candidate.job(_refine, candidate, *pair) for pair in climbs]
    return [direction for _, direction in sorted(refined, key=lambda pair: pair[0])]


def _is_cheap(candidate: Candidate) -> bool:
    cost = decision_cost(candidate.scheduler, candidate.scenario.network) * (candidate.slots // _SHORTENING_IF_SMALL)
    return len(candidate.scenario.traffic.rates) <= _CHEAP_MAX_SOURCES and cost < _CHEAP_MAX_NANOSECONDS


def _slots(candidate: Candidate) -> int:
    most = candidate.slots // _SHORTENING_IF_SMALL
    is_small = len(candidate.scenario.network.edges) <= EXACT_UP_TO
    return most if is_small else min(most, max(candidate.slots // _SHORTENING, _LEAST_SLOTS))


def _delivered(candidate: Candidate, direction: Floats, generator: np.random.Generator) -> _ScoredDirection:
    """Offer the scheduler load 1 in this direction, from random long queues."""
    scenario, slots = candidate.scenario, _slots(candidate)
    start = random_backlog(scenario, generator, slots / 100)
    offered = with_rates(scenario, direction / approximate_load(scenario, direction))
    result = simulate(offered, candidate.factory.fresh(), slots, candidate.seed, initial_queues=start)
    # An edge that was starved is still offered something.
    rates = (np.minimum(result.served, result.arrived) + 0.01 * result.arrived) / slots
    if not rates.any():
        return _ScoredDirection(np.inf, direction)
    score = approximate_load(scenario, rates) / approximate_load(scenario, result.arrived / slots)
    return _ScoredDirection(score, rates)


def _refine(candidate: Candidate, best: _ScoredDirection, generator: np.random.Generator) -> tuple[float, Direction]:
    """Climb from this direction to a worse one nearby, and return that with its score."""
    sources = len(best.rates)
    for step in range(_CHEAP_REFINING_STEPS if _is_cheap(candidate) else _REFINING_STEPS):
        if step >= _REFINING_STEPS and best.score > _HARMLESS_SCORE:
            break
        nearby = best.rates * generator.lognormal(0, _STEP_SIGMA, sources)
        if generator.random() < _ZEROING_PROBABILITY and np.count_nonzero(nearby) > 1:
            nearby[generator.choice(np.flatnonzero(nearby))] = 0
        best = min(best, _delivered(candidate, nearby, generator), key=lambda it: it.score)
    return best.score, scaled_direction(candidate.scenario, best.rates)


def _first_directions(scenario: Scenario, generator: np.random.Generator) -> Iterator[Floats]:
    """Yield the directions that the search starts from.

    They are the default direction, dense and sparse random vectors, the single links that gain most over sending one
    edge alone, mixes of a few allocations, and those with idle members. Flows and bands get none of the last three.
    """
    network, batches = scenario.network, scenario.compiled.routing.batches
    yield batches
    for _ in range(_RANDOM_DIRECTIONS):
        shares = generator.uniform(generator.random(), 1, len(batches))
        is_used = generator.random(len(shares)) < generator.uniform(0.3, 1.3)
        yield batches * shares * (is_used | (shares == shares.max()))
    if scenario.compiled.routing.has_separate_queues:
        return
    greedy, links = MGMW(network), []
    for index in generator.permutation(len(network.links))[: 25 * _SINGLE_LINK_DIRECTIONS]:
        in_link = network.compiled.vector("a link", dict.fromkeys(network.links[index], 1.0))
        links.append(greedy(in_link / batches**2) * in_link)
    yield from sorted(links, key=lambda rates: -(rates / batches).sum())[:_SINGLE_LINK_DIRECTIONS]
    for _ in range(_RANDOM_DIRECTIONS):
        picks = [greedy(generator.random(len(batches)) / batches**2) for _ in range(generator.integers(1, 5))]
        yield generator.dirichlet(np.full(len(picks), 4.0)) @ picks
    yield from _with_idle_members(network, generator)


def _with_idle_members(network: Network, generator: np.random.Generator) -> Iterator[Floats]:
    """Yield the default direction with no traffic on one edge of each link of three or more, if there are such links.

    A greedy scheduler may take the whole link all the same, and waste that edge's rate. In the first direction it is
    the edge with the fewest conflicts, whose traffic would add least to the load. In the others it is chosen at random.
    """
    tables = network.compiled.tables
    groups = [edges_of(tables, link) for link in np.flatnonzero(np.diff(tables.link_start) > 2).tolist()]
    for attempt in range(_IDLE_MEMBER_DIRECTIONS if groups else 0):
        ranks = generator.random(len(network.edges)) if attempt else np.diff(tables.neighbour_start)
        rates = network.capacities.copy()
        rates[[min(group, key=ranks.__getitem__) for group in groups]] = 0
        yield rates
