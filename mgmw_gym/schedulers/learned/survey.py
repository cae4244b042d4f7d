"""What `BiasedMaxWeight` sees of each edge in a slot: its own queue, and those of its cliques."""

from typing import NamedTuple

import numpy as np

from mgmw_gym.schedulers.learned.perceptron import Singles
from mgmw_gym.schedulers.learned.surroundings import Surroundings
from mgmw_gym.schedulers.rules.bias import Bias, has_packets, longest_of, remnant_of
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import inline, kernel, outline

INPUTS = 12


class Survey(NamedTuple):
    clique_start: Indices
    cliques: Indices
    busy: Indices  # (edges,) those with packets
    sums: Floats  # (cliques, 3) slots of work, busy edges, and packets that could be sent at once
    inputs: Singles  # (edges, INPUTS) only the rows of busy edges are written


def new_survey(surroundings: Surroundings) -> Survey:
    start, cliques, fixed = surroundings
    sums, inputs = np.zeros((cliques.max() + 1, 3)), np.zeros((len(fixed), INPUTS), np.float32)
    return Survey(start, cliques, np.zeros(len(fixed), np.uint32), sums, inputs)


@inline
def _level(value: float, half: float) -> float:
    """From -1 at 0 towards 2, and halfway at `half`."""
    return 3 * value / (value + half) - 1


@outline
def take_survey(survey: Survey, bias: Bias, usual: Floats, capacities: Floats, queues: Floats) -> np.uint64:
    """Returns how many edges are busy."""
    count, sums, start, cliques = np.uint64(0), survey.sums, survey.clique_start, survey.cliques
    for index in range(len(queues)):
        survey.busy[count] = index
        count += np.uint64(has_packets(queues[index], usual[index]))
    sums[:] = 0
    for edge in survey.busy[:count]:
        slots, ready = queues[edge] / usual[edge], min(queues[edge], capacities[edge]) / bias.unit
        for place in range(start[edge], start[edge + np.uint32(1)]):
            sums[cliques[place], 0] += slots
            sums[cliques[place], 1] += 1
            sums[cliques[place], 2] += ready
    longest = _level(longest_of(bias, queues), 10)
    for edge in survey.busy[:count]:
        slots, ready = queues[edge] / usual[edge], min(queues[edge], capacities[edge]) / bias.unit
        inputs, main, waiting, rivals, sendable = survey.inputs[edge], cliques[start[edge]], 0.0, 0.0, 0.0
        for place in range(start[edge] + np.uint32(1), start[edge + np.uint32(1)]):
            waiting += sums[cliques[place], 0] - slots
            rivals += sums[cliques[place], 1] - 1
            sendable += sums[cliques[place], 2] - ready
        inputs[0] = longest
        inputs[1], inputs[2], inputs[3] = 3 * min(slots, 1.0) - 2, _level(slots, 2) - 0.3, _level(slots, 15)
        inputs[4], inputs[5] = 3 * remnant_of(slots) - 2, min(capacities[edge] / usual[edge], 3.0) - 1
        inputs[6], inputs[7] = _level(sums[main, 0] - slots, 3) - 0.3, _level(sums[main, 0], 25)
        inputs[8], inputs[9] = _level(sums[main, 1] - 1, 2) - 0.3, _level(waiting, 4)
        inputs[10], inputs[11] = _level(rivals, 2), _level(sendable, 2)
    return count


@kernel
def survey_rows(survey: Survey, bias: Bias, usual: Floats, capacities: Floats, queues: Floats, found: Singles) -> None:
    """For each row of queues, write the busy edges' inputs and then a 1. `found` is (rows, edges, INPUTS + 1)."""
    for row in range(len(queues)):
        for edge in survey.busy[: take_survey(survey, bias, usual, capacities[row], queues[row])]:
            for source in range(INPUTS):
                found[row, edge, source] = survey.inputs[edge, source]
            found[row, edge, INPUTS] = 1
