"""The inputs that the formulas of `BiasedMaxWeight` share.

The *fixed features* never change in a run: each edge's cliques, and how busy the traffic makes them. The *packet
inputs* are those that it can also be trained with where there are losses, buffers or deadlines.

A clique is a set of edges that all conflict with each other. An edge's *busy time* is the share of time that it needs
to send its traffic alone. A clique's *load* is the sum of its edges' busy times, less what multiuser links save. Both
are scaled so that the busiest clique has the load 1. An edge's *main clique* is the busiest one that holds it.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, Indices, Singles
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.cliques import Unused, covering_cliques, mean_capacity, representative_rates, used_edges
from mgmw_gym.model.tables import EdgeInfo, Tables

# The columns of `FixedFeatures.inputs`. The shipped weights depend on their order.
_MAIN_LOAD = 0  # the load of the edge's main clique
_MAIN_IS_BOTTLENECK = 1  # that load to the power 8, which is large only near the greatest load
_OTHER_LOAD = 2  # the sum of the loads of its other cliques, each less its own busy time
_NEARBY_LOAD = 3  # the greatest main load among the edges that share a clique with it
_MULTIUSER_GAIN = 4  # the factor, up to 2, by which multiuser links reduce the load of its main clique
_OWN_TIME = 5  # its own busy time
_PARTNER_TIME = 6  # the total busy time of its partners in multiuser links
_CAPACITY = 7  # the logarithm of its capacity ÷ the mean capacity
_CAPACITY_IN_CLIQUE = 8  # that logarithm, less its mean over the main clique
_OTHER_CLIQUES = 9  # the number of its other cliques, up to 3
FIXED_INPUTS = 10
ABOUT_TRAFFIC = [_OTHER_LOAD, _NEARBY_LOAD, _MULTIUSER_GAIN, _OWN_TIME, _PARTNER_TIME]  # for "scheduling" too


class FixedFeatures(NamedTuple):
    """Each edge's cliques, with the main one first, its fixed inputs, and how busy the traffic makes the network."""

    clique_start: Indices  # (edges + 1,) where each edge's run of `cliques` starts
    cliques: Indices
    inputs: Floats  # (edges, FIXED_INPUTS), free of units and of the size of the traffic
    busy_times: Floats  # (edges,)
    loads: Floats  # (cliques,)


def fixed_features_of(source: Network | Scenario, unused: Unused = ()) -> FixedFeatures:
    """Return the `FixedFeatures` of a scenario. For a network, or without traffic, all edges count as equally busy."""
    network = source.network if isinstance(source, Scenario) else source
    times, is_used = np.zeros(len(network.edges)), used_edges(network, unused)
    if isinstance(source, Scenario):
        times = source.compiled.routing.edge_rates(source.traffic.rates) / source.compiled.mean_rates * is_used
    times = (times / times.max()).round(9) if times.any() else times + is_used
    return _fixed_features(network, tuple(times.tolist()), unused)


@functools.lru_cache(maxsize=64)
def _fixed_features(network: Network, times: tuple[float, ...], unused: Unused) -> FixedFeatures:
    """`times` are in proportion to the edges' busy times."""
    from scipy import sparse

    incidence = sparse.csr_array(covering_cliques(network, unused).T).astype(float)  # (edges, cliques)
    busy_times = np.array(times)
    counts, first = np.diff(incidence.indptr), incidence.indptr[:-1]
    # `edges` and `cliques` have an entry for each pair of an edge and a clique that holds it.
    edges, cliques = np.repeat(np.arange(len(busy_times)), counts), incidence.indices
    gains, partner_times = _multiuser_effects(network, incidence, busy_times)
    loads = np.bincount(cliques, busy_times[edges] / gains)
    scale = loads.max()
    loads, busy_times, partner_times = loads / scale, busy_times / scale, partner_times / scale
    cliques = cliques[np.lexsort((cliques, -loads[cliques].round(9), edges))]  # each edge's busiest first
    main, log_capacities = cliques[first], np.log(network.capacities / mean_capacity(network, unused)).clip(-2, 2)
    others = incidence @ loads - loads[main] - (counts - 1) * busy_times
    busiest_near = np.zeros(len(loads))
    np.maximum.at(busiest_near, cliques, loads[main][edges])
    columns = {
        _MAIN_LOAD: 3 * loads[main] - 2,
        _MAIN_IS_BOTTLENECK: 2 * loads[main] ** 8 - 1,
        _OTHER_LOAD: 4 * others.clip(0) / (others.clip(0) + 0.7) - 1.5,
        _NEARBY_LOAD: 3 * np.maximum.reduceat(busiest_near[cliques], first) - 2.5,
        _MULTIUSER_GAIN: 3 * ((incidence.T @ busy_times)[main] / np.maximum(loads[main], 1e-9)).clip(1, 2) - 3.5,
        _OWN_TIME: 3 * np.sqrt(busy_times) - 1,
        _PARTNER_TIME: 3 * partner_times / (partner_times + 0.5) - 1,
        _CAPACITY: log_capacities,
        _CAPACITY_IN_CLIQUE: log_capacities - (incidence.T @ log_capacities)[main] / incidence.sum(axis=0)[main],
        _OTHER_CLIQUES: 2 * np.minimum(counts - 1, 3) / 3 - 0.7,
    }
    inputs = np.column_stack([columns[index] for index in range(FIXED_INPUTS)])
    return FixedFeatures(incidence.indptr.astype(np.uint32), cliques.astype(np.uint32), inputs, busy_times, loads)


def _multiuser_effects(network: Network, incidence: Any, busy_times: Floats) -> tuple[Floats, Floats]:
    """Return the speed-ups from multiuser links, and the total busy time of each edge's partners in them.

    There is a speed-up for each stored entry of `incidence`, that is for each edge in each of its cliques. It is the
    greatest sum of rate ÷ capacity within that clique of any link that holds the edge, and at least 1.
    """
    from scipy import sparse

    tables, rates = network.compiled.tables, representative_rates(network)
    layout = tables.member_edges, tables.link_start
    shares = sparse.csr_array((rates / network.capacities[layout[0]], *layout))
    holds = sparse.csr_array((np.ones(len(rates)), *layout))
    within = sparse.coo_array(shares @ incidence)  # (links, cliques) the sum of rate ÷ capacity
    is_gain = within.data > 1
    links, cliques, gains = within.row[is_gain], within.col[is_gain], within.data[is_gain]
    members = sparse.coo_array(holds[links])
    # Each pair of an edge and a clique is coded as one number, by which its place in `incidence` is looked up.
    codes = np.repeat(np.arange(len(busy_times)), np.diff(incidence.indptr)) * incidence.shape[1] + incidence.indices
    wanted = members.col.astype(np.int64) * incidence.shape[1] + cliques[members.row]
    order = np.argsort(codes)
    places = order[np.searchsorted(codes[order], wanted).clip(max=len(codes) - 1)]
    best = np.ones(len(codes))
    np.maximum.at(best, places, np.where(codes[places] == wanted, gains[members.row], 1))
    return best, (holds.T @ (holds @ busy_times) - holds.sum(axis=0) * busy_times).clip(0)


# The columns of `PacketInputs.inputs`. Trained weights depend on their order.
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
    """The weights of the packet inputs, and the arrays in which they are computed."""

    layer: Singles  # (PACKET_INPUTS, units)
    offsets: Singles  # (edges, units) what each unit gets without these inputs
    clique_start: Indices  # this and `cliques` are as in `FixedFeatures`
    cliques: Indices
    inputs: Singles  # (edges, PACKET_INPUTS)
    clique_urgency: Floats  # (cliques,)


def new_packet_inputs(weights: Floats, offsets: Singles, fixed: FixedFeatures) -> PacketInputs | None:
    """Return a `PacketInputs` with these weights and with arrays of its own, or None if there are no weights."""
    if not weights.size:
        return None
    layer = weights.reshape(PACKET_INPUTS, -1).astype(np.float32)
    inputs = np.zeros((len(offsets), PACKET_INPUTS), np.float32)
    return PacketInputs(layer, offsets.copy(), fixed.clique_start, fixed.cliques, inputs, np.zeros(len(fixed.loads)))


@outline
def add_packet_inputs(
    packets: PacketInputs | None, edge_info: EdgeInfo, busy: Indices, tables: Tables, queues: Floats, offsets: Singles
) -> None:
    """For each edge in `busy`, write to `offsets` its row of `packets.offsets` plus the effect of these inputs."""
    if packets is None:  # which is known when compiling, and so costs nothing
        return
    write_packet_inputs(packets, edge_info, busy, tables.capacities, queues)
    for edge in busy:
        for unit in range(offsets.shape[1]):
            offset = packets.offsets[edge, unit]
            for source in range(PACKET_INPUTS):
                offset += packets.inputs[edge, source] * packets.layer[source, unit]
            offsets[edge, unit] = offset


@inline
def write_packet_inputs(
    packets: PacketInputs, edge_info: EdgeInfo, busy: Indices, nominal: Floats, queues: Floats
) -> None:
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
