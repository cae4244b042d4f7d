"""How the biases of formula 3 follow the queues during a run.

A queue's *penalty* is a multiple of its moving average, and is bounded. Its bias is the sum of its distance from the
destination, its penalty, and a fixed part. The distance counts the edges' lengths, and a share of the penalty of each
queue on the way. So a queue that stays long raises the biases of all nodes that send through it, and their packets take
another way before further queues have built up.

The distances are kept up to date by the method of Bellman and Ford, in which each node looks only at its neighbours.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym.schedulers.rules.routing import Router
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import inline, zero_if_negligible

_SWEEP_SLOTS = 8  # the distances are updated once in this many slots
_FACTOR, _STEP, _SHARE, _MOST = range(4)  # the places in `Feedback.settings`


class Feedback(NamedTuple):
    """What `update_biases` reads, and what it remembers."""

    settings: Floats  # an array, since training overwrites it. See `new_feedback`.
    fixed_biases: Floats  # (nodes, destinations)
    distances: Floats  # (nodes, destinations) 0 at a destination, and infinite where it cannot be reached
    penalties: Floats  # (nodes, destinations)
    totals: Floats  # (nodes,) all packets at each node
    slots: Floats  # (1,) how many slots have been averaged
    shortest: Floats  # (destinations,) scratch for one node


def new_feedback(
    distances: Floats, fixed_biases: Floats, factor: float, step: float, share: float, most: float
) -> Feedback:
    """Return a `Feedback` that starts from these distances and from no penalties.

    Args:
        distances: From each node to each destination, at the edges' lengths.
        fixed_biases: The fixed part of each bias.
        factor: A penalty ÷ the moving average.
        step: The least weight of one slot in that average.
        share: The share of a penalty that counts in the distances of other nodes.
        most: The most packets that the average counts.
    """
    (nodes, destinations), settings = distances.shape, np.array([factor, step, share, most])
    scratch = np.zeros_like(distances), np.zeros(nodes), np.zeros(1), np.zeros(destinations)
    return Feedback(settings, fixed_biases, distances.copy(), *scratch)


@inline
def update_biases(feedback: Feedback, router: Router, lengths: Floats, queues: Floats) -> None:
    """Add this slot's queues to the penalties, and write `router.biases` and the nodes' totals."""
    feedback.slots[0] += 1
    if feedback.slots[0] % _SWEEP_SLOTS == 0:
        _update_distances(feedback, router, lengths)
    factor, most = feedback.settings[_FACTOR], feedback.settings[_MOST]
    step, destinations = max(feedback.settings[_STEP], 1 / feedback.slots[0]), np.uint64(len(feedback.shortest))
    for node in range(np.uint64(len(feedback.totals))):
        total = 0.0
        for column in range(destinations):
            queue, penalty = queues[node * destinations + column], feedback.penalties[node, column]
            penalty += step * (factor * min(queue, most) - penalty)
            feedback.penalties[node, column] = zero_if_negligible(penalty)
            bias = feedback.distances[node, column] + feedback.fixed_biases[node, column]
            router.biases[node, column] = bias + penalty
            total += queue
        feedback.totals[node] = total


@inline
def _update_distances(feedback: Feedback, router: Router, lengths: Floats) -> None:
    """Give each node in turn the least distance that any of its edges offers."""
    distances, shortest, share = feedback.distances, feedback.shortest, feedback.settings[_SHARE]
    for node in range(np.uint64(len(distances))):
        for column in range(np.uint64(len(shortest))):
            shortest[column] = np.inf if distances[node, column] else 0.0
        for place in range(router.out_start[node], router.out_start[node + np.uint64(1)]):
            edge = router.out_edges[place]
            ahead, length = router.receivers[edge], lengths[edge]
            for column in range(np.uint64(len(shortest))):
                offer = distances[ahead, column] + length + share * feedback.penalties[ahead, column]
                shortest[column] = min(shortest[column], offer)
        for column in range(np.uint64(len(shortest))):
            distances[node, column] = shortest[column]
