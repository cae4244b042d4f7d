"""Which attributes of a file's links are their capacities, arrival rates and chances of delivery."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mgmw_gym._support.checks import LARGEST, InputError, number, show, unknown, warn
from mgmw_gym.io.formats import kinds, numerals
from mgmw_gym.io.formats.graph import spelling_variants
from mgmw_gym.io.formats.matrices import ENTRY
from mgmw_gym.io.formats.names import canonical_name, find, plain_name
from mgmw_gym.model.graphs import Arc, attribute

_COSTS = ("cost", "etx", "ett", "distance", "length", "delay", "latency", "loss", "pathloss", "hops")
_NOT_MEASURES = ("id", "key", "index", "time", "slot", "edge", "directed", "no")
_SAMPLE_LINKS = 5000  # enough to tell whether an attribute holds numbers
_UNUSED_SHOWN = 8  # attributes named in a message
_MISSPELLING_SIMILARITY = 0.7  # by difflib's ratio; a name this close to "arrival rate" may be meant as it
_NUMERIC = re.compile(r"[+−-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?( ?[a-zA-Z/%]{1,7})?|(?i:true|false)")


class Value(NamedTuple):
    """Where a number for each link comes from: a constant, an attribute, or a constant divided by an attribute."""

    name: str | None
    constant: float | None = None

    def of(self, arcs: Sequence[Arc], at_most: float = LARGEST) -> list[float]:
        """Return the number for each of the links, after checking that it is at most `at_most`."""
        if self.name is None:
            return [number("It", self.constant, at_most=at_most)] * len(arcs)
        if self.constant is None:
            return attribute(arcs, self.name, at_most)
        costs = attribute(arcs, self.name)
        what = f"{self} (a cost must be above 0)"
        return [number(what, self.constant / cost if cost else math.inf, at_most=at_most) for cost in costs]

    def __str__(self) -> str:
        name = self.name if self.name == ENTRY else repr(self.name)
        if self.constant is None:
            return name
        return f"{self.constant:g}" if self.name is None else f"{self.constant:g} ÷ {name}"


class Attributes:
    """The attributes of a file's links, and which have been put to use."""

    def __init__(self, arcs: Sequence[Arc], columns: Sequence[str] = (), delimiter: str | None = None) -> None:
        if other := spelling_variants(arc.attributes for arc in arcs):
            arcs = [arc._replace(attributes={other.get(k, k): v for k, v in arc.attributes.items()}) for arc in arcs]
        self.arcs, self.delimiter = list(arcs), delimiter
        self.names = list(dict.fromkeys([*columns, *(key for arc in arcs for key in arc.attributes)]))
        self.used: set[str] = set()
        self.alternatives: dict[str, str] = {}  # for messages: the flag that avoids the need for each attribute

    def take(self, wanted: str) -> str:
        """Return the file's name for the `wanted` attribute, and mark it as used. It is an error if there is none."""
        if not isinstance(wanted, str) or (name := find(wanted, self.names)) is None:
            raise unknown("link attribute", wanted, self.names)
        self.used.add(name)
        return name

    def take_if_present(self, wanted: str) -> str | None:
        """Like `take`, but look only at unused attributes, and return None if there is no such attribute."""
        free = [name for name in self.names if name not in self.used]
        return (name := find(wanted, free)) and self.take(name)

    def value(self, what: str, setting: Any) -> Value:
        """Return the `Value` for a setting such as 54, "tq" or "1/cost". `what` is the setting's flag."""
        if not isinstance(setting, str):
            return Value(None, number(what, setting, positive=True))
        quotient = None if setting in self.names else re.fullmatch(r"(\d+\.?\d*)\s*/\s*(.+)", setting)
        name = self.take(quotient[2] if quotient else setting)
        if not quotient and _is_cost(name):
            warn(f"{name!r} sounds like a cost, so the worst link gets the greatest {what}. Try --{what} 1/{setting}.")
        return Value(name, float(quotient[1]) if quotient else None)

    def parse(self, names: Iterable[str | None], signed: bool = False) -> None:
        """Turn a table's text in these attributes into numbers, which may be negative only if `signed`.

        They are parsed together, because one column may show the decimal mark of another.
        """
        keys = [name for name in names if name]
        for key in keys:
            if all(arc.attributes.get(key) in (None, "") for arc in self.arcs):
                raise InputError(f"{key!r} is empty for every link. Fill it in{self.alternatives.get(key, '')}.")
        if self.delimiter is None or not keys:
            return
        cells = ((arc.attributes.get(key), arc.line or 0) for arc in reversed(self.arcs) for key in keys)
        lines = {cell: line for cell, line in cells if isinstance(cell, str)}
        values = numerals.parse(lines, self.delimiter)
        for cell in [cell for cell, value in values.items() if value < 0 and not signed][-1:]:
            key = next(key for arc in self.arcs for key in keys if arc.attributes.get(key) == cell)
            raise InputError(
                f"Line {lines[cell]}: each number must be 0 or more, not {cell}, which is read as {key!r}. For signal "
                f"strengths, give --kind gains{self.alternatives.get(key, '')}."
            )
        for place, arc in enumerate(self.arcs):
            read = {key: values.get(arc.attributes[key], arc.attributes[key]) for key in keys if key in arc.attributes}
            kept = {key: it for key, it in {**arc.attributes, **read}.items() if it == it}  # NaN is left out
            self.arcs[place] = arc._replace(attributes=kept)

    def select(self, where: Any) -> None:
        """Keep only the links that have all the values in `where`, such as {"type": "wifi"}."""
        if not isinstance(where, Mapping):
            raise InputError(f'where maps attributes to values, as in {{"type": "wifi"}}, not {show(where)}.')
        for key, wanted in where.items():
            end = None if find(str(key), self.names) else {"source": 0, "target": 1}.get(canonical_name(str(key)))
            name = self.take(key) if end is None else ""
            values = [arc.attributes.get(name) if end is None else arc[end] for arc in self.arcs]
            seen = {_comparable(value): value for value in values if value is not None}
            if (target := _comparable(wanted)) not in seen:
                raise unknown(f"value of {key!r}:", wanted, seen.values())
            pairs = zip(self.arcs, values, strict=True)
            self.arcs = [arc for arc, value in pairs if value is not None and _comparable(value) == target]

    def unused(self) -> list[str]:
        """Return the unused attributes that mostly hold numbers, other than ids, times and columns of ones."""
        names = [name for name in self.names if name not in self.used and canonical_name(name) not in _NOT_MEASURES]
        return [name for name in names if self._is_measure(name)]

    def _is_measure(self, name: str) -> bool:
        cells = {str(arc.attributes[name]) for arc in self.arcs[:_SAMPLE_LINKS] if arc.attributes.get(name) is not None}
        numeric = [cell for cell in cells if _NUMERIC.fullmatch(cell)]
        is_rate = canonical_name(name) == "rate"
        return 2 * len(numeric) > len(cells) and (is_rate or any(numerals.rough_number(it) != 1 for it in numeric))


class Choice(NamedTuple):
    """Where the links' capacities, arrival rates and delivery probabilities come from. None means not given."""

    capacity: Value
    arrival_rate: Value | None
    delivery: Value | None


def choose_values(links: Attributes, options: Mapping[str, Any]) -> Choice:
    """Return where each link's numbers come from: as the settings say, and otherwise by the attributes' names."""
    is_unwanted = options.get("arrival_rate") == "none"
    settings = {key.replace("_", "-"): options.get(key) for key in Choice._fields}
    settings |= {"arrival-rate": None} if is_unwanted else {}
    capacities, arrivals, deliveries = (None if it is None else links.value(what, it) for what, it in settings.items())
    if capacities is None and (name := links.take_if_present("capacity") or links.take_if_present(ENTRY)):
        capacities, links.alternatives[name] = Value(name), ", or give --capacity 1"
    if arrivals is None and not is_unwanted and (name := links.take_if_present("arrival_rate")):
        arrivals, links.alternatives[name] = Value(name), ", or give --arrival-rate none"
    links.parse(it.name for it in (capacities, arrivals, deliveries) if it)
    unused = links.unused()
    for name in unused if arrivals is None and not is_unwanted else ():
        is_near = difflib.get_close_matches(plain_name(name), ["arrivalrate"], cutoff=_MISSPELLING_SIMILARITY)
        if is_near or canonical_name(name) == "rate":
            other = "" if capacities else f"--capacity {_as_flag(name)}, "
            raise InputError(
                f"{name!r} may be the arrival rate{'' if capacities else ' or the capacity'}. Give {other}"
                f"--arrival-rate {_as_flag(name)} or --arrival-rate none."
            )
    if capacities is None and (unused := [it for it in unused if canonical_name(it) not in kinds.COORDINATES]):
        raise InputError(
            f"No attribute is named capacity, and these are unused: {', '.join(map(repr, unused[:_UNUSED_SHOWN]))}. "
            f"Give {_advice(links, unused[0])}, or --capacity 1 to leave them out."
        )
    return Choice(capacities or Value(None, 1.0), arrivals, deliveries)


def _is_cost(name: str) -> bool:
    return plain_name(name) in _COSTS or canonical_name(name) in _COSTS


def _as_flag(name: str) -> str:
    return plain_name(name) if " " in name or "(" in name else name


def _advice(links: Attributes, name: str) -> str:
    """Return a flag that would use this attribute."""
    cells = {str(arc.attributes[name]) for arc in links.arcs if arc.attributes.get(name) is not None}
    if {cell.lower() for cell in cells} <= {"true", "false"}:
        return f"--where {_as_flag(name)}=true"
    if any(cell.startswith("-") for cell in cells):
        return "--kind gains for signal strengths"
    return f"--capacity {'1/' if _is_cost(name) else ''}{_as_flag(name)}"


def _comparable(value: Any) -> float | str:
    """On a command line every value is text, so 1, 1.0 and "1" are alike, and so are True and "true"."""
    text = str(value).strip()
    try:
        return float(text)
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text
