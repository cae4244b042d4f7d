"""The traffic of Theorem 2 (Appendix B), under which MGMW is unstable at a load just above σ^U."""

import numpy as np

from mgmw_gym._support.checks import InputError, number
from mgmw_gym.model import Network, Scenario
from mgmw_gym.theory.pooling.local_pooling import local_pooling, network_for_pooling
from mgmw_gym.theory.pooling.witness import Witness, check_witness
from mgmw_gym.traffic import Correlated


class NoAdversaryError(InputError):
    """`adversary` has no traffic to return, because σ^U is 1 or because no witness of a value below 1 was found."""


def adversary(network: Network | Scenario, epsilon: float = 0.01, *, witness: Witness | None = None) -> Scenario:
    """Build a scenario in which MGMW's queues grow without bound, at a load just above σ^U (Theorem 2).

    The queues start at a large multiple of the witness's tying vector k, the queues at which the links of its subset
    tie for the greatest weight. The arrivals of each slot equal one of the allocations that MGMW picks there, and MGMW
    then serves exactly those. With probability `epsilon`, k arrives as well, and MGMW never works that off. k is scaled
    so that its largest entry, relative to the edge's capacity, is one slot of service.

    Args:
        network: A network, or a scenario whose network is used. The scenario must have no `extensions`.
        epsilon: The probability per slot that k arrives (ε), above 0 and at most 1. The smaller it is, the closer the
            load is to σ^U, and the slower the queues grow.
        witness: A witness of the kind "upper" for this network. By default, the `upper_witness` of `local_pooling`.

    Returns:
        A scenario with that traffic and those initial queues.

    Raises:
        NoAdversaryError: There is no such traffic inside the stability region, or none was found.
    """
    network = network_for_pooling(network)
    epsilon = number("epsilon", epsilon, positive=True, at_most=1)
    if witness is None:
        pooling = local_pooling(network)
        witness = pooling.upper_witness
        if not pooling.exact and witness.value >= 1:
            raise NoAdversaryError("No adversary was found. The search did not cover every subset, so one may exist.")
    elif witness.kind != "upper" or not check_witness(network, witness):
        raise InputError("This is no upper witness for the network. Use local_pooling(network).upper_witness.")
    if witness.value >= 1:
        raise NoAdversaryError(
            "σ^U is 1 for this network: there is no adversary of Theorem 2 inside the stability region."
        )
    return adversary_from_witness(network, witness, epsilon)


def adversary_from_witness(network: Network, witness: Witness, epsilon: float) -> Scenario:
    """Return the scenario of `adversary` for an upper witness, without checking the arguments."""
    shares = np.array([share for share, _ in witness.nu_mix])
    picks = np.array([network.compiled.vector("a pick", rates) for _, rates in witness.nu_mix])
    vectors = np.vstack([picks, picks + network.compiled.vector("tying", witness.tying)])
    return Scenario(
        network,
        Correlated(vectors, np.concatenate([shares * (1 - epsilon), shares * epsilon])),
        initial_queues=witness.start,
        name="adversary",
        description=f"Defeats MGMW just above load {witness.value:.4g} (Theorem 2, epsilon {epsilon:.3g})",
    )
