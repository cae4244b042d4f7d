"""Queues that an edge in each band can serve. See `Network.with_bands`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model.flows.fixed import MultiHopRouting, along_routes, with_larger_batches
from mgmw_gym.model.flows.routes import Flow
from mgmw_gym.model.network import Network
from mgmw_gym.model.slot import Hops, Routing


class BandRouting(MultiHopRouting):
    """The queues of the network's single band, with each hop repeated in every band.

    The bands are alike, and the stability region is convex. So if any split of an edge's traffic among them can be
    served, the even one can, and the load is that of the even split.
    """

    def __init__(self, network: Network, flows: Sequence[Flow] | None) -> None:
        single, bands = network.single_band, network.bands
        self._single = own = along_routes(single, flows) if flows else Routing(single)
        queues, edges, targets = own.hops
        edges = np.add.outer(edges, np.arange(bands, dtype=np.uint32) * len(single.edges)).ravel()
        super().__init__(network, Hops(queues.repeat(bands), edges, targets.repeat(bands)), own.queue_sources)
        self.source_words = own.source_words if flows else ("network.single_band", "edges")

    def queue_vector(self, values: Any) -> Floats:
        return self._single.queue_vector(values)

    def source_vector(self, rates: Any) -> Floats:
        return self._single.source_vector(rates)

    def with_room_for(self, traffic: Any, factor: float) -> Any:
        """Under fading, the best of several bands carries more than a default batch."""
        return with_larger_batches(traffic, factor, self.batches)

    def by_edge(self, queues: Floats) -> Floats:
        return np.tile(self._single.by_edge(queues) / self.network.bands, self.network.bands)

    def edge_rates(self, rates: Any) -> Floats:
        return self.by_edge(self.source_vector(rates)[self.queue_sources])

    def source_prices(self, prices: Floats) -> Floats:
        return self._single.source_prices(prices.reshape(self.network.bands, -1).mean(axis=0))
