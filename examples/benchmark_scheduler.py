"""Benchmark your own scheduler against MGMW's efficiency ratio. Pass more slots for a finer bracket."""

import sys

import numpy as np

from mgmw_gym import efficiency_ratio, load_scenario, theory

slots = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
network = load_scenario("square").network
allocations = network.allocations()


def max_weight_on_logarithms(queues):
    """A scheduler is any function from queues to a feasible vector of rates."""
    return allocations[(allocations @ np.log1p(queues)).argmax()]


bounds = theory.local_pooling(network)
measured = efficiency_ratio(network, max_weight_on_logarithms, seed=0, slots=slots)
print(f"MGMW: proven stable below {bounds.guarantee:.2f}, and defeated just above {bounds.upper:.2f}")
print(f"mine, measured: {measured.low:.2f} to {measured.high:.2f} (broken by: {measured.broken_by})")
