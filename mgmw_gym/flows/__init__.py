"""Multi-hop flows: a queue for each flow on each edge of its route, and backpressure between them."""

from mgmw_gym.flows.routing import Flow, random_flows

__all__ = ["Flow", "random_flows"]
