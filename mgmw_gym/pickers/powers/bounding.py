"""Branch and bound over the powers: it improves a pick, and bounds what any powers can weigh. Costs are ignored.

With Shannon's rates it splits *boxes*, which give each power a range, the box with the highest bound first. A rate is
log(noise + signal) − log(noise), where both sums are linear in the powers. In a box, the first term lies below its
tangent at the centre, and the second below its chord. So the weight is below a linear function, whose error falls with
the square of the box's size, and which is greatest at a corner. With modes it tries each edge's modes in turn.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym.model.rate_regions import TOLERANCE
from mgmw_gym.model.sinr.arrays import Radio, RadioWork
from mgmw_gym.model.sinr.powers import send_at, solve_powers
from mgmw_gym.model.sinr.rates import can_join, have_common_node, join, leave, rate_at, silence
from mgmw_gym.model.tables import Workspace, copy

_MOST_BOXES = 2**17
_STEPS_PER_EDGE = 8  # for one box; a step is about the time of working out one rate
_LOW, _HIGH = range(2)


class Bounding(NamedTuple):
    """The arrays of `improve`. A *place* is an index into the edges that have a value, the heaviest first."""

    tolerance: float  # it stops once the bound is within this share of the best weight
    most_steps: Floats  # (1,) or after this many steps in one channel state
    steps: Floats  # (1,) in all states so far
    bounds: Floats  # (states,) the result
    boxes: Floats  # (boxes, 2, places)
    box_bounds: Floats  # (boxes,)
    heap: Indices  # the numbers of the boxes, those that are in use first, as a heap by bound
    scratch: Floats  # (3, places) slopes, a point, and the best point
    by_edge: Floats  # (edges,) scratch

    def improve(self, radio: Radio, work: Workspace, state: int) -> None:
        """Run after a picker. It replaces `work.rates` by any heavier ones that it finds, and notes the bound."""
        air: Any = work.radio
        count, weight = 0, 0.0
        for edge in range(len(work.rates)):
            count, weight = count + (air.values[edge] > 0), weight + air.values[edge] * work.rates[edge]
        edges, last_step = work.order[:count], self.steps[0] + self.most_steps[0]
        if len(radio.thresholds):
            self.bounds[state] = _try_modes(self, radio, work, air, edges, weight, last_step)
        else:
            self.bounds[state] = _split_boxes(self, radio, work, air, edges, weight, last_step)


def new_bounding(edges: int, most_places: int, states: int, tolerance: float) -> Bounding:
    """Return a `Bounding` for prices that are above 0 on at most `most_places` edges."""
    boxes, heap = np.zeros((_MOST_BOXES, 2, most_places)), np.arange(_MOST_BOXES, dtype=np.uint32)
    scratch = np.zeros((3, most_places)), np.zeros(edges)
    return Bounding(tolerance, np.zeros(1), np.zeros(1), np.zeros(states), boxes, np.zeros(_MOST_BOXES), heap, *scratch)


@outline
def _split_boxes(
    search: Bounding, radio: Radio, work: Workspace, air: RadioWork, edges: Indices, weight: float, last_step: float
) -> float:
    heap, boxes, bounds, best, size, dropped = search.heap, search.boxes, search.box_bounds, weight, 1, 0.0
    boxes[heap[0], _LOW], boxes[heap[0], _HIGH] = 0, 1
    bounds[heap[0]], best = _bound(search, radio, air, edges, boxes[heap[0]], best)
    while bounds[heap[0]] > best * (1 + search.tolerance) and search.steps[0] < last_step and size < len(heap):
        old, new = heap[0], heap[size]
        copy(boxes[new, _LOW], boxes[old, _LOW])
        copy(boxes[new, _HIGH], boxes[old, _HIGH])
        _split(radio, air, edges, boxes[old], boxes[new])
        most = bounds[old]
        for box in (old, new):
            bound, best = _bound(search, radio, air, edges, boxes[box], best)
            bounds[box] = min(bound, most)
        _sift(heap, bounds, size)
        if bounds[new] > best * (1 + search.tolerance):
            place, size = size, size + 1
            while place and bounds[heap[(place - 1) >> 1]] < bounds[new]:
                heap[place], place = heap[(place - 1) >> 1], (place - 1) >> 1
            heap[place] = new
        else:
            dropped = max(dropped, bounds[new])
        search.steps[0] += 2 * _STEPS_PER_EDGE * len(edges)
    if best > weight:
        search.by_edge[:] = 0
        for place, edge in enumerate(edges):
            search.by_edge[edge] = search.scratch[2, place]
        send_at(radio, work, air, search.by_edge)
    return max(bounds[heap[0]], dropped, best)


@inline
def _sift(heap: Indices, bounds: Floats, size: int) -> None:
    """Move the first box down to its place."""
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and bounds[heap[child + 1]] > bounds[heap[child]]
        if bounds[heap[child]] <= bounds[heap[place]]:
            break
        heap[place], heap[child], place = heap[child], heap[place], child


@inline
def _noise(air: RadioWork, edges: Indices, edge: Any, powers: Floats) -> float:
    noise = 1.0
    for place, other in enumerate(edges):
        noise += air.cross[other, edge] * powers[place]
    return noise


@inline
def _first_clash(radio: Radio, edges: Indices, powers: Floats) -> int:
    """Return the place of an edge that has a power, and shares a node with a later one that has too. Or -1."""
    for place, edge in enumerate(edges):
        for later in range(place + 1, len(edges) * (powers[place] > 0)):
            if powers[later] and have_common_node(radio, edge, edges[later]):
                return place
    return -1


@inline
def _split(radio: Radio, air: RadioWork, edges: Indices, first: Floats, second: Floats) -> None:
    """Make two equal boxes the halves of that box.

    Edges that share a node are parted first. Then it splits the power that can raise some receiver's noise by the
    greatest factor, at the root of that factor.
    """
    clash = _first_clash(radio, edges, first[_HIGH])
    if clash >= 0:
        first[_HIGH, clash] = 0
        for place, edge in enumerate(edges):
            second[_HIGH, place] *= place == clash or not have_common_node(radio, edge, edges[clash])
        return
    chosen, widest = 0, 0.0
    for own, edge in enumerate(edges):
        noise = _noise(air, edges, edge, first[_LOW])
        signal = air.signals[edge] * radio.per_gap
        is_capped = air.signals[edge] * first[_LOW, own] >= radio.max_sinr * _noise(air, edges, edge, first[_HIGH])
        for place, other in enumerate(edges[: len(edges) * (first[_HIGH, own] > 0 and not is_capped)]):
            rise = signal / (noise + signal * first[_LOW, own]) if place == own else air.cross[other, edge] / noise
            width = rise * (first[_HIGH, place] - first[_LOW, place])
            if width > widest:
                chosen, widest = place, width
    middle = first[_LOW, chosen] + (first[_HIGH, chosen] - first[_LOW, chosen]) / (1 + math.sqrt(1 + widest))
    first[_HIGH, chosen] = second[_LOW, chosen] = middle


@outline
def _bound(
    search: Bounding, radio: Radio, air: RadioWork, edges: Indices, box: Floats, best: float
) -> tuple[float, float]:
    """Return a weight that no powers in the box exceed, and the best weight so far, after trying one of its corners."""
    slopes, corner, plain, linear = search.scratch[0], search.scratch[1], 0.0, 0.0  # `linear` is at the low corner
    slopes[:] = 0
    for own, edge in enumerate(edges):
        least, most = _noise(air, edges, edge, box[_LOW]), _noise(air, edges, edge, box[_HIGH])
        alone = air.values[edge] * rate_at(radio, air.signals[edge] * box[_HIGH, own] / least)
        plain += alone
        if not alone or air.signals[edge] * (box[_LOW, own] + box[_HIGH, own]) >= radio.max_sinr * (least + most):
            linear += alone
            continue
        signal, scale = air.signals[edge] * radio.per_gap, air.values[edge] * radio.bandwidth / math.log(2)
        lowest, centre = (
            least + signal * box[_LOW, own],
            (least + most + signal * (box[_LOW, own] + box[_HIGH, own])) / 2,
        )
        chord = math.log1p((most - least) / least) / (most - least) if most > least else 1 / least
        linear += scale * (math.log(centre / least) + lowest / centre - 1)
        slopes[own] += scale * signal / centre
        for place, other in enumerate(edges):
            slopes[place] += scale * air.cross[other, edge] * (1 / centre - chord)
    for place in range(len(edges)):
        corner[place] = box[_HIGH if slopes[place] >= 0 else _LOW, place]
        linear += slopes[place] * (corner[place] - box[_LOW, place])
    if min(plain, linear) > best and _first_clash(radio, edges, corner) < 0:
        weight = 0.0
        for own, edge in enumerate(edges):
            weight += air.values[edge] * rate_at(
                radio, air.signals[edge] * corner[own] / _noise(air, edges, edge, corner)
            )
        if weight > best:
            best = weight
            copy(search.scratch[2], corner)
    return min(plain, linear), best


@outline
def _try_modes(
    search: Bounding, radio: Radio, work: Workspace, air: RadioWork, edges: Indices, best: float, last_step: float
) -> float:
    """Search depth first. At each place, `left` counts the modes that are still to try, and 0 stands for silence."""
    left, weights, rest, rates = search.scratch[0], search.scratch[1], search.scratch[2], search.by_edge
    whole = 0.0
    for place in range(len(edges) - 1, -1, -1):
        rest[place], whole = whole, whole + air.values[edges[place]] * work.capacities[edges[place]]
    silence(radio, air)
    place, left[0], weights[0], rates[:] = 0 if len(edges) else -1, len(radio.thresholds), 0, 0
    while place >= 0 and search.steps[0] < last_step:
        edge, mode = edges[place], int(left[place])
        if air.is_sending[edge]:
            leave(radio, air, edge)
        rates[edge], left[place] = radio.mode_rates[mode - 1] if mode > 0 else 0.0, mode - 1
        weight = weights[place] + air.values[edge] * rates[edge]
        if mode < 0 or weight + rest[place] <= best:
            rates[edge], place = 0, place - 1
            continue
        if mode:
            if rates[edge] > work.capacities[edge] or not can_join(radio, air, edge, False):
                continue
            join(radio, air, edge)
            search.steps[0] += 2 * air.size[0]
            if solve_powers(radio, air, rates, 1 - TOLERANCE) >= 0:
                continue
        if weight > best:
            best = weight
            copy(work.rates, rates)
        if place + 1 < len(edges):
            place += 1
            left[place], weights[place] = len(radio.thresholds), weight
    return whole if place >= 0 else best
