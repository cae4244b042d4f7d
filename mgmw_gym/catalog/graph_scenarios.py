"""From a graph file and its settings to a scenario."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym.catalog import edge_lists
from mgmw_gym.catalog.graph_files import READERS
from mgmw_gym.catalog.scenario_file import DEFAULT_LOAD, default_traffic
from mgmw_gym.network import Network
from mgmw_gym.network.graphs import Arc, attribute, interference, usable
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import InputError, show, unknown, warn
from mgmw_gym.traffic import Bernoulli

SUFFIXES = (*READERS, *edge_lists.SUFFIXES)


def read_graph(
    path: Path,
    capacity: float | str | None = None,
    where: Mapping[str, Any] | None = None,
    hops: int = 1,
    multiuser: float | None = None,
    both_ways: bool = False,
    encoding: str | None = None,
    delivery: str | None = None,
) -> tuple[Scenario, float | None]:
    """The scenario, and the load, if any, to which its traffic is still to be scaled."""
    if not isinstance(where := {} if where is None else where, Mapping):
        raise InputError(f'where maps attributes to values, as in {{"type": "wifi"}}, not {show(where)}.')
    if is_table := path.suffix.lower() in edge_lists.SUFFIXES:
        where = {edge_lists.column_name(key): value for key, value in where.items()}
        capacity = edge_lists.column_name(capacity) if isinstance(capacity, str) else capacity
        delivery = delivery and edge_lists.column_name(delivery)
        arcs = edge_lists.read_edge_list(path, encoding, [str(capacity or "capacity"), *filter(None, [delivery])])
    else:
        arcs = READERS[path.suffix.lower()](path, encoding)
    _warn_of_lookalikes(path, arcs)
    if capacity is None:
        capacity = "capacity" if _has(arcs, "capacity") else 1.0
        if capacity == 1 and _has(arcs, "weight") and delivery != "weight":
            warn(
                f"{path}: every capacity is 1, and 'weight' is not used. Choose with --capacity weight or --capacity 1."
            )
    arcs = [arc for arc, _ in usable(_select(arcs, where), capacity)]
    arcs = arcs if delivery is None else _delivering(arcs, delivery)
    if both_ways:
        listed = {arc[:2] for arc in arcs}
        arcs += [arc._replace(sender=arc.receiver, receiver=arc.sender) for arc in arcs if arc[1::-1] not in listed]
    network = Network(**interference(arcs, hops, capacity, multiuser))
    settings: dict[str, Any] = {"name": path.stem, "delivery": delivery and attribute(arcs, delivery)}
    if is_table and capacity != "arrival_rate" and _has(arcs, "arrival_rate"):  # a "rate" column may be the capacity
        rates = attribute(arcs, "arrival_rate")
        return Scenario(network, Bernoulli(rates, np.maximum(network.capacities, rates)), **settings), None
    return Scenario(network, default_traffic(network), **settings), DEFAULT_LOAD


def _delivering(arcs: list[Arc], name: str) -> list[Arc]:
    kept = [arc for arc, chance in zip(arcs, attribute(arcs, name, at_most=1), strict=True) if chance > 0]
    if dead := len(arcs) - len(kept):
        warn(f"Dropped {dead} link{'s' * (dead > 1)} of delivery 0.")
    return kept


def _warn_of_lookalikes(path: Path, arcs: list[Arc]) -> None:
    """A slip in one mention of a node would silently split it in two."""
    spellings: dict[str, str] = {}
    for node in dict.fromkeys(node for arc in arcs for node in arc[:2] if isinstance(node, str)):
        first = spellings.setdefault(unicodedata.normalize("NFKC", node).casefold().rstrip(".,;"), node)
        if first != node:
            warn(f"{path}: {first!r} and {node!r} are read as two nodes. If they are one, spell it one way.")
            return


def _has(arcs: list[Arc], name: str) -> bool:
    return any(name in arc.attributes for arc in arcs)


def _select(arcs: list[Arc], where: Mapping[str, Any]) -> list[Arc]:
    for key, wanted in where.items():
        seen = {_comparable(arc.attributes[key]): arc.attributes[key] for arc in arcs if key in arc.attributes}
        if not seen:
            raise unknown("link attribute", key, dict.fromkeys(name for arc in arcs for name in arc.attributes))
        if (target := _comparable(wanted)) not in seen:
            raise unknown(f"value of {key!r}:", wanted, seen.values())
        arcs = [arc for arc in arcs if key in arc.attributes and _comparable(arc.attributes[key]) == target]
    return arcs


def _comparable(value: Any) -> float | str:
    """On a command line every value is text, so 1, 1.0 and "1" are alike, and so are True and "true"."""
    text = str(value).strip()
    try:
        return float(text)
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text
