"""Units in the names of columns, as in "rate_kbps" or "Height (ft)"."""

import re

from mgmw_gym._support.checks import InputError

_PER_SECOND = r"(?:[/_ ]|[_ ]?per[_ ]?)s(?:ec|econd)?"
_BIT_RATE = rf"([kmg]?)(bps|b/s|bits?(?:{_PER_SECOND})?|bytes?{_PER_SECOND})"
_PACKET_RATE = rf"([km]?)(?:pps|(?:pkts?|packets?){_PER_SECOND})"
_PER_SLOT = r"(?:pkts?|packets?|p)?[/_ ]?(?:per)?[_ ]?slots?|pkts?|packets?"
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_METRES = {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048, "mi": 1609.344}
_METRES |= dict.fromkeys(("meters", "metres"), 1)
_SUFFIXES = "|".join([_BIT_RATE, _PACKET_RATE, *_METRES, "[mun]?s|sec|deg|[kmg]?b|[kmg]?bytes|dbm?|mw|linear|rad"])
SUFFIX = re.compile(rf"(?:(?<=\w)[_ ]|(?<=[a-z]{{2}})(?=[KMG]))(?P<unit>(?i:{_SUFFIXES}))$")
_DATA = r"[kmgt]i?(bps|bits?|bytes?)|bps|[km]?pps|([kmgt]?i?b|bits?|bytes?|pkts?|packets?)(?=/| per )"
_IN_TEXT = re.compile(rf"(?<![a-z0-9])(\d+ ?)?({_DATA})((/| per )[a-z]+)?(?![a-z])", re.I)


def unit_of(name: str) -> str | None:
    """Return the unit in brackets or at the end of a column's name. Packets per slot, our own unit, count as none."""
    found = re.search(r"[(\[](?P<unit>[^(\[]+)[)\]]", name) or SUFFIX.search(name)
    return found["unit"].strip() if found and not re.fullmatch(_PER_SLOT, found["unit"].strip(), re.I) else None


def rate_unit_in(text: str) -> str | None:
    """Return the first unit of data in a title or a label. With a number before it, it may be a rate and no unit."""
    if not (found := _IN_TEXT.search(re.sub("(?<=[a-z]{2})(?=[KMG])", " ", text))) or "slot" in found[0].lower():
        return None
    return f"units of {found[0]}" if found[0][0].isdigit() else found[0]


def factor(unit: str | None, wanted: str | None, what: str) -> float:
    """Return what turns a number in `unit` into one in `wanted`. `what` names the number, for the message."""
    if unit is None or unit == wanted:
        return 1
    (size, measure), (wanted_size, wanted_measure) = _size(unit), _size(wanted or "")
    if measure == wanted_measure:
        return size / wanted_size
    if wanted is None:
        raise InputError(
            f"{what} is in {unit}, and the capacities have no unit. Say what one packet a slot stands for, as in "
            f"--unit '250 {unit}'. With --unit '{unit}' the numbers stay as they are."
        )
    raise InputError(f"{what} is in {unit}, which we cannot convert to {wanted}. Write it in that unit, or in none.")


def _size(unit: str) -> tuple[float, str]:
    """Return the size of a unit such as "250 kbps", and the unit in which that is given."""
    count, name = re.fullmatch(r"(?s)\s*((?=[\d.]*[1-9])\d+(?:\.\d+)?)?\s*(.*)", unit).groups()  # type: ignore[union-attr]
    if bits := re.fullmatch(_BIT_RATE, name, re.I):
        is_bytes = bits[2] in ("Bps", "B/s") or "byte" in name.lower()
        return float(count or 1) * _PREFIXES[bits[1].lower()] * (8 if is_bytes else 1), "bit/s"
    if packets := re.fullmatch(_PACKET_RATE, name, re.I):
        return float(count or 1) * _PREFIXES[packets[1].lower()], "packets/s"
    return float(count or 1) * _METRES.get(name.lower(), 1), "m" if name.lower() in _METRES else name
