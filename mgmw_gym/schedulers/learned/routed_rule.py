"""The weight rule of formula 3, which `formula_3` sets up from the weights of `BiasedMaxWeight`.

Each queue gets a bias, as `feedback` describes. Each edge then chooses its destination, as `rules.routing` describes.
If it would send s packets with that drop, it weighs

    max(drop − limit, 0) · s  +  min(drop, limit) · 2^a · (s + b · capacity · finishes).

A neural network sets a and b in each slot, within fixed bounds. So the second term is bounded, and the first differs
from plain backpressure's weight by a bounded amount.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.schedulers.learned.feedback import Feedback, update_biases
from mgmw_gym.schedulers.learned.hidden_layer import evaluate
from mgmw_gym.schedulers.learned.perceptron import Singles
from mgmw_gym.schedulers.learned.scaled_rule import MOST_A, MOST_B
from mgmw_gym.schedulers.rules.bias import last_slot_share
from mgmw_gym.schedulers.rules.finishing import Finishing, weigh_with_bonus
from mgmw_gym.schedulers.rules.routing import NodeQueues, Router, choose_destinations, discount_shared_queues
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import inline

_LIMIT = 256.0  # an edge's limit ÷ (its length + its capacity)
_LEAST_VALUE, _MOST_VALUE = 1e-3, 1e6  # the network's inputs are kept between these

# The values whose logarithms are the network's inputs. Trained weights depend on their order. Packets are counted in
# units of the edge's capacity, and are those for its destination unless the name says "all".
_QUEUE = 0  # at the sender
_DROP = 1  # ÷ the edge's length
_LAST_SLOT = 2  # 1 + the share of its last slot that the queue would use
_CHANNEL = 3  # 1 + its capacity in this slot ÷ its capacity without fading
_QUEUE_AHEAD = 4  # 1 + the queue at the receiver
_ALL_HERE = 5  # 1 + all other packets at the sender
_ALL_AHEAD = 6  # 1 + all packets at the receiver
_HOPS_LEFT = 7  # 1 + the fewest hops from the receiver to the destination
_DISTANCE_LEFT = 8  # 1 + the receiver's bias ÷ the edge's length
_PROGRESS = 9  # 2 + the fall in bias along the edge ÷ its length, that ratio being kept from -1 to 2


class RoutedRule(NamedTuple):
    """The rule's constants, and the arrays in which it works."""

    router: Router
    queues: NodeQueues
    lengths: Floats  # (edges,) in packets
    hops: Floats  # (nodes, destinations)
    layers: Singles  # as `evaluate` takes them
    offsets: Singles  # (edges, UNITS)
    finishing: Finishing
    feedback: Feedback
    values: Singles  # (edges, UNITS) in the order of `finishing.busy`

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        update_biases(self.feedback, self.router, self.lengths, self.queues.lengths)
        choose_destinations(self.router, self.queues, tables, work.edge_values, queues)
        count = np.uint64(0)
        for edge in range(np.uint64(len(queues))):
            self.finishing.busy[count] = edge
            count += np.uint64(queues[edge] > 0)
        for place in range(count):
            _write_values(self, self.finishing.busy[place], tables, work, self.values[place])
        for place in range(count):
            busy = self.finishing.busy[place]
            a, b = evaluate(self.values[place], self.offsets[busy], self.layers)
            drop, capacity = work.edge_values[busy], tables.capacities[busy]
            limited = min(drop, _LIMIT * (self.lengths[busy] + capacity))
            bias = limited * np.exp2(min(max(a, np.float32(-MOST_A)), np.float32(MOST_A)))
            work.edge_values[busy] = drop - limited + bias
            self.finishing.bonuses[busy] = bias * min(max(b, -MOST_B), MOST_B) * capacity
        weigh_with_bonus(self.finishing, count, tables, work, queues)
        discount_shared_queues(self.router, self.queues.chosen, tables, work, queues)


@inline
def _write_values(rule: RoutedRule, edge: np.uint32, tables: Tables, work: Workspace, values: Singles) -> None:
    """Write the values of an edge that has something to carry."""
    router, column, count = rule.router, rule.queues.chosen[edge], np.uint64(rule.hops.shape[1])
    sender, receiver = router.senders[edge], router.receivers[edge]
    per_packet, per_length = 1 / tables.capacities[edge], 1 / rule.lengths[edge]
    queue, bias_ahead = rule.queues.lengths[sender * count + column], router.biases[receiver, column]
    values[_QUEUE] = queue * per_packet
    values[_DROP] = work.edge_values[edge] * per_length
    values[_LAST_SLOT] = 1 + last_slot_share(queue * per_packet)
    values[_CHANNEL] = 1 + work.capacities[edge] * per_packet
    values[_QUEUE_AHEAD] = 1 + rule.queues.lengths[receiver * count + column] * per_packet
    values[_ALL_HERE] = 1 + (rule.feedback.totals[sender] - queue) * per_packet
    values[_ALL_AHEAD] = 1 + rule.feedback.totals[receiver] * per_packet
    values[_HOPS_LEFT] = 1 + rule.hops[receiver, column]
    values[_DISTANCE_LEFT] = 1 + bias_ahead * per_length
    values[_PROGRESS] = 2 + min(max((router.biases[sender, column] - bias_ahead) * per_length, -1.0), 2.0)
    for entry in range(len(values)):
        values[entry] = min(max(values[entry], np.float32(_LEAST_VALUE)), np.float32(_MOST_VALUE))
