"""The flags that say which scenario a command runs on. Each is a setting of `load_scenario`."""

import argparse
from functools import partial
from typing import Any

from mgmw_gym.catalog.loading import NAMED_FADING, NAMED_TRAFFIC
from mgmw_gym.formats.graph import KINDS
from mgmw_gym.importing.flow_tables import FLOWS_KINDS
from mgmw_gym.importing.gain_files import ROWS
from mgmw_gym.importing.link_lists import REPEATS
from mgmw_gym.importing.traces import TRACE_KINDS
from mgmw_gym.scenario.compiled import ROUTINGS


def add_scenario(parser: argparse.ArgumentParser, **scenario_settings: Any) -> None:
    """Add the argument that names a scenario, and a flag for each option of `load_scenario`.

    `scenario_settings`, such as `nargs`, are passed to `add_argument` for that first argument.
    """
    parser.add_argument("scenario", help="a built-in name (see mgmw list), or a file", **scenario_settings)
    number_or_attribute: dict[str, Any] = {"type": partial(_number_or_text, float), "metavar": "NUMBER|ATTRIBUTE"}
    real: dict[str, Any] = {"type": float, "metavar": "X"}
    yes_or_no: dict[str, Any] = {"type": _yes_or_no, "metavar": "yes|no"}

    add = parser.add_argument_group("a file's links").add_argument
    add(
        "--capacity",
        **number_or_attribute,
        help="packets per slot, or 1/ATTRIBUTE for a cost (default: the attribute capacity, or 1)",
    )
    add(
        "--arrival-rate",
        **number_or_attribute,
        help="packets per slot, or none (default: the attribute arrival_rate, if any)",
    )
    add("--where", type=_key_value, action="append", metavar="KEY=VALUE", help="keep only links with this attribute")
    add("--hops", type=int, metavar="K", help="k-hop interference (default: 1, node-exclusive)")
    add(
        "--multiuser",
        type=float,
        metavar="SHARE",
        help="pair edges with one sender or receiver, at this share of capacity",
    )
    add("--both-ways", action="store_true", default=None, help="add the reverse of each link")
    add(
        "--repeats", choices=REPEATS, help="keep links that repeat as parallel ones, merge them, or play them over time"
    )

    add = parser.add_argument_group("where a file leaves doubt").add_argument
    add("--kind", choices=KINDS, help="what the file holds")
    add("--header", **yes_or_no, help="whether a table's first row is a header")
    add("--columns", metavar="NAME,…", help="the names of a table's columns, as in id,lat,lon")
    add(
        "--unit",
        metavar="RATE",
        help="what one packet a slot stands for, as in '250 kbps' (default: the capacities' unit)",
    )
    add("--graph", metavar="NAME", help="which of its graphs or arrays, by name or by number from 0")
    add("--names", metavar="ATTRIBUTE", help="what names the nodes (default: id; in GML, label)")
    add("--encoding", metavar="NAME", help="the file's code page, if it is not Unicode")

    add = parser.add_argument_group("positions, and the geometric scenario").add_argument
    add("--reach", **real, help="link the nodes within this distance; in metres for latitude and longitude")
    add("--power", **real, help="of each sender (default: 10, and 1 for gains)")
    add("--path-loss", **real, help="the exponent of distance (default: 3)")
    add("--noise", **real, help="its power (default: 1)")
    add("--bandwidth", **real, help="scales every capacity (default: 1)")
    add("--interference-range", **real, help="a sender also blocks receivers within this distance")
    add("--min-distance", **real, help="nodes count as at least this far apart (default: 1, for nodes in one place)")
    add("--edge-list", metavar="FILE", help="the edges that carry traffic, for positions or for gains between nodes")

    add = parser.add_argument_group("SINR: with --kind gains, or for positions with --sinr").add_argument
    add("--sinr", action="store_true", default=None, help="let every sender disturb every receiver")
    add("--decibels", action=argparse.BooleanOptionalAction, help="whether the file's gains are in dB")
    add("--min-gain", **real, help="between nodes, make an edge of each pair with this gain, as in -80 (default: all)")
    add("--gain", metavar="COLUMN", help="which column of a list has the gains")
    add(
        "--rows",
        choices=ROWS,
        help="what a matrix's rows are (default: senders between nodes, receivers between edges)",
    )
    add(
        "--unheard",
        type=partial(_number_or_text, float),
        action="append",
        metavar="X|none",
        help="a number that stands for no signal",
    )
    add("--gap", **real, help="the linear factor by which coding falls short of Shannon's limit (default: 1)")
    add("--modes", type=_modes, metavar="DB:RATE,…", help="the least SINR and the rate of each mode, as in 5:1,15:2")

    add = parser.add_argument_group(
        "the random scenarios: geometric, d2d, erdos-renyi and barabasi-albert"
    ).add_argument
    add("--size", type=int, metavar="N", help="nodes in geometric (default: 8), links in d2d (50) and the others (30)")
    add("--degree", **real, help="the mean number of conflicts of a link, in the last two (default: 4)")
    add("--layout-seed", type=int, metavar="N", help="which of the random networks (default: 0)")

    add = parser.add_argument_group("any scenario").add_argument
    add(
        "--traffic",
        choices=NAMED_TRAFFIC,
        help="default loads each edge in proportion to its capacity; balanced keeps the whole network busy",
    )
    add("--fading", metavar="NAME|FILE", help=f"change the capacities: {', '.join(NAMED_FADING)}, or as recorded")
    add("--delivery", **number_or_attribute, help="the chance that a sending succeeds (default: 1)")
    add("--buffer", type=float, metavar="PACKETS", help="drop what a queue cannot hold")
    add("--deadline", type=int, metavar="SLOTS", help="drop packets that would wait longer")

    add = parser.add_argument_group("several hops").add_argument
    add(
        "--flows",
        type=partial(_number_or_text, int),
        metavar="N|FILE",
        help="this many random flows, a table with the columns source, destination and rate, or a demand matrix",
    )
    add("--flows-kind", choices=FLOWS_KINDS, help="what that file is, where it leaves doubt")
    add(
        "--gateway",
        action="append",
        metavar="NODE",
        help="send every node's packets, or those of --flows, to this node; repeat it if any of several will do",
    )
    add("--routing", choices=ROUTINGS, help="dynamic lets the scheduler choose the way (default: fixed, fewest hops)")

    add = parser.add_argument_group("recordings").add_argument
    add("--trace", metavar="FILE", help="play recorded arrivals: a row for each slot, or a packet log")
    add("--slot-time", type=float, metavar="T", help="how long a slot is, in the recording's unit of time")
    add("--packet-size", type=float, metavar="N", help="count size ÷ N packets (default: one for each row of a log)")
    add("--trace-kind", choices=TRACE_KINDS, help="what a row of the trace is")
    add("--trace-header", **yes_or_no, help="whether a recording's first row is a header")


def _number_or_text(kind: type[float], text: str) -> float | str:
    try:
        return kind(text)
    except ValueError:
        return text


def _key_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as type=wifi, not {text!r}")
    return key, value


def _modes(text: str) -> list[tuple[float, float]]:
    try:
        return [(float(least), float(rate)) for least, rate in (mode.split(":") for mode in text.split(","))]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected DB:RATE for each mode, such as 5:1,15:2, not {text!r}") from None


def _yes_or_no(text: str) -> bool:
    if text not in ("yes", "no"):
        raise argparse.ArgumentTypeError(f"expected yes or no, not {text!r}")
    return text == "yes"
