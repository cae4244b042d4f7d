"""A grid in which every node sends to one of two gateways, and the scheduler chooses the way. It draws routes.png."""

import dataclasses

import networkx as nx

from mgmw_gym import Network, draw_routes, load_scenario, simulate, theory
from mgmw_gym.schedulers import make_scheduler

network = Network.from_graph(nx.grid_2d_graph(6, 6).to_directed())
scenario = load_scenario(network, load=0.9, gateway=[(0, 0), (3, 4)], routing="dynamic")
gain = theory.load(dataclasses.replace(scenario, routing="fixed")) / theory.load(scenario)
print(f"Free routes carry {gain:.2f} times as much as those with the fewest hops.")

names = ["max-weight", "shortest-path-backpressure", "biased-max-weight"]
results = {name: simulate(scenario, make_scheduler(name, scenario), slots=20_000) for name in names}
for name, result in results.items():
    print(f"{name}: a mean delay of {result.mean_delay:.1f} slots")
draw_routes(scenario, results, "routes.png")
