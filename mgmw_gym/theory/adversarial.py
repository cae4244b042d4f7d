"""The traffic of Theorem 2, which defeats MGMW just above σ^U."""

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import InputError, number
from mgmw_gym.theory.pooling import covered_network, local_pooling
from mgmw_gym.theory.witness import Witness, check_witness
from mgmw_gym.traffic import Correlated


class NoAdversaryError(InputError):
    """σ^U is 1, or no witness below 1 was found."""


def adversary(network: Network | Scenario, epsilon: float = 0.01, *, witness: Witness | None = None) -> Scenario:
    """A scenario in which MGMW's queues grow without bound, at a load just above σ^U.

    The queues start at a large multiple of the witness's tying vector k. Each slot brings one of MGMW's picks, which
    MGMW then serves, and with probability `epsilon` also k, which it never gets to. The largest entry of k is one
    capacity.

    Args:
        witness: An upper witness for this network. By default, that of `local_pooling`.

    Raises:
        NoAdversaryError: There is no such traffic inside the stability region, or none was found.
    """
    network = covered_network(network)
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
    return traffic_of(network, witness, epsilon)


def traffic_of(network: Network, witness: Witness, epsilon: float) -> Scenario:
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
