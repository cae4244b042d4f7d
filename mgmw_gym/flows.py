"""Multi-hop flows, which follow fixed routes or are routed by the scheduler."""

from mgmw_gym.model.flows.routes import Flow, gateway_flows, random_flows

__all__ = ["Flow", "gateway_flows", "random_flows"]
