"""Schedulers that improve on their last allocation by a random step, and so never solve for the best one."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, whole
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.jit import inline
from mgmw_gym._support.compile.random_numbers import Stream, new_stream, peek, reserve
from mgmw_gym.model import Feature, Network
from mgmw_gym.model.cliques import Contenders, count_contenders, new_contenders, representative_rates, used_links
from mgmw_gym.model.conflicts.rates import active_link
from mgmw_gym.model.tables import Tables, Workspace, expected, members
from mgmw_gym.pickers import choose_picker
from mgmw_gym.pickers.base import Picker, clear, complete, is_free, pick_call, take
from mgmw_gym.schedulers.base import Plan, Scheduler
from mgmw_gym.schedulers.weights import weigh_by_rate

_ALPHA = 0.1  # in the weight log(α · queue) of Q-CSMA, as in its authors' simulations


class _Randomised(Scheduler):
    """The base of schedulers that make random choices and remember their last allocation."""

    needs = frozenset({Feature.CONFLICTS})
    _skips_unused = has_memory = True

    def __init__(self, network: Network, seed: int = 0) -> None:
        super().__init__(network)
        self._seeds = [whole("seed", seed, at_least=0)]

    def reset(self, seed: int | None = None) -> None:
        """Forget the last allocation, and restart the random numbers of direct calls.

        Args:
            seed: Is combined with the scheduler's own seed to give other random numbers. Without it, they are the same
                as when the scheduler was new.
        """
        self._seeds = self._seeds[:1] + ([] if seed is None else [seed + 1])
        self._forget()

    def _stream(self, generator: np.random.Generator | None) -> Stream:
        return new_stream(generator or np.random.default_rng(self._seeds))


class _CsmaPlan(NamedTuple):
    stream: Stream
    contenders: Contenders
    gain: float  # the greatest sum of rate ÷ capacity of any used link
    is_on: NDArray[np.bool_]  # (links,) whether each link is sending
    is_busy: NDArray[np.bool_]  # (edges,) blocked by a link that was on in the last slot

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            work.edge_values[edge] = math.log1p(queues[edge] / tables.capacities[edge]) / tables.capacities[edge]
        weigh_by_rate(tables, work, work.edge_values)  # which chooses the rates in each region
        for link in range(len(work.weights)):
            work.weights[link] = math.log(_ALPHA)
            for member in members(tables, link):
                edge = tables.member_edges[member]
                share = work.member_rates[member] / (tables.capacities[edge] * self.gain)
                work.weights[link] += share * np.log(queues[edge] / tables.capacities[edge])
        _update_link_states(self, tables, work, count_contenders(self.contenders, queues))
        clear(work)
        for link in range(len(self.is_on)):
            if self.is_on[link]:
                take(tables, work, link)
        for edge in range(len(queues)):
            self.is_busy[edge] = work.blocked[edge]


@inline
def _update_link_states(plan: _CsmaPlan, tables: Tables, work: Workspace, count: int) -> None:
    """Visit `count` links in a random order. Each may go on or off, unless one in conflict with it was allowed to."""
    for idle in plan.contenders.links[count:]:
        plan.is_on[idle] = False
    position = reserve(plan.stream, 2 * count)
    for index in range(count):  # an inside-out Fisher-Yates shuffle
        place = int(peek(position, index) * (index + 1))
        work.order[index] = work.order[place]
        work.order[place] = index
    clear(work)
    for turn in work.order[:count]:
        link = plan.contenders.links[turn]
        if is_free(tables, work, link):
            take(tables, work, link)
            is_quiet = True
            for member in members(tables, link):
                is_quiet &= not plan.is_busy[tables.member_edges[member]]
            can_send = work.member_rates[tables.link_start[link]] > 0 and (is_quiet or plan.is_on[link])
            plan.is_on[link] = can_send and peek(position, count + turn) * (1 + math.exp(-work.weights[link])) < 1


class QCSMA(_Randomised):
    """Queue-based random access: Q-CSMA (Ni, Tan and Srikant, 2012).

    There is no picker. In each slot, a random set of links without conflict may change state. If no link in conflict
    with one of them was sending, it goes on with probability e^w ÷ (1 + e^w), and otherwise off. Its backlog is large.

    Without multiuser links the weight is the published one, w = log(0.1 x), where x = queue ÷ capacity. With them,
    log x becomes the sum of log x · rate ÷ (capacity · G) over the link's edges, where G is the greatest sum of
    rate ÷ capacity of any link. The weights then still favour the allocation with the greatest Σ log x · rate ÷
    capacity, and no link's e^w grows faster than its queues. If it did, the link would stay on until they were empty.

    Args:
        network: The network to schedule.
        seed: The seed of the random choices in direct calls. In `simulate`, they follow the seed of the simulation.
    """

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        is_on, is_busy = np.zeros(len(self.network.links), bool), np.zeros(len(self.network.edges), bool)
        network, tables = self.network, self.network.compiled.tables
        shares = representative_rates(network) / network.capacities[tables.member_edges]
        gain = np.add.reduceat(shares, tables.link_start[:-1])[used_links(network, self._unused)].max()
        return _CsmaPlan(self._stream(generator), new_contenders(network, self._unused), gain, is_on, is_busy)


class _PickAndComparePlan(NamedTuple):
    """Picks greedily by weights with random noise, then goes back to the last allocation if that is heavier."""

    stream: Stream
    picker: Picker
    contenders: Contenders
    weights: Floats  # (links,) without noise
    is_kept: NDArray[np.bool_]  # (links,) the last allocation

    def as_call(self, tables: Tables, work: Workspace, queues: Floats) -> Call:
        fresh = Call(self.weigh_with_noise, tables, work, queues) + pick_call(self.picker, tables, work)
        return fresh + Call(self.keep_heavier, tables, work, queues)

    def weigh_with_noise(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        weigh_by_rate(tables, work, queues)
        links = self.contenders.links[: count_contenders(self.contenders, queues)]
        position = reserve(self.stream, len(links))
        for link in range(len(self.weights)):
            self.weights[link], work.weights[link] = work.weights[link], 0
        for place, used in enumerate(links):
            work.weights[used] = self.weights[used] * (1 - peek(position, place))

    def keep_heavier(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        old = new = 0.0
        for link in range(len(self.weights)):
            old += self.weights[link] * self.is_kept[link]
        for edge in range(len(queues)):
            new += expected(work.edge_info, edge, queues[edge] * work.rates[edge])
        if old > new:
            clear(work)
            for link in range(len(self.weights)):
                if self.is_kept[link] and self.weights[link] > 0:
                    take(tables, work, link)
            complete(tables, work)
        self.is_kept[:] = False
        for edge in range(len(queues)):
            if work.rates[edge] > 0:
                self.is_kept[active_link(tables, work.rates, edge)] = True


class PickAndCompare(_Randomised):
    """Keeps the heavier of its last allocation and a new random one (Tassiulas, 1998).

    The weight of a link is queue × rate, summed over its edges. The new allocation comes from the greedy picker, after
    each weight is multiplied by a uniform random number.

    The probability that the new allocation is a heaviest one has a lower bound above 0, whatever the queues are. That
    makes this scheduler throughput-optimal without fading, also with flows.

    Args:
        network: The network to schedule.
        seed: The seed of the random choices in direct calls. In `simulate`, they follow the seed of the simulation.
    """

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        count = len(self.network.links)
        picker = choose_picker(self.network, "pick-and-compare", pick="greedy").new_picker()
        contenders = new_contenders(self.network, self._unused)
        return _PickAndComparePlan(self._stream(generator), picker, contenders, np.zeros(count), np.zeros(count, bool))
