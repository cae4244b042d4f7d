"""Writing a comparison as Markdown, LaTeX or CSV. Names come from users, so they never act as markup."""

import csv
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mgmw_gym._support.checks import InputError, one_of, show
from mgmw_gym._support.files import PathLike, check_renewable, replacing
from mgmw_gym.evaluation.comparison.summary import Summary, none_if_nan
from mgmw_gym.evaluation.reporting.report import UNITS, Grid, metric_names, report_of
from mgmw_gym.evaluation.running.result_files import format_csv, to_cell
from mgmw_gym.model.packets.delays import Percentile

_FIELDS = [field.name for field in dataclasses.fields(Summary) if field.repr]
_METRIC = "metric_"  # begins the CSV columns of a user's own metrics
_PERCENTILES = ("delay_95", "delay_99")
# With @captype set, a caption works outside a table environment as well as inside one.
_LATEX_OPENING = r"\noindent\begin{minipage}{\linewidth}\expandafter\def\csname @captype\endcsname{table}"
_LATEX_SHRINKING = r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0"
# A cell that is aligned on its decimal point: its whole part, the decimals with any unit, and perhaps a margin
_NUMBER = re.compile(r"[\d,]+(?P<decimals>(\.\d+)?%?)( ± (?P<margin>[\d,.]+%?))?")
_GREEK_NAMES = ("alpha", "beta", "gamma", "delta", "epsilon", "lambda", "mu", "rho", "sigma", "tau")
_LATEX_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # at the start of a row, LaTeX would read them as options of \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "–": "--",
    "±": r"$\pm$",
    "×": r"$\times$",
    "÷": r"$\div$",
    "µ": r"$\mu$",
    **{letter: f"$\\{name}$" for letter, name in zip("αβγδελμρστ", _GREEK_NAMES, strict=True)},
}


def check_table(path: PathLike) -> Path:
    """Return the path as a `Path`, or raise an `InputError` unless it is that of a new table or of one of ours."""
    one_of("table type", Path(path).suffix.lower(), (*MARKUPS, ".csv"))
    return check_renewable(path, "table", _is_table)


def _is_table(data: bytes) -> bool:
    """Whether a file begins and ends as `write_table` writes it, with no text or column added."""
    first, *rest = data.decode(errors="replace").strip().splitlines() or [""]
    if first.startswith("scenario,scheduler,load,slots,seeds,stability,"):
        return all(name in _CSV_HEADER or name.startswith(_METRIC) for name in next(csv.reader([first])))
    is_first = first == _LATEX_OPENING or re.search(r": [\d,]+ slots × [\d,]+ seeds", first)
    return bool(is_first and rest and rest[-1] in (_markdown(UNITS), _latex(UNITS)))


def write_table(summaries: Sequence[Summary], path: PathLike) -> None:
    r"""Write what `compare` found as Markdown (.md), LaTeX (.tex) or CSV (.csv).

    Markdown and LaTeX have all the notes that the command prints. The LaTeX is for `\input`, inside a `table` if you
    like. Its tables have captions, and it needs the package booktabs. With graphicx, a table shrinks to fit the line.
    CSV has a line for each row, with the fields of `Summary` at full precision; an interval has two columns, such as
    `ratio_low` and `ratio_high`, and a percentile has one more for each of its flags. A metric of your own has
    `metric_NAME`, with `_low` and `_high`.

    Args:
        summaries: The rows that `compare` returned.
        path: A new file, or one that holds an earlier table. Its suffix chooses the format.
    """
    if not summaries or not all(isinstance(row, Summary) for row in summaries):
        raise InputError(f"Expected the rows that compare returns, not {show(summaries)}.")
    suffix = (path := check_table(path)).suffix.lower()
    text = _csv(summaries) if suffix == ".csv" else marked_up(report_of(summaries), suffix)
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def marked_up(parts: Sequence[Grid | str], suffix: str) -> str:
    """Return lines and tables as the text of a file with one of the suffixes of `MARKUPS`."""
    return "\n\n".join(filter(None, map(MARKUPS[suffix], parts))) + "\n"


def _csv(summaries: Sequence[Summary]) -> str:
    names = metric_names(summaries)

    def cells(row: Summary) -> list[object]:
        own = (row.metrics.get(name, (None, None)) for name in names)
        fields = (cell for name in _FIELDS for cell in _csv_cells(name, getattr(row, name)))
        return [*fields, *(cell for mean, ends in own for cell in (mean, *(ends or (None, None))))]

    header = [*_CSV_HEADER, *(f"{_METRIC}{_one_line(name)}{end}" for name in names for end in ("", "_low", "_high"))]
    return format_csv([header, *(map(to_cell, cells(row)) for row in summaries)])


def _csv_cells(field: str, value: Any) -> Sequence[object]:
    if value is None:
        return [None] * len(_csv_columns(field))
    if field in _PERCENTILES:
        return value._replace(slots=none_if_nan(value.slots))
    return value if field.endswith("_interval") else [value]


def _csv_columns(field: str) -> list[str]:
    if field in _PERCENTILES:
        return [field, *(f"{field}_{mark}" for mark in Percentile._fields[1:])]
    stem = field.removesuffix("interval")
    return [field] if stem == field else [f"{stem}low", f"{stem}high"]


def _one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text).strip()


def _markdown(part: Grid | str) -> str:
    if isinstance(part, str):
        text = re.sub(r"[\\`*_\[\]<>|~#$&!]", r"\\\g<0>", _one_line(part))
        # Escape a leading "-" or "1.", which would start a list.
        return re.sub(r"^(\d*)([-+=.)])(?=\s|[-+=]|$)", r"\1\\\2", text) if len(text) > 1 else text
    rule = ["---:" if place in part.numeric else "---" for place in range(len(part.headers))]
    rows = [[*map(_markdown, part.headers)], rule, *([*map(_markdown, row)] for row in part.rows)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"{_markdown(part.title)}\n\n{table}" if part.title else table


def _escape_latex(text: str) -> str:
    return re.sub(r"(?<=[-',])(?=[-',])", "{}", "".join(_LATEX_ESCAPES.get(char, char) for char in _one_line(text)))


def _latex(part: Grid | str) -> str:
    if isinstance(part, str):
        return rf"{{\footnotesize\noindent {_escape_latex(part)}\par}}" if part else r"\medskip"
    alignments = "".join("r" if place in part.numeric else "l" for place in range(len(part.headers)))
    columns = [
        _aligned(cells) if place in part.numeric else list(map(_escape_latex, cells))
        for place, cells in enumerate(zip(*part.rows, strict=True))
    ]
    headers = [header.removesuffix(" (95%)") for header in part.headers]  # the caption or a note says that
    head, *rows = (" & ".join(row) + r" \\" for row in (map(_escape_latex, headers), *zip(*columns, strict=True)))
    lines = [
        _LATEX_OPENING,
        rf"\caption{{{_escape_latex(part.caption)}}}",
        r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{3.5pt}",
        rf"\sbox0{{\begin{{tabular}}{{@{{}}{alignments}@{{}}}}",
        *(r"\toprule", head, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}}",
        _LATEX_SHRINKING,
        r"\end{minipage}\par\smallskip",
    ]
    return "\n".join(lines)


def _aligned(cells: Sequence[str]) -> list[str]:
    """Escape the cells of a column that is aligned on the right, and pad its numbers so that their points line up."""
    matches = list(map(_NUMBER.fullmatch, cells))
    decimals = max((it["decimals"] for it in matches if it), key=len, default="")
    margin = max((it["margin"] or "" for it in matches if it), key=len, default="")

    def space(text: str) -> str:
        return rf"\phantom{{{text}}}" if text else ""

    def padded(found: re.Match[str]) -> str:
        missing = decimals[len(found["decimals"]) :]
        text = _escape_latex(found[0][: found.end("decimals")]) + space(_escape_latex(missing))
        if found["margin"]:
            return rf"{text} $\pm$ {space(margin[: -len(found['margin'])])}{_escape_latex(found['margin'])}"
        return text + space(margin and rf" $\pm$ {_escape_latex(margin)}")

    return [
        padded(found) if found else "--" if cell == "-" else _escape_latex(cell)
        for cell, found in zip(cells, matches, strict=True)
    ]


_CSV_HEADER = [column for name in _FIELDS for column in _csv_columns(name)]
MARKUPS = {".md": _markdown, ".tex": _latex}
