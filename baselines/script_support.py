"""What the scripts in this folder share: command-line flags, the closing comparison, and files of weights.

To start from a copy of one of the scripts, copy this file along with it.
"""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mgmw_gym import Scenario, compare

Args = TypeVar("Args")


def new_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser whose help starts with `description`, with its line breaks kept."""
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)


def parser_for(args_class: type, description: str | None) -> argparse.ArgumentParser:
    """Return a parser with a flag for each field of a dataclass, such as --learning-rate for `learning_rate`."""
    parser = new_parser(description)
    for name, default in asdict(args_class()).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    return parser


def parse_args(args_class: type[Args], description: str | None) -> Args:
    """Return an instance of the dataclass, filled in from the command line."""
    return args_class(**vars(parser_for(args_class, description).parse_args()))


def training_seed(seed: int) -> int:
    """Return a seed far above those of the comparison. Copy i of the environment is seeded with this + i."""
    return 1_000_000 * (1 + seed)


def print_comparison(
    scenario: Scenario,
    name: str,
    agent: Callable[..., Any],
    slots: int | None = None,
    baselines: Sequence[str] = ("mgmw", "max-weight"),
) -> None:
    """Run the agent and the named built-in schedulers on the same arrivals, and print a line for each."""
    for row in compare(scenario, {name: agent} | {baseline: baseline for baseline in baselines}, slots=slots):
        print(row)


def prepare_output(parser: argparse.ArgumentParser, out: str) -> None:
    """Exit with an error if the file `out` exists, and otherwise create its folder. Call this before training."""
    if Path(out).exists():
        parser.error(f"{out} exists. Name another --out.")
    Path(out).parent.mkdir(parents=True, exist_ok=True)


def save_weights(args: Any, weights: np.ndarray, validation: float, start_time: float, version: int = 1) -> None:
    """Write the weights to `args.out` as JSON, with the settings, validation score and seconds since `start_time`."""
    document = {
        "format": version,
        "settings": {name: value for name, value in asdict(args).items() if name != "out"},
        "seconds": round(time.monotonic() - start_time),
        "validation": validation,
        "weights": weights.round(5).tolist(),
    }
    Path(args.out).write_text(json.dumps(document) + "\n")
