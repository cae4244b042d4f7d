"""Multi-hop flows, which follow fixed routes or are routed by the scheduler."""
