"""Pickers choose a heavy set of links that can send together. `choose_picker` turns settings into one of them.

greedy       MGMW's: the heaviest free link, again and again
exact        The greatest total weight
local        Local search, where the exact picker is too slow
distributed  The greedy pick, made in rounds
sinr         The first three under SINR, and the field's usual heuristics
powers       The greedy and the local picker under power control, and WMMSE
"""

from typing import Any

from mgmw_gym._support.checks import InputError, number, one_of, warn, whole
from mgmw_gym.model import Feature, Network
from mgmw_gym.pickers import choice, powers
from mgmw_gym.pickers.choice import DEFAULT_EFFORT, PickerChoice
from mgmw_gym.pickers.sinr import choice as sinr_choice

PICKERS = ("exact", "local", "greedy", "distributed")
_MOST_EFFORT = 1e6  # a pick cannot be interrupted, and at this effort it takes seconds
# Each has `new_choice` and `is_affordable`.
_BY_RATE_MODEL: dict[str, Any] = {"conflicts": choice, "sinr": sinr_choice, "powers": powers}


def is_exact_affordable(network: Network) -> bool:
    """Return whether the exact picker is quick enough for long runs on this network.

    The answer comes from counting steps, not from timing them, so it is the same on every machine.
    """
    return _BY_RATE_MODEL[network.compiled.name].is_affordable(network)


def choose_picker(
    network: Network, user: str, pick: str | None = None, effort: float | None = None, rounds: int | None = None
) -> PickerChoice:
    """Return the picker that these settings ask for.

    Args:
        network: The network on which it is to pick.
        user: The name of the scheduler or environment that will use it, for warnings.
        pick: One of `PICKERS`. By default the one that `effort` or `rounds` belongs to. Without those it is the exact
            picker, or where that is too slow the local one, with a warning. Under power control it is the local one.
        effort: For the local picker: its work in a slot, as a multiple of the greedy picker's.
        rounds: For the distributed picker: the most rounds that it may use in a slot. By default, as many as it needs.
    """
    pick = checked_pick(pick, effort, rounds)
    if pick is None and Feature.FREE_POWERS in network.features:
        pick = "local"
    elif pick is None and not is_exact_affordable(network):
        pick = "local"
        warn(
            f"The exact picker is too slow on this network, so {user} picks by local search, which has a weaker "
            "guarantee of stability. Confirm with pick=local, or insist with pick=exact.",
            depth=3,
        )
    effort, rounds = float(effort or DEFAULT_EFFORT), rounds and int(rounds)
    return _BY_RATE_MODEL[network.compiled.name].new_choice(network, user, pick or "exact", effort, rounds)


def checked_pick(pick: str | None, effort: float | None = None, rounds: int | None = None) -> str | None:
    """Return the name of the picker that the settings name or imply, or None if they leave it open.

    Raises `InputError` if a setting is invalid, or belongs to another picker than the others.
    """
    if effort is not None and number("effort", effort, at_most=_MOST_EFFORT) < 1:
        raise InputError(f"effort is a multiple of the greedy picker's work, so at least 1, not {effort:g}.")
    if rounds is not None:
        whole("rounds", rounds)
    if pick is not None:
        one_of("picker", pick, PICKERS)
    for setting, value, owner in (("effort", effort, "local"), ("rounds", rounds, "distributed")):
        if value is None:
            continue
        pick = pick or owner
        if pick != owner:
            raise InputError(f"{setting} is a setting of the {owner} picker, not of the {pick} one. Leave it out.")
    return pick
