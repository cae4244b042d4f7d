"""The traits of a scenario, from which the scheduling formula gets its shipped weights.

The shipped file has a row of weights for each trait, and all rows were trained together. A scenario's weights are the
sum of the rows, each times its trait. So similar scenarios get similar weights.
"""

import itertools
from typing import NamedTuple

from mgmw_gym.model import Feature, Network, Scenario
from mgmw_gym.model.cliques import Unused, covering_cliques, used_edges, used_links
from mgmw_gym.model.rate_regions import Region


class Traits(NamedTuple):
    """Numbers from 0 to 1, in which the unused edges do not count. The shipped weights depend on their order."""

    always: float
    few_edges: float  # 2 ÷ the number of edges
    few_cliques: float  # 1 ÷ the number of cliques
    many_cliques: float  # the cliques for each edge: about 1 in a random graph, and far fewer in a mesh
    unequal: float  # from the ratio of the least to the greatest capacity
    lossy: float  # 1 − the least delivery
    regions: float
    sinr: float
    fading: float
    drops: float
    multiuser: float  # the share of the links that have several edges
    one_server: float  # how near it is to one server of like packets, where the most reliable edge should go first
    power_control: float


def traits_of(source: Network | Scenario, unused: Unused) -> Traits:
    """Return the traits of a scenario. A network counts as free of losses, fading and drops."""
    scenario, network = (source, source.network) if isinstance(source, Scenario) else (None, source)
    is_used = used_edges(network, unused)
    capacities, cliques = network.capacities[is_used], covering_cliques(network, unused).shape[0] - len(unused)
    links, is_sinr = used_links(network, unused), Feature.GAINS in network.features
    codings = itertools.compress(network.compiled.codings, links) if network.has_regions else ()
    multiuser, has_fading = 1 - len(capacities) / links.sum(), bool(scenario and scenario.fading)
    evenness, can_drop = capacities.min() / capacities.max(), bool(scenario and scenario.compiled.can_drop)
    return Traits(
        always=1,
        few_edges=min(2 / len(capacities), 1),
        few_cliques=1 / cliques,
        many_cliques=min(cliques / len(capacities), 1),
        unequal=1 - evenness**0.25,
        lossy=1 - scenario.compiled.delivery[is_used].min() if scenario else 0,
        regions=any(isinstance(coding, Region) for coding in codings),
        sinr=is_sinr,
        fading=has_fading,
        drops=can_drop,
        multiuser=multiuser,
        one_server=evenness**8 * (cliques == 1 and not (multiuser or has_fading or is_sinr or can_drop)),
        power_control=Feature.FREE_POWERS in network.features,
    )
