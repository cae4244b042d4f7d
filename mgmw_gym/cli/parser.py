"""The arguments of the `mgmw` command and its subcommands."""

import argparse
import difflib
import re
from functools import partial
from typing import Any, NoReturn

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.versions import __version__
from mgmw_gym.benchmark import tracks
from mgmw_gym.io.formats.graph import KINDS
from mgmw_gym.io.importing.arrival_files import TRACE_KINDS
from mgmw_gym.io.importing.flow_tables import FLOWS_KINDS
from mgmw_gym.io.importing.gain_files import ROWS
from mgmw_gym.io.importing.tidying import REPEATS
from mgmw_gym.io.loading import NAMED_FADING, NAMED_TRAFFIC
from mgmw_gym.model.scenario import ROUTINGS
from mgmw_gym.schedulers.registry import scheduler_names

_SCHEDULERS_HELP = f"{', '.join(scheduler_names())}, or your own as module:name"
_FALLBACK_HELP = "local-search stands in where max-weight is too slow"


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, with the nearest command or flag."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # a later flag must not change what a prefix means

    def error(self, message: str) -> NoReturn:
        wrong = re.search(r"(?:unrecognized arguments:|invalid choice:) '?([\w-]+)", message)
        near = difflib.get_close_matches(wrong[1], self._known_words(), n=1) if wrong else []
        hint = f"Did you mean {near[0]}?" if wrong and near and near[0] != wrong[1] else f"See {self.prog} --help."
        raise InputError(f"{message}. {hint}")

    def _known_words(self) -> list[str]:
        """Return all the commands, flags and choices, from which a correction is suggested."""
        words = []
        for action in self._actions:
            words += [*action.option_strings, *map(str, action.choices or ())]
            for command in action.choices.values() if isinstance(action, argparse._SubParsersAction) else ():
                words += command._known_words()
        return words


def build_parser() -> argparse.ArgumentParser:
    """Return the parser for `mgmw` with all its subcommands."""
    parser = _Parser(prog="mgmw", description="Wireless link scheduling with broadcast and multiple-access links.")
    parser.add_argument("--version", action="version", version=f"mgmw-gym {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, add_arguments) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON document")
    return parser


def _add_scenario_and_load(parser: argparse.ArgumentParser) -> None:
    _add_scenario(parser)
    text = "scale the traffic to this share of the stability region"
    parser.add_argument("--load", type=_parse_share, metavar="X", help=text)


def _add_runs_arguments(parser: argparse.ArgumentParser, seeds: int = 5) -> None:
    parser.add_argument("--slots", type=int, metavar="N", help="slots in each run (default: to fit the network)")
    parser.add_argument("--seeds", type=int, default=seeds, metavar="N", help=f"for each scheduler (default: {seeds})")


def _add_hold_out_argument(parser: argparse.ArgumentParser) -> None:
    text = "tune, train and measure on the whole of a recording (default: on different thirds)"
    parser.add_argument("--no-hold-out", dest="hold_out", action="store_false", default=None, help=text)


def _add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    _add_scenario(parser, nargs="+")
    _add_running_arguments(parser, ".csv or .jsonl")


def _add_running_arguments(parser: argparse.ArgumentParser, suffixes: str) -> None:
    group = parser.add_argument_group("sweeps")
    group.add_argument("--out", metavar="FILE", help=f"add results to a {suffixes} file, and reuse built-in ones")
    group.add_argument("--resume", action="store_true", help="also reuse the rows of your own, unchanged schedulers")
    add_exclusive = group.add_mutually_exclusive_group().add_argument
    add_exclusive("--jobs", type=int, metavar="N", help="run on this many processes (default: one for each core)")
    add_exclusive("--dask", metavar="ADDRESS", help="run on a Dask cluster")


def _add_schedulers_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument
    text = f"{_SCHEDULERS_HELP} (default: {default}; {_FALLBACK_HELP})"
    add("--scheduler", nargs="+", action="extend", metavar="NAME", help=text)
    add("--agent", action="append", default=[], metavar="DIR", help="also run the agent saved in this folder")
    add("--shield", action="store_true", help="also run each with max-weight taking over at large backlogs")
    add("--threshold", type=float, metavar="PACKETS", help="where the shield acts (default: 20 × all capacities)")


def _add_describe_arguments(parser: argparse.ArgumentParser) -> None:
    _add_scenario_and_load(parser)
    parser.add_argument("--save", metavar="FILE", help="write it as an editable scenario file (.toml)")
    parser.add_argument("--plot", metavar="FILE", help="draw the topology")


def _add_compare_arguments(parser: argparse.ArgumentParser) -> None:
    _add_sweep_arguments(parser)
    add = parser.add_argument
    add("--load", type=_parse_share, nargs="+", action="extend", metavar="X", help="shares of the stability region")
    _add_schedulers_arguments(parser, "the baselines that suit the scenario")
    _add_runs_arguments(parser)
    text = "without --slots: the budget for each load, in estimated seconds of one core (default: 120)"
    add("--seconds", type=float, metavar="S", help=text)
    add("--seed", type=int, default=0, metavar="N", help="the first seed (default: 0)")
    add("--baseline", metavar="NAME", help="give each backlog as a ratio to this scheduler's (default: max-weight)")
    _add_hold_out_argument(parser)
    add("--delays", action="store_true", help="also give the 95th and 99th percentiles of delay, and fairness")
    add("--plot", metavar="FILE", help="draw the backlogs and ratios, or the drops, and any tails: .pdf, .png or .svg")
    add("--plot-energy", metavar="FILE", help="draw each scheduler's mean delay against its mean power")
    add("--plot-routes", metavar="FILE", help="with flows: draw where the packets went under each scheduler")
    text = "write the table as Markdown (.md), LaTeX (.tex) or CSV (.csv)"
    add("--table", action="append", default=[], metavar="FILE", help=text)


def _add_train_arguments(parser: argparse.ArgumentParser) -> None:
    _add_scenario_and_load(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the run folder")
    text = "best is the recommended one, evolution (default: evolution)"
    add("--algo", choices=("best", "evolution", "bias-ppo", "ppo", "maskable-ppo", "dqn"), help=text)
    add("--steps", type=int, metavar="N", help="environment steps (default: to fit the network)")
    add("--seed", type=int, metavar="N", help="(default: 0)")
    add("--pick", choices=("exact", "local"), help="the agent's picker (default: exact, unless that is too slow)")
    add("--effort", type=float, metavar="X", help="of the local picker, as a multiple of greedy's work (default: 4)")
    _add_hold_out_argument(parser)
    add("--tensorboard", action="store_true", help="also log to DIR/tensorboard")
    add_exclusive = parser.add_mutually_exclusive_group().add_argument
    add_exclusive("--resume", action="store_true", help="go on from the last checkpoint in DIR")
    add_exclusive("--overwrite", action="store_true", help="replace the run in DIR")
    _add_runs_arguments(parser)


def _add_analyze_arguments(parser: argparse.ArgumentParser) -> None:
    _add_scenario_and_load(parser)
    add = parser.add_argument
    add("--seconds", type=float, default=50.0, metavar="S", help="time budget (default: 50)")
    add("--adversary", metavar="FILE", help="save the traffic that defeats MGMW as a scenario file")
    add("--epsilon", type=float, default=0.01, metavar="X", help="how far above the bound it lies (default: 0.01)")
    add("--plot", metavar="FILE", help="draw a slice of the stability region")
    add("--edges", nargs=2, metavar="EDGE", help="the slice's axes (default: the first multiuser link)")


def _add_efficiency_arguments(parser: argparse.ArgumentParser) -> None:
    _add_sweep_arguments(parser)
    _add_schedulers_arguments(parser, "mgmw, gmm and max-weight")
    _add_runs_arguments(parser, seeds=1)
    add = parser.add_argument
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--save", metavar="DIR", help="save the traffic that broke each scheduler as a scenario file")
    add("--plot", metavar="FILE", help="draw the brackets")


def _add_benchmark_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scheduler", nargs="+", action="extend", default=[], metavar="NAME", help=_SCHEDULERS_HELP)
    text = "a run folder, for all tasks; or a folder of them, with one for each task and training seed"
    add("--agent", action="append", default=[], metavar="DIR", help=text)
    text = f"any of {', '.join(tracks())} (default: all)"
    add("--track", nargs="+", action="extend", metavar="NAME", help=text)
    add("--table", action="append", default=[], metavar="FILE", help="write Markdown (.md) or LaTeX (.tex)")
    add("--plot", metavar="FILE", help="draw the scores of all schedulers on all tasks: .pdf, .png or .svg")
    _add_running_arguments(parser, ".jsonl")


_COMMANDS: dict[str, tuple[str, Any]] = {
    "list": ("list the built-in scenarios", lambda parser: None),
    "describe": ("show a scenario's network and traffic", _add_describe_arguments),
    "compare": ("run schedulers side by side on the same traffic", _add_compare_arguments),
    "train": ("train an agent, save it, and compare it with the baselines", _add_train_arguments),
    "analyze": ("compute bounds on MGMW's efficiency ratio, and solve for the load", _add_analyze_arguments),
    "efficiency": ("measure the efficiency ratio of any scheduler", _add_efficiency_arguments),
    "benchmark": ("score schedulers on the fixed suite, beside the references", _add_benchmark_arguments),
}


def _add_scenario(parser: argparse.ArgumentParser, nargs: str | None = None) -> None:
    """Add the argument that names a scenario, or several, and a flag for each option of `load_scenario`."""
    parser.add_argument("scenario", nargs=nargs, help="a built-in name (see mgmw list), or a file")
    number_or_attribute: dict[str, Any] = {"type": partial(_number_or_text, float), "metavar": "NUMBER|ATTRIBUTE"}
    real: dict[str, Any] = {"type": float, "metavar": "X"}
    yes_or_no: dict[str, Any] = {"type": _yes_or_no, "metavar": "yes|no"}

    add = parser.add_argument_group("a file's links").add_argument
    text = "packets per slot, or 1/ATTRIBUTE for a cost (default: the attribute capacity, or 1)"
    add("--capacity", **number_or_attribute, help=text)
    text = "packets per slot, or none (default: the attribute arrival_rate, if any)"
    add("--arrival-rate", **number_or_attribute, help=text)
    add("--where", type=_key_value, action="append", metavar="KEY=VALUE", help="keep only links with this attribute")
    add("--hops", type=int, metavar="K", help="k-hop interference (default: 1, node-exclusive)")
    text = "pair edges with one sender or receiver, at this share of capacity"
    add("--multiuser", type=float, metavar="SHARE", help=text)
    add("--both-ways", action="store_true", default=None, help="add the reverse of each link")
    text = "keep links that repeat as parallel ones, merge them, or play them over time"
    add("--repeats", choices=REPEATS, help=text)

    add = parser.add_argument_group("where a file leaves doubt").add_argument
    add("--kind", choices=KINDS, help="what the file holds")
    add("--header", **yes_or_no, help="whether a table's first row is a header")
    add("--columns", metavar="NAME,…", help="the names of a table's columns, as in id,lat,lon")
    text = "what one packet a slot stands for, as in '250 kbps' (default: the capacities' unit)"
    add("--unit", metavar="RATE", help=text)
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
    text = "what a matrix's rows are (default: senders between nodes, receivers between edges)"
    add("--rows", choices=ROWS, help=text)
    text = "a number that stands for no signal"
    add("--unheard", type=partial(_number_or_text, float), action="append", metavar="X|none", help=text)
    add("--gap", **real, help="the linear factor by which coding falls short of Shannon's limit (default: 1)")
    add("--modes", type=_modes, metavar="DB:RATE,…", help="the least SINR and the rate of each mode, as in 5:1,15:2")
    text = "let each sender use any power up to --power (default: only in cells)"
    add("--power-control", action=argparse.BooleanOptionalAction, help=text)
    add("--max-sinr", **real, help="the linear SINR above which a rate no longer rises")

    title = "the random scenarios: geometric, d2d, cells, erdos-renyi and barabasi-albert"
    add = parser.add_argument_group(title).add_argument
    text = "nodes in geometric (default: 8), links in d2d (50), cells (40) and the others (30)"
    add("--size", type=int, metavar="N", help=text)
    add("--cells", type=int, metavar="N", help="the hexagons in cells (default: 20)")
    add("--degree", **real, help="the mean number of conflicts of a link, in the last two (default: 4)")
    add("--layout-seed", type=int, metavar="N", help="which of the random networks (default: 0)")

    add = parser.add_argument_group("any scenario").add_argument
    text = "default loads each edge in proportion to its capacity; balanced keeps the whole network busy"
    add("--traffic", choices=NAMED_TRAFFIC, help=text)
    text = f"change the channel: {', '.join(NAMED_FADING)}, or as recorded; settings as in gauss-markov:correlation=X"
    add("--fading", metavar="NAME|FILE", help=text)
    add("--bands", type=int, metavar="N", help="frequency bands; edges interfere only within one (default: 1)")
    add("--delivery", **number_or_attribute, help="the chance that a sending succeeds (default: 1)")
    add("--buffer", type=float, metavar="PACKETS", help="drop what a queue cannot hold")
    add("--deadline", type=int, metavar="SLOTS", help="drop packets that would wait longer")
    add("--staleness", type=int, metavar="SLOTS", help="schedulers know only the state of this many slots ago")

    add = parser.add_argument_group("several hops").add_argument
    text = "this many random flows, a table with the columns source, destination and rate, or a demand matrix"
    add("--flows", type=partial(_number_or_text, int), metavar="N|FILE", help=text)
    add("--flows-kind", choices=FLOWS_KINDS, help="what that file is, where it leaves doubt")
    text = "send every node's packets, or those of --flows, to this node; repeat it if any of several will do"
    add("--gateway", action="append", metavar="NODE", help=text)
    add("--routing", choices=ROUTINGS, help="dynamic lets the scheduler choose the way (default: fixed, fewest hops)")

    add = parser.add_argument_group("recordings").add_argument
    add("--trace", metavar="FILE", help="play recorded arrivals: a row for each slot, or a packet log")
    add("--slot-time", type=float, metavar="T", help="how long a slot is, in the recording's unit of time")
    add("--packet-size", type=float, metavar="N", help="count size ÷ N packets (default: one for each row of a log)")
    add("--trace-kind", choices=TRACE_KINDS, help="what a row of the trace is")
    add("--trace-header", **yes_or_no, help="whether a recording's first row is a header")


def _parse_share(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a share of 1, such as 0.8 for 80%, not {text!r}") from None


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
