"""MGMW's relatives, which pick greedily too, and differ in how they weigh a link."""

from typing import NamedTuple, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, whole
from mgmw_gym._support.compile.random_numbers import Stream, new_stream, peek, reserve
from mgmw_gym.model import Feature, Network
from mgmw_gym.model.cliques import Contenders, count_contenders, new_contenders
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.pickers.distributed import rounds_used
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import QueueTimesRate, QueueTimesSent, weigh_by_rate


class DistributedMGMW(Weighted):
    """MGMW without a central scheduler: links decide in rounds, from their neighbours' weights alone.

    The weight is queue × rate, and the picker is the distributed one. In a round, every undecided link that is heavier
    than all undecided links in conflict with it is taken, and those others drop out. Ties go as in MGMW. With enough
    rounds the allocation is exactly MGMW's. `simulate` and `compare` report the rounds that were used.

    Args:
        network: The network to schedule.
        rounds: The most rounds to use in a slot. Links that are undecided after that stay idle. By default there is no
            limit.

    Examples:
        >>> chain = Network([1, 1, 1, 1], [(0, 1), (1, 2), (2, 3)])
        >>> DistributedMGMW(chain, rounds=1)([4, 3, 2, 1]), DistributedMGMW(chain)([4, 3, 2, 1])
        (array([1., 0., 0., 0.]), array([1., 0., 1., 0.]))
    """

    needs = frozenset({Feature.CONFLICTS})

    def __init__(self, network: Network, rounds: int | None = None) -> None:
        super().__init__(network, pick="distributed", rounds=rounds)

    @property
    def rounds_used(self) -> int:
        """How many rounds the last direct call took; 0 before the first."""
        used = rounds_used(self.called_plans)
        return used.last if used else 0

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesRate()


class GMM(Weighted):
    """Greedy Maximal Matching: MGMW over single edges only.

    The weight of an edge is queue × rate, multiuser links are never used, and the picker is the greedy one.

    Args:
        network: The network to schedule.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network, pick="greedy")
        self.picker = self.picker.for_single_edges()

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesRate(multiuser=False)


class BacklogGreedy(Weighted):
    """MGMW with the weight queue × min(rate, queue), which gives no credit for capacity that would go unused.

    The picker is the greedy one.

    Args:
        network: The network to schedule.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network, pick="greedy")

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesSent()


class RandomMaximal(Weighted):
    """Takes the links in a random order, whatever the queues are.

    Each link gets a uniform random weight in each slot, and the default picker is the greedy one.

    Args:
        network: The network to schedule.
        seed: The seed of the random choices in direct calls. In `simulate`, they follow the seed of the simulation.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    _usual_pick = "greedy"
    _skips_unused = has_memory = True

    def __init__(self, network: Network, seed: int = 0, **picking: Unpack[PickerSettings]) -> None:
        super().__init__(network, **picking)
        self._seed = whole("seed", seed, at_least=0)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Restart the random numbers of direct calls.

        Args:
            seed: Is combined with the scheduler's own seed to give other random numbers. Without it, they are the same
                as when the scheduler was new.
        """
        self._stream = new_stream(np.random.default_rng(self._seed if seed is None else [self._seed, seed + 1]))
        self._forget()

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        stream = self._stream if generator is None else new_stream(generator)
        return AtRandom(stream, new_contenders(self.network, self._unused))


class AtRandom(NamedTuple):
    """Uniform random weights."""

    stream: Stream
    contenders: Contenders

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        """Choose the rates in each region for random queues. Each link that then has rates gets a random weight."""
        links, count = self.contenders.links, count_contenders(self.contenders, queues)
        position = reserve(self.stream, 2 * count)
        work.edge_values[:] = 0
        for place, edge in enumerate(links[:count]):
            if edge < len(queues):  # the first links are the single edges
                work.edge_values[edge] = (1 - peek(position, place)) / tables.capacities[edge]
        weigh_by_rate(tables, work, work.edge_values)
        for place, link in enumerate(links):
            work.weights[link] = (1 - peek(position, count + place)) * (place < count and work.weights[link] > 0)
