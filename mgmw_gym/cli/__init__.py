"""The `mgmw` command: argument parsing and printing, nothing else."""

import contextlib
import functools
import io
import json
import sys
import warnings
from collections.abc import Sequence

from mgmw_gym._support.checks import InputError, MissingExtraError
from mgmw_gym._support.versions import UntestedVersionError
from mgmw_gym.cli.parser import build_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    That is 0 on success, 1 if the output pipe was closed, 2 after a user's mistake, and 130 after Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal keeps its encoding, and no character may lose a result
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(argv)
        # A worker process begins by running the main script again, which is safe only if that is the command itself.
        arguments.may_start_workers = argv is None
        from mgmw_gym.cli import commands, printing

        if "" not in sys.path:
            sys.path.append("")  # finds a scheduler named as module:name in the current folder
        # Standard output is for the result alone, whatever a library or a user's scheduler prints.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr), printing.logged():
            warnings.simplefilter("once", UserWarning)
            say_once = functools.cache(print)  # "once" starts afresh whenever an import changes the filters
            warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {printing.plain(message)}")
            report = getattr(commands, f"run_{arguments.command}")(arguments)
        if arguments.json:
            print(json.dumps({"format": 1, **report.document}, indent=2, allow_nan=False))
        else:
            printing.show(report.parts)
    except BrokenPipeError:
        return 1
    except (InputError, MissingExtraError, UntestedVersionError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0
