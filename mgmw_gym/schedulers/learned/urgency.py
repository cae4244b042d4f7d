"""The extra inputs that a `BiasedMaxWeight` can be trained with where there are losses, buffers or deadlines."""

import math
from typing import NamedTuple

import numpy as np

from mgmw_gym.network.tables import EdgeInfo, Tables
from mgmw_gym.schedulers.learned.perceptron import Singles
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import inline, outline

# The columns of each edge's row of inputs. Trained weights depend on their order.
_LAST_CHANCE = 0  # whether this is the last slot in which its oldest packet may be sent
_DEADLINE_NEARNESS = 1  # rises as the slots left to that packet's deadline run out
_WORK_FOR_TIME_LEFT = 2  # the slots that its queue takes to send, against the slots left
_AGE_SHARE = 3  # the age of its oldest packet, as a share of 1 + the deadline
_BUFFER_SHARE = 4  # the share of its buffer that is full
_OVERFLOW_NEARNESS = 5  # rises as the room in its buffer, measured in slots of sending, runs out
_LOG_DELIVERY = 6  # the logarithm of the probability that a transmission succeeds
_OTHERS_URGENCY = 7  # the two nearnesses, summed over the other busy edges of its main clique
PACKET_INPUTS = 8


class PacketInputs(NamedTuple):
    """The weights of these inputs, and the arrays in which they are computed."""

    layer: Singles  # (PACKET_INPUTS, units)
    offsets: Singles  # (edges, units) what each unit gets without these inputs
    clique_start: Indices  # this and `cliques` are as in `FixedFeatures`
    cliques: Indices
    inputs: Singles  # (edges, PACKET_INPUTS)
    clique_urgency: Floats  # (cliques,)


def new_packet_inputs(weights: Floats, offsets: Singles, clique_start: Indices, cliques: Indices) -> PacketInputs:
    """Return a `PacketInputs` with these weights, and with arrays of its own."""
    layer, inputs = weights.reshape(PACKET_INPUTS, -1), np.zeros((len(offsets), PACKET_INPUTS), np.float32)
    return PacketInputs(
        layer.astype(np.float32), offsets.copy(), clique_start, cliques, inputs, np.zeros(cliques.max() + 1)
    )


@outline
def add_packet_inputs(
    packets: PacketInputs, edge_info: EdgeInfo, busy: Indices, tables: Tables, queues: Floats, offsets: Singles
) -> None:
    """For each edge in `busy`, write to `offsets` its row of `packets.offsets` plus the effect of these inputs."""
    _write_inputs(packets, edge_info, busy, tables.capacities, queues)
    for edge in busy:
        for unit in range(offsets.shape[1]):
            offset = packets.offsets[edge, unit]
            for source in range(PACKET_INPUTS):
                offset += packets.inputs[edge, source] * packets.layer[source, unit]
            offsets[edge, unit] = offset


@inline
def _write_inputs(packets: PacketInputs, edge_info: EdgeInfo, busy: Indices, nominal: Floats, queues: Floats) -> None:
    """Write a row of `packets.inputs` for each edge in `busy`. `nominal` holds the network's own capacities.

    Every input is 0 in a scenario without losses, buffers and deadlines.
    """
    found, clique_urgency = packets.inputs, packets.clique_urgency
    clique_urgency[:] = 0
    for edge in busy:
        inputs, slots, buffer = found[edge], queues[edge] / nominal[edge], edge_info.buffers[edge]
        left = max(edge_info.deadlines[edge] - edge_info.ages[edge], 0.0)
        inputs[_LAST_CHANCE] = 2 * (left < 1)
        inputs[_DEADLINE_NEARNESS] = 8 / (4 + left)
        inputs[_WORK_FOR_TIME_LEFT] = 2 * slots / (slots + 1 + left)
        inputs[_AGE_SHARE] = 2 * min(edge_info.ages[edge] / (1 + edge_info.deadlines[edge]), 1.0)
        inputs[_BUFFER_SHARE] = 2 * min(queues[edge] / buffer, 1.0)
        inputs[_OVERFLOW_NEARNESS] = 2 / (1 + max(buffer - queues[edge], 0.0) / nominal[edge])
        inputs[_LOG_DELIVERY] = max(2 * math.log(edge_info.delivery[edge]), -4.0)
        for place in range(packets.clique_start[edge], packets.clique_start[edge + 1]):
            clique_urgency[packets.cliques[place]] += inputs[_DEADLINE_NEARNESS] + inputs[_OVERFLOW_NEARNESS]
    for edge in busy:
        main = packets.cliques[packets.clique_start[edge]]
        pressure = max(clique_urgency[main] - found[edge, _DEADLINE_NEARNESS] - found[edge, _OVERFLOW_NEARNESS], 0.0)
        found[edge, _OTHERS_URGENCY] = 3 * pressure / (pressure + 3)
