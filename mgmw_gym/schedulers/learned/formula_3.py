"""Formula 3 of `BiasedMaxWeight`, for dynamic routing: what each of its weights means.

Each edge gets a length, which is one part for its rate and one for the congestion around it. A node's bias for a
destination rises with its distance at those lengths. `feedback` and `routed_rule` have the rest of the formula. The
first weight is `MARK`, which tells this formula from the others.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym.schedulers.backpressure import ShortestPathBackpressure
from mgmw_gym.schedulers.learned.congestion import CONSTANT, EDGE_INPUTS, LOG_SLOWNESS, RoutedFeatures
from mgmw_gym.schedulers.learned.feedback import new_feedback
from mgmw_gym.schedulers.learned.hidden_layer import (
    LOG_INPUTS,
    MOST_EXPONENT,
    UNITS,
    new_layers,
    power_of_two,
    randomise_relus,
    split_by_shapes,
)
from mgmw_gym.schedulers.learned.routed_rule import RoutedRule
from mgmw_gym.schedulers.learned.scaled_features import LOG_FACTOR
from mgmw_gym.schedulers.rules.finishing import new_finishing
from mgmw_gym.schedulers.rules.routing import distance_biases, new_node_queues, new_router
from mgmw_gym.support.checks import Floats

MARK = 3e10

# Each input is (the logarithm of its value − its centre) × its factor, which makes it about 1 in size.
_CENTRES = np.array([0, 0, 0.7, 1, 1, 1, 1, 1.5, 2.5, 1.4])
_FACTORS = np.array([0.7, 0.7, 3, 2, 0.8, 0.8, 0.7, 1, 0.6, 3])
_FACTOR = 3.0  # on the weights of the lengths and of the other parts of the bias
_TOLL_FACTOR = 1.5
_LEAST_TOLL, _MOST_TOLL = -1.0, 0.95  # as shares of the length. Below 1, a lone packet always moves on.
_MOST_MEAN = 256.0  # a moving average counts no more packets than this × the mean rate


class _Parts(NamedTuple):
    """The weights after the mark, in their order."""

    changing: Floats  # from the inputs that change in each slot to the units
    fixed: Floats  # from the edges' fixed inputs
    last: Floats  # from the ReLUs to a and b
    plain_length: Floats  # from the fixed inputs to the logarithm of the first part of the length
    congested_length: Floats  # likewise to that of the factor on the congestion
    toll: Floats  # and to the toll, as a share of the length
    nearness: Floats  # the logarithms of how much steeper the bias is near the destination, and of up to where
    padding: Floats  # `Router.padding`
    feedback: Floats  # from the fixed inputs, averaged, to the logarithms of the factor, step and share of `Feedback`


_SHAPES = [
    (LOG_INPUTS, UNITS),
    (EDGE_INPUTS, UNITS),
    (2, UNITS - 2),
    *[(EDGE_INPUTS,)] * 3,
    (2,),
    (1,),
    (3, EDGE_INPUTS),
]
SIZE = 1 + sum(int(np.prod(shape)) for shape in _SHAPES)


def _parts(weights: Floats) -> _Parts:
    """Return views of the weights."""
    return _Parts(*split_by_shapes(weights[1:], _SHAPES))


def new_rule(features: RoutedFeatures, weights: Floats) -> RoutedRule:
    """Return the weight rule with these weights, with arrays of its own."""
    parts, graph, inputs = _parts(weights), features.graph, features.of_edges
    plain, congested = (power_of_two(_FACTOR * inputs @ it) for it in (parts.plain_length, parts.congested_length))
    lengths = features.unit * (plain + congested * features.congestion)
    distances = distance_biases(graph, lengths)
    steepness, reach = power_of_two(_FACTOR * parts.nearness)
    reach *= graph.flow_distances(distances).mean()
    fixed_biases = steepness * reach * np.log1p(distances / reach)
    tolls = lengths * np.clip(_TOLL_FACTOR * inputs @ parts.toll, _LEAST_TOLL, _MOST_TOLL)
    factor, step, share = power_of_two(
        _FACTOR * parts.feedback @ np.delete(inputs, features.unused, axis=0).mean(axis=0)
    )
    feedback = new_feedback(distances, fixed_biases, factor, min(step, 1), min(share, 1), _MOST_MEAN * features.unit)
    return RoutedRule(
        new_router(graph, distances + fixed_biases, tolls, padding=max(_FACTOR * parts.padding[0], 0.0)),
        new_node_queues(graph),
        lengths,
        graph.fewest_hops,
        *new_layers(parts.changing, parts.last, inputs @ parts.fixed, _CENTRES, _FACTORS),
        new_finishing(graph.network),
        feedback,
        values=np.ones((len(lengths), UNITS), np.float32),
    )


def weights_like(member: ShortestPathBackpressure, seed: int = 0) -> Floats:
    """Return the weights with which formula 3 is this closed-form rule, up to rounding.

    The ReLUs get random weights, but no effect.
    """
    return _shortest_path_weights(member.bias, member.distance, member.backlog_aware, seed)


def _shortest_path_weights(bias: float, distance: str, backlog_aware: bool, seed: int) -> Floats:
    weights = np.zeros(SIZE)
    parts, weights[0] = _parts(weights), MARK
    randomise_relus([parts.changing, parts.fixed], seed)
    parts.plain_length[CONSTANT] = (np.log2(bias) if bias else -MOST_EXPONENT) / _FACTOR
    parts.plain_length[LOG_SLOWNESS] = (distance == "rate") / LOG_FACTOR / _FACTOR
    parts.congested_length[CONSTANT] = parts.nearness[0] = parts.feedback[0, CONSTANT] = -MOST_EXPONENT / _FACTOR
    parts.padding[0] = 0 if backlog_aware else 1e3
    return weights


def first_weights(seed: int = 0) -> Floats:
    """Return the weights from which the shipped ones were trained: shortest paths, with all terms switched on."""
    weights = _shortest_path_weights(bias=8.0, distance="rate", backlog_aware=True, seed=seed)
    parts = _parts(weights)
    parts.congested_length[CONSTANT], parts.toll[CONSTANT], parts.nearness[:] = 0.2, -0.1, (-1.0, -0.5)
    parts.feedback[:, CONSTANT] = 0.9, -3.0, -0.17
    return weights
