"""The built-in scenarios that are drawn at random, in any size."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mgmw_gym.catalog.d2d import d2d
from mgmw_gym.importing.positions import PHYSICS
from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.scenario.default_traffic import default_traffic
from mgmw_gym.support.checks import InputError, number, whole

_DEFAULT_LINKS, _DEFAULT_DEGREE = 30, 4  # small enough for the exact picker, and for a list of all allocations
_MAX_CONFLICTS = 5_000_000  # also the limit on links


def _geometric(size: int = 8, layout_seed: int = 0, **physics: Any) -> Scenario:
    size, multiuser = whole("size", size, at_least=2), "modes" not in physics
    network = Network.from_positions(size, seed=layout_seed, multiuser=multiuser, **physics)
    about = "under SINR" if physics.get("sinr") else "with Gaussian broadcast and multiple-access regions"
    description = f"{size} nodes at random positions, {about}"
    return Scenario(network, default_traffic(network), name="geometric", description=description)


def _erdos_renyi(size: int = _DEFAULT_LINKS, degree: float = _DEFAULT_DEGREE, layout_seed: int = 0) -> Scenario:
    """Each pair of links is in conflict with probability degree ÷ (size − 1), independently of the others."""
    import networkx as nx

    size, degree, seed = _checked_settings(size, degree, layout_seed)
    graph = nx.fast_gnp_random_graph(size, degree / (size - 1), seed)
    return _conflict_graph_scenario(
        graph, "erdos-renyi", f"{size} links, each in conflict with {degree:g} others on average"
    )


def _barabasi_albert(size: int = _DEFAULT_LINKS, degree: float = _DEFAULT_DEGREE, layout_seed: int = 0) -> Scenario:
    """Each new link is in conflict with degree ÷ 2 earlier ones, chosen in proportion to their conflicts so far."""
    import networkx as nx

    size, degree, seed = _checked_settings(size, degree, layout_seed)
    if degree % 2 or not degree:
        raise InputError(
            f"degree must be 2, 4, 6 or another even number here, not {degree:g}: each new link brings half that many "
            "conflicts."
        )
    graph = nx.barabasi_albert_graph(size, int(degree // 2), seed)
    about = f"{size} links with about {degree:g} conflicts each, and a few with far more"
    return _conflict_graph_scenario(graph, "barabasi-albert", about)


def _checked_settings(size: Any, degree: Any, layout_seed: Any) -> tuple[int, float, int]:
    size, degree = whole("size", size, at_least=2), number("degree", degree)
    if degree > size - 1:
        raise InputError(f"Among {size} links, each has at most {size - 1} conflicts, so degree cannot be {degree:g}.")
    if size * max(degree / 2, 1) > _MAX_CONFLICTS:
        raise InputError(
            f"size {size:,} with degree {degree:g} is over the limit of {_MAX_CONFLICTS:,} links or conflicts."
        )
    return size, degree, whole("layout_seed", layout_seed, at_least=0)


def _conflict_graph_scenario(graph: Any, name: str, description: str) -> Scenario:
    network = Network.from_conflict_graph(graph)
    return Scenario(network, default_traffic(network), name=name, description=description)


class Generator(NamedTuple):
    """The function that draws a random scenario, and the names of the settings that it takes."""

    make: Callable[..., Scenario]  # the scenario's traffic is not yet scaled to a load
    settings: tuple[str, ...]


GENERATED = {
    "d2d": Generator(d2d, ("size", "layout_seed")),
    "geometric": Generator(_geometric, ("size", "layout_seed", "hops", "both_ways", *PHYSICS)),
    "erdos-renyi": Generator(_erdos_renyi, ("size", "layout_seed", "degree")),
    "barabasi-albert": Generator(_barabasi_albert, ("size", "layout_seed", "degree")),
}
