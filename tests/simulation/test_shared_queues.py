"""One queue may be served by several edges."""

import numpy as np

from mgmw_gym import Network
from mgmw_gym.model.flows.fixed import MultiHopRouting
from mgmw_gym.model.slot import DELIVERED, Hops, steps_of
from mgmw_gym.model.tables import new_workspace


def test_two_ways_out_of_one_queue_conserve_packets():
    """Queue 0 is served by edge 0, which delivers, and by edge 1, which leads to queue 1 and so to edge 2."""
    network, rng = Network([2, 3, 1]), np.random.default_rng(0)
    hops = Hops(np.array([0, 0, 1], np.uint32), np.array([0, 1, 2], np.uint32), np.array([DELIVERED, 1, DELIVERED]))
    routing = MultiHopRouting(network, hops, np.array([0, 0]))
    state, work = routing.new_state(1), new_workspace(network.compiled.tables)
    steps = steps_of((routing.stage(1),), state, network.compiled.tables, work)
    first = second = both_sent = 0
    for _ in range(300):
        state.arrivals[0] = arrived = rng.integers(5)
        first += arrived
        steps.begin()
        assert state.edge_queues[0].tolist() == [first, max(first - second, 0), second]
        work.rates[:] = rates = network.capacities * rng.integers(2, size=3)
        onward, last = min(first, rates[1]) * (first > second), min(second, rates[2])
        direct = min(first - onward, rates[0])
        first, second, both_sent = first - direct - onward, second + onward - last, both_sent + (direct * onward > 0)
        steps.serve()
        assert (state.queues[0].tolist(), state.served[0, 0]) == ([first, second], direct + last)
    assert both_sent > 5
