"""The arguments of the `mgmw` command and its subcommands."""

import argparse
import difflib
import re
from typing import Any, NoReturn

from mgmw_gym.cli.scenario_flags import add_scenario
from mgmw_gym.schedulers.backpressure import SHORTEST_PATH
from mgmw_gym.schedulers.registry import ALL_NAMES, BASELINES, BIASED
from mgmw_gym.support.checks import InputError
from mgmw_gym.support.version import __version__

_SCHEDULERS_HELP = f"{', '.join(ALL_NAMES)}, or your own as module:name"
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


def _add_load_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--load", type=_parse_share, metavar="X", help="scale the traffic to this share of the stability region"
    )


def _add_runs_arguments(parser: argparse.ArgumentParser, seeds: int = 5) -> None:
    parser.add_argument("--slots", type=int, metavar="N", help="slots in each run (default: to fit the network)")
    parser.add_argument("--seeds", type=int, default=seeds, metavar="N", help=f"for each scheduler (default: {seeds})")


def _add_hold_out_argument(parser: argparse.ArgumentParser) -> None:
    text = "tune, train and measure on the whole of a recording (default: on different thirds)"
    parser.add_argument("--no-hold-out", dest="hold_out", action="store_false", default=None, help=text)


def _add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser, nargs="+")
    group = parser.add_argument_group("sweeps")
    group.add_argument("--out", metavar="FILE", help="add results to a .csv or .jsonl file, and reuse built-in ones")
    group.add_argument("--resume", action="store_true", help="also reuse the rows of your own, unchanged schedulers")
    add_exclusive = group.add_mutually_exclusive_group().add_argument
    add_exclusive("--jobs", type=int, metavar="N", help="run on this many processes (default: one for each core)")
    add_exclusive("--dask", metavar="ADDRESS", help="run on a Dask cluster")


def _add_schedulers_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument
    add(
        "--scheduler",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"{_SCHEDULERS_HELP} (default: {default}; {_FALLBACK_HELP})",
    )
    add("--agent", action="append", default=[], metavar="DIR", help="also run the agent saved in this folder")
    add("--shield", action="store_true", help="also run each with max-weight taking over at large backlogs")
    add("--threshold", type=float, metavar="PACKETS", help="where the shield acts (default: 20 × all capacities)")


def _add_describe_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    _add_load_arguments(parser)
    parser.add_argument("--save", metavar="FILE", help="write it as an editable scenario file (.toml)")
    parser.add_argument("--plot", metavar="FILE", help="draw the topology")


def _add_compare_arguments(parser: argparse.ArgumentParser) -> None:
    _add_sweep_arguments(parser)
    add = parser.add_argument
    add("--load", type=_parse_share, nargs="+", action="extend", metavar="X", help="shares of the stability region")
    sometimes = f"with deadlines earliest-deadline, and with dynamic routing {SHORTEST_PATH}"
    _add_schedulers_arguments(parser, f"{', '.join(BASELINES)}, {BIASED}, {sometimes}")
    _add_runs_arguments(parser)
    add(
        "--seconds",
        type=float,
        metavar="S",
        help="without --slots: the budget for each load, in estimated seconds of one core (default: 120)",
    )
    add("--seed", type=int, default=0, metavar="N", help="the first seed (default: 0)")
    add("--baseline", metavar="NAME", help="give each backlog as a ratio to this scheduler's (default: max-weight)")
    _add_hold_out_argument(parser)
    add("--delays", action="store_true", help="also give the 95th and 99th percentiles of delay, and fairness")
    add("--plot", metavar="FILE", help="draw the backlogs and ratios, or the drops, and any tails: .pdf, .png or .svg")
    add("--plot-routes", metavar="FILE", help="with flows: draw where the packets went under each scheduler")
    add(
        "--table",
        action="append",
        default=[],
        metavar="FILE",
        help="write the table as Markdown (.md), LaTeX (.tex) or CSV (.csv)",
    )


def _add_train_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    _add_load_arguments(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the run folder")
    add(
        "--algo",
        choices=("best", "evolution", "bias-ppo", "ppo", "maskable-ppo", "dqn"),
        help="best is the recommended one, evolution (default: evolution)",
    )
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
    add_scenario(parser)
    _add_load_arguments(parser)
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


_COMMANDS: dict[str, tuple[str, Any]] = {
    "list": ("list the built-in scenarios", lambda parser: None),
    "describe": ("show a scenario's network and traffic", _add_describe_arguments),
    "compare": ("run schedulers side by side on the same traffic", _add_compare_arguments),
    "train": ("train an agent, save it, and compare it with the baselines", _add_train_arguments),
    "analyze": ("compute bounds on MGMW's efficiency ratio, and solve for the load", _add_analyze_arguments),
    "efficiency": ("measure the efficiency ratio of any scheduler", _add_efficiency_arguments),
}


def _parse_share(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a share of 1, such as 0.8 for 80%, not {text!r}") from None
