"""How the names of nodes and of attributes are matched, in every format."""

import ast
import contextlib
import functools
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable
from typing import Any

from mgmw_gym._support.checks import InputError
from mgmw_gym.io.formats.units import SUFFIX

_SYNONYMS = {
    "source": "src from sender transmitter sourcenode srcnode fromnode fromnodeid sourceid srcid ipsrc txnode txid tx "
    "node1 nodea u wlanta wlansa",
    "target": "dst dest destination to receiver targetnode dstnode tonode tonodeid targetid dstid ipdst rxnode rxid rx "
    "node2 nodeb v wlanra wlanda",
    "capacity": "cap capacities",
    "arrival_rate": "arrivalrates arrivals arrival lambda λ",
    "id": "node nodeid name label mote moteid",
    "x": "xpos posx xcoord xcoordinate easting",
    "y": "ypos posy ycoord ycoordinate northing",
    "z": "zpos posz zcoord zcoordinate height antennaheight alt altitude elevation",
    "latitude": "lat",
    "longitude": "lon lng long",
    "time": "t ts timestamp datetime date seconds arrivaltime frametimerelative frametimeepoch",
    "slot": "step asn timeslot",
    "size": "length len bytes packetsize packetlength pktsize framelen",
    "packets": "count pkts numpackets npackets packetcount numpkts",
    "edge": "link flow edgeid linkid flowid",
    "first_link": "link1 edge1 linka edgea linki edgei",
    "second_link": "link2 edge2 linkb edgeb linkj edgej",
}
_MEANINGS = {word: key for key, words in _SYNONYMS.items() for word in (key.replace("_", ""), *words.split())}
SIDES = {"source": "tx src source sender transmitter from", "target": "rx dst dest destination target receiver to"}
_MEANINGS |= {end + it: side for side in SIDES for end in SIDES[side].split() for it in ("id", "node", "mac", "addr")}
_MEANINGS |= {  # the coordinates of a link's two ends, such as tx_x, lat_rx and y2
    spelling: f"{side}_{axis}"
    for side, digit in (("source", "1"), ("target", "2"))
    for axis in ("x", "y", "z", "latitude", "longitude")
    for word in (axis, *_SYNONYMS[axis].split())
    for spelling in (word + digit, *(it for end in SIDES[side].split() for it in (end + word, word + end)))
}
_RANKS = {word: rank for rank, word in enumerate(_MEANINGS)}  # of two synonyms, the earlier is preferred
_MAX_NAME_LENGTH = 200  # characters; bounds the work that one odd cell can cause
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_SCIENTIFIC = re.compile(r"-?[0-9]\.[0-9]+e[+-][01][0-9]")  # as from numpy.savetxt


def node_name(value: Any) -> Hashable:
    """Return one standard form of a node's name, so that 7, 7.0, "7" and "7.0" are the same node.

    Exports mix these spellings, and most formats can hold only text.

    Examples:
        >>> [node_name(it) for it in ("7.0", "007", "1.10", "(0, 'a')", [0, 1.0])]
        [7, '007', '1.10', (0, 'a'), (0, 1)]
    """
    if isinstance(value, list | tuple):
        return tuple(map(node_name, value))
    if isinstance(value, str):
        return _name_in_text(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


@functools.lru_cache(2**17)  # a list names each node many times, and is gone through several times
def _name_in_text(value: str) -> Hashable:
    text = unicodedata.normalize("NFC", value.strip())
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    if _SCIENTIFIC.fullmatch(text) and float(text).is_integer():
        return int(float(text))
    if len(text) < _MAX_NAME_LENGTH and re.fullmatch(r"\(([-\d.,() ]|'[^'\\]*')*\)", text):
        with contextlib.suppress(SyntaxError, ValueError):
            if isinstance(parts := ast.literal_eval(text), tuple) and "..." not in text:
                return node_name(parts)
    return text


@functools.lru_cache(1024)
def plain_name(cell: str) -> str:
    """Return an attribute's name without case, spacing, punctuation or a unit in brackets.

    For example, "Arrival Rate (pkt/s)" becomes "arrivalrate".
    """
    return re.sub(r"[\W_]+", "", re.sub(r"(?s)\(.*\)|\[.*\]", "", cell[:_MAX_NAME_LENGTH]).casefold())


@functools.lru_cache(1024)
def canonical_name(cell: str) -> str:
    """Return the one word that stands for a name and all its synonyms: "src" and "From" both give "source".

    A name with no known synonym is returned as `plain_name` gives it, and without a unit at its end.
    """
    plain = plain_name(SUFFIX.sub("", cell[:_MAX_NAME_LENGTH]))
    return _MEANINGS.get(plain_name(cell)) or _MEANINGS.get(plain, plain)


def find(wanted: str, names: Iterable[str]) -> str | None:
    """Return which of a file's attribute names means `wanted`, or None if none does.

    An exact match comes first, then one that differs only in case, punctuation or unit, and then a synonym.
    """
    names = list(names)
    for form in (str, plain_name, canonical_name):
        found = [name for name in names if form(name) == form(wanted)]
        if form is canonical_name and wanted in SIDES:  # beside src and dst, tx and rx mean something else
            found = sorted(found, key=lambda name: _RANKS.get(plain_name(name), 0))[:1]
        if len(found) > 1:
            raise InputError(f"Both {found[0]!r} and {found[1]!r} mean {wanted!r}. Rename one.")
        if found:
            return found[0]
    return None


def has(cells: Collection[str], *meanings: str) -> bool:
    """Return whether each of the canonical names in `meanings` is among the cells, under any synonym."""
    return set(meanings) <= set(map(canonical_name, cells))


def edge_label(name: object) -> str:
    """Return one standard spelling of an edge's name, so that ("a", "b"), a->b and A → B are the same edge."""
    parts = re.split(r"->|→|,", re.sub(r"[()'\"]", "", str(name)).casefold())
    return ",".join(str(node_name(part)) for part in parts)
