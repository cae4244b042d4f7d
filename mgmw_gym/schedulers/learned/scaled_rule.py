"""The weight rule of formula 2, which `formula_2` sets up from the weights of `BiasedMaxWeight`.

An edge's *work* x is queue ÷ (capacity × delivery): the slots that its queue is expected to take. If it would send the
share s of its capacity, it weighs

    slope · max(x − limit, 0) · s  +  scale · pressure · 2^a · (s + b · finishes).

The *pressure* is a sum of the work in the edge's cliques, in which no edge counts for more than its limit. A neural
network sets a and b in each slot, within fixed bounds. So the second term is bounded. The slope, the scale and the
limit never change during a run, which the proof of stability needs.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.schedulers.learned.hidden_layer import evaluate
from mgmw_gym.schedulers.learned.perceptron import Singles
from mgmw_gym.schedulers.learned.urgency import PacketInputs, add_packet_inputs
from mgmw_gym.schedulers.rules.bias import last_slot_share
from mgmw_gym.schedulers.rules.finishing import Finishing, list_busy_edges, weigh_with_bonus
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import inline

MOST_WORK = 256.0  # an edge's limit ÷ its time unit, which `scaled_features` explains
MOST_A, MOST_B = 12.0, 4.0  # the limits on the size of a and b

# The values whose logarithms are the network's inputs. Trained weights depend on their order. An edge's *ready packets*
# are those that it would expect to deliver alone in this slot, and its *partners* share a multiuser link with it.
# The pressure and the work are measured in the edge's time unit.
QUEUE = 0  # queue ÷ capacity
_PRESSURE = 1
_LAST_SLOT = 2  # 1 + the share of its last slot that its queue would use
_CHANNEL = 3  # 1 + its capacity in this slot ÷ its capacity without fading
_MAIN_WORK = 4  # 1 + the work of the other edges in its main clique
_MAIN_READY = 5  # 1 + their ready packets ÷ its own capacity × delivery
_ELSEWHERE_WORK = 6  # likewise, summed over its other cliques
_ELSEWHERE_READY = 7
_PARTNER_WORK = 8  # 1 + the work of its partners
_PARTNERS_READY = 9  # 1 + the sum over its partners of min(queue ÷ capacity, 1)

# The columns of `ScaledRule.constants`
PER_CAPACITY = 0  # 1 ÷ capacity
PER_RATE = 1  # 1 ÷ (capacity × delivery)
DELIVERY = 2
SCALE = 3
SLOPE = 4
OWN_PRICE = 5  # what a slot of its own work adds to its pressure, beside what it adds through its cliques
BASE_PRESSURE = 6  # its pressure without any work
LIMIT = 7  # in slots of work
PER_TIME_UNIT = 8  # 1 ÷ its time unit

# The columns of `ScaledRule.by_edge`. The first two are also those of `by_clique`.
_WORK, _READY, _FILL = range(3)


class ScaledRule(NamedTuple):
    """The rule's constants, and the arrays in which it works."""

    constants: Floats  # (edges, 9)
    clique_start: Indices  # this and `cliques` are as in `FixedFeatures`
    cliques: Indices
    prices: Floats  # (cliques,) what a slot of work in a clique adds to the pressure of its edges
    partner_start: Indices  # (edges + 1,) where each edge's run of `partners` starts
    partners: Indices
    layers: Singles  # as `evaluate` takes them
    offsets: Singles  # (edges, UNITS)
    finishing: Finishing
    by_edge: Floats  # (edges, 3) work, ready packets and min(queue ÷ capacity, 1); all 0 between slots
    by_clique: Floats  # (cliques, 2) the sums of the first two
    values: Singles  # (edges, UNITS) in the order of `finishing.busy`

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        count = list_busy_edges(self.finishing, tables, work, queues)
        _weigh_busy_edges(self, count, tables, work, queues)


class PacketAwareScaledRule(NamedTuple):
    """`ScaledRule` with the inputs of `urgency` too."""

    rule: ScaledRule
    packets: PacketInputs

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        rule = self.rule
        count = list_busy_edges(rule.finishing, tables, work, queues)
        add_packet_inputs(self.packets, work.edge_info, rule.finishing.busy[:count], tables, queues, rule.offsets)
        _weigh_busy_edges(rule, count, tables, work, queues)


@inline
def _weigh_busy_edges(rule: ScaledRule, count: np.uint64, tables: Tables, work: Workspace, queues: Floats) -> None:
    _sum_over_cliques(rule, count, work, queues)
    for place in range(count):
        edge = rule.finishing.busy[place]
        work.edge_values[edge] = _write_values(rule, edge, work.capacities[edge], queues[edge], rule.values[place])
    for place in range(count):
        edge = rule.finishing.busy[place]
        constants, pressure = rule.constants[edge], work.edge_values[edge]
        a, b = evaluate(rule.values[place], rule.offsets[edge], rule.layers)
        bias = constants[SCALE] * pressure * np.exp2(min(max(a, np.float32(-MOST_A)), np.float32(MOST_A)))
        excess = max(queues[edge] * constants[PER_RATE] - constants[LIMIT], 0.0)
        work.edge_values[edge] = (constants[SLOPE] * excess + bias) * constants[PER_RATE]
        rule.finishing.bonuses[edge] = bias * min(max(b, -MOST_B), MOST_B) / constants[DELIVERY]
        rule.by_edge[edge, _WORK] = rule.by_edge[edge, _FILL] = 0
    weigh_with_bonus(rule.finishing, count, tables, work, queues)


@inline
def _sum_over_cliques(rule: ScaledRule, count: np.uint64, work: Workspace, queues: Floats) -> None:
    """Write the busy edges' rows of `rule.by_edge`, and all of `rule.by_clique`."""
    for clique in range(np.uint64(len(rule.by_clique))):
        rule.by_clique[clique, _WORK] = rule.by_clique[clique, _READY] = 0
    for edge in rule.finishing.busy[:count]:
        constants, own = rule.constants[edge], rule.by_edge[edge]
        own[_WORK] = own_work = min(queues[edge] * constants[PER_RATE], constants[LIMIT])
        own[_READY] = ready = min(queues[edge], work.capacities[edge]) * constants[DELIVERY]
        own[_FILL] = min(queues[edge] * constants[PER_CAPACITY], 1.0)
        for place in range(rule.clique_start[edge], rule.clique_start[edge + np.uint32(1)]):
            rule.by_clique[rule.cliques[place], _WORK] += own_work
            rule.by_clique[rule.cliques[place], _READY] += ready


@inline
def _write_values(rule: ScaledRule, edge: np.uint32, capacity: float, queue: float, values: Singles) -> float:
    """Write a busy edge's values, and return its pressure."""
    constants, sums = rule.constants[edge], rule.by_clique
    own_work, own_ready = rule.by_edge[edge, _WORK], rule.by_edge[edge, _READY]
    main = rule.cliques[rule.clique_start[edge]]
    pressure = constants[BASE_PRESSURE] + constants[OWN_PRICE] * own_work + rule.prices[main] * sums[main, _WORK]
    other_work = other_ready = partner_work = partners_ready = 0.0
    for place in range(rule.clique_start[edge] + np.uint32(1), rule.clique_start[edge + np.uint32(1)]):
        clique = rule.cliques[place]
        pressure += rule.prices[clique] * sums[clique, _WORK]
        other_work += sums[clique, _WORK] - own_work
        other_ready += sums[clique, _READY] - own_ready
    for place in range(rule.partner_start[edge], rule.partner_start[edge + np.uint32(1)]):
        partner_work += rule.by_edge[rule.partners[place], _WORK]
        partners_ready += rule.by_edge[rule.partners[place], _FILL]
    values[QUEUE] = own_work * constants[DELIVERY]
    values[_PRESSURE] = pressure * constants[PER_TIME_UNIT]
    values[_LAST_SLOT] = 1 + last_slot_share(queue * constants[PER_CAPACITY])
    values[_CHANNEL] = 1 + capacity * constants[PER_CAPACITY]
    values[_MAIN_WORK] = 1 + (sums[main, _WORK] - own_work) * constants[PER_TIME_UNIT]
    values[_MAIN_READY] = 1 + (sums[main, _READY] - own_ready) * constants[PER_RATE]
    values[_ELSEWHERE_WORK] = 1 + other_work * constants[PER_TIME_UNIT]
    values[_ELSEWHERE_READY] = 1 + other_ready * constants[PER_RATE]
    values[_PARTNER_WORK] = 1 + partner_work * constants[PER_TIME_UNIT]
    values[_PARTNERS_READY] = 1 + partners_ready
    return pressure
