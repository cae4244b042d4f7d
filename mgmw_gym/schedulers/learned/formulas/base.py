"""What a formula of `BiasedMaxWeight` offers, and the kinds of scenario for which weights are shipped."""

import itertools
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Feature, Network, Scenario
from mgmw_gym.model.cliques import Unused, covering_cliques, used_edges, used_links
from mgmw_gym.model.features import Features
from mgmw_gym.model.rate_regions import Region
from mgmw_gym.schedulers.base import Rule

# A conflict graph gets the weights for random graphs if it has more edges than this, and this many cliques per edge.
_FEW_EDGES = 64
_MANY_CLIQUES = 0.9
_LOSSY_BELOW = 0.8  # a scenario counts as lossy if some edge's delivery is less
_SMALL_EDGES = 16  # and as small with up to this many edges, unless it has flows,
_WEAK_FACTOR = 20  # or an edge that is over this many times as slow as another


class Formula(ABC):
    """Turns weights into a weight rule for one network or scenario, its `source`.

    Saved agents depend on every detail of a formula, so a change needs a new one.

    Attributes:
        name: What `BiasedMaxWeight.formula` gives.
        sizes: Its numbers of weights, by which it is known. A second is with the inputs for deadlines and buffers.
        needs: What a scenario must have.
        is_default: Whether `BiasedMaxWeight` takes it where it can run. Of several, it takes the one that needs most.
        chooses_routes: Whether it does. It then reads the mean arrival rates of whichever scenario it is run on.
        has_large_bias: Whether its bias can outweigh hundreds of slots of work.
        suits_flows: Whether its proof of stability covers flows.
    """

    name: ClassVar[str]
    sizes: ClassVar[tuple[int, ...]]
    needs: ClassVar[Features] = frozenset()
    is_default = has_large_bias = suits_flows = True
    chooses_routes = False

    def __init__(self, source: Network | Scenario, unused: Unused | None = None) -> None:
        self.source, self.network = source, source.network if isinstance(source, Scenario) else source
        self.unused = getattr(source, "unused", ()) if unused is None else unused

    @abstractmethod
    def new_rule(self, weights: Floats) -> Rule:
        """Return the weight rule with these weights, which are not checked. It has arrays of its own."""

    @abstractmethod
    def shipped(self) -> Floats:
        """Return the shipped weights that suit the source."""

    @staticmethod
    def weights_like(member: Any, seed: int = 0) -> Floats:
        """Return the weights with which a default formula is this tuned rule. Its ReLUs are random, and idle."""
        raise NotImplementedError


def kind_of(source: Network | Scenario, unused: Unused | None = None) -> str:
    """Return the kind of scenario that this is, of those for which the scheduling formula has shipped weights.

    One small neural network does a few percent worse on each kind if it must serve them all. A mesh has far fewer
    cliques than edges, also when it is given as a conflict graph. In a random graph each edge is in many small cliques,
    and there the weights for meshes would starve the edges with the most conflicts. The `unused` edges do not count,
    which are by default the scenario's own.
    """
    network = source.network if isinstance(source, Scenario) else source
    if Feature.GAINS in network.features:
        return "sinr"
    unused = getattr(source, "unused", ()) if unused is None else unused
    is_used = used_edges(network, unused)
    edges, capacities = is_used.sum(), network.capacities[is_used]
    is_large_graph = network.endpoints is None and edges > _FEW_EDGES
    if is_large_graph and covering_cliques(network, unused).shape[0] - len(unused) >= _MANY_CLIQUES * edges:
        return "graph"
    codings = itertools.compress(network.compiled.codings, used_links(network, unused)) if network.has_regions else ()
    if any(isinstance(coding, Region) for coding in codings):
        return "regions"
    if isinstance(source, Scenario) and source.compiled.delivery[is_used].min() < _LOSSY_BELOW:
        return "lossy"
    has_flows = isinstance(source, Scenario) and bool(source.flows)
    has_weak_edge = capacities.max() > _WEAK_FACTOR * capacities.min()
    return "small" if edges <= _SMALL_EDGES and not (has_flows or has_weak_edge) else "mesh"
