"""Tables and progress bars. Names are printed as plain text, never read as markup."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from mgmw_gym._support.wording import time_left
from mgmw_gym.evaluation import Interim
from mgmw_gym.io.importing.reading_log import LOG

# Progress lines, where standard error is not a terminal
_FIRST_PAUSE = 3.0  # seconds before the first line
_PAUSE = 10.0  # the least seconds between later lines


class Report(NamedTuple):
    """What a command found: `document` is printed with --json, and otherwise the lines and tables in `parts`."""

    document: dict[str, Any]
    parts: list[Table | str]


def plain(value: object) -> str:
    """Return the value as text with control characters escaped, so that a name cannot control the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in str(value))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], numeric: Sequence[int] = ()) -> Table:
    """Build a table for the terminal. The columns whose indices are in `numeric` are aligned on the right."""
    built = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        built.add_column(Text(plain(header)), justify="right" if index in numeric else "left", overflow="fold")
    for row in rows:
        built.add_row(*(Text(plain(cell)) for cell in row))
    return built


def show(parts: Iterable[Table | str]) -> None:
    """Print lines and tables to standard output."""
    console = Console(width=None if sys.stdout.isatty() else 200, highlight=False)
    for part in parts:
        console.print(Text(plain(part)) if isinstance(part, str) else part)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(plain(record.getMessage()), file=sys.stderr)


@contextlib.contextmanager
def logged() -> Iterator[None]:
    """Print the package's log to standard error inside the `with` block. It says, for one, how each file was read."""
    printer, level = _Printer(), LOG.level
    LOG.addHandler(printer)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(printer)
        LOG.setLevel(level)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, int], None]]:
    """Show progress on standard error. It yields a function to call with the work done and the total.

    A terminal gets a bar. Any other stream gets a line now and then, once the work has taken a few seconds.
    """
    console = Console(stderr=True)
    if console.is_terminal:
        columns = (TextColumn(label), BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn())
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    share, finished = 0.0, threading.Event()

    def update(done: float, total: int) -> None:
        nonlocal share
        share = done / total

    def report() -> None:
        began, pause = time.monotonic(), _FIRST_PAUSE
        while not finished.wait(pause):
            seconds = time.monotonic() - began
            state, left = f"{share:.0%}", f", {time_left(seconds * (1 / share - 1))}" if share else ""
            print(f"{label}: {state} after {seconds:.0f} s{left}", file=sys.stderr, flush=True)
            pause = max(_PAUSE, seconds / 10)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield update
    finally:
        finished.set()
        reporter.join()


@contextlib.contextmanager
def interim_lines(progress: Callable[[float, int], None]) -> Iterator[dict[str, Any]]:
    """Print what measurements have found so far to standard error, once the work has taken a few seconds.

    It yields the `interim` and the `progress` of `measure_efficiency`. The given `progress` then counts unfinished
    measurements by their shares. After Ctrl-C, the latest finding of each measurement is printed again.
    """
    began, latest, unprinted = time.monotonic(), dict[tuple[str, str], Interim](), dict[tuple[str, str], Interim]()

    counts = [0, 1]  # the measurements that are finished, and all

    def count(*new: int) -> None:
        counts[:] = new or counts
        progress(min(counts[0] + sum(it.done % 1 for it in latest.values()), counts[1]), counts[1])

    def note(found: Interim) -> None:
        old, latest[found[:2]] = latest.get(found[:2], found), found
        count()
        if (old.low, old.high, old.kinds) != (found.low, found.high, found.kinds):
            unprinted[found[:2]] = found
        if unprinted and time.monotonic() > began + _FIRST_PAUSE:
            print("\n".join(map(plain, unprinted.values())), file=sys.stderr, flush=True)
            unprinted.clear()

    try:
        yield {"interim": note, "progress": count}
    except KeyboardInterrupt:
        print("\n".join(["", *map(plain, latest.values())]), file=sys.stderr)
        raise
