"""What some networks and scenarios have, and others lack.

Each states its `features`. A scheduler, an action mode or a theorem states the ones that it `needs`, and
`check_features` refuses the rest, so that nothing else has to ask what kind of network or routing it is given.
"""

from collections.abc import Iterable
from enum import Enum
from typing import Any, TypeAlias

from mgmw_gym._support.checks import InputError


class Feature(Enum):
    """Each value says why something cannot do without the feature, and the usual way out."""

    CONFLICTS = (
        "rests on pairs of edges that either conflict or do not. Under SINR the interference of all senders adds up, "
        "so it does not apply.",
        "network.conflict_graph() gives an approximation to which it does.",
    )
    GAINS = (
        "needs the gains between edges, and a network of conflicts has none.",
        'Use an SINR network, such as load_scenario("d2d") or Network.from_gains(gains).',
    )
    FIXED_POWERS = (
        "searches all sets of edges that send at full power. With power control that does not find the best rates.",
        "Use local-search in place of max-weight, and pick=local with other weights.",
    )
    FREE_POWERS = (
        "chooses powers, so it needs an SINR network with power control.",
        'Use load_scenario("cells"), or build the network with power_control=True, or --power-control.',
    )
    FIXED_ROUTES = (
        "needs queues that belong to edges. Under dynamic routing packets wait at nodes.",
        'Give routing="fixed".',
    )
    FREE_ROUTES = (
        "chooses routes, so it needs flows and dynamic routing.",
        'Give routing="dynamic", or --routing dynamic.',
    )


Features: TypeAlias = frozenset[Feature]


def check_features(source: Any, user: str, needs: Iterable[Feature], advice: str | None = None) -> None:
    """Raise `InputError` if a network or scenario lacks what `user` needs. `advice` replaces the usual way out."""
    for cause, way_out in (need.value for need in needs if need not in source.features):
        raise InputError(f"{user} {cause} {advice or way_out}")
