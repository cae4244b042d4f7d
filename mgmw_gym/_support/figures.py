"""Helpers for all figures. matplotlib is imported only when it is used, and never needs a screen."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from mgmw_gym._support.checks import one_of
from mgmw_gym._support.files import PathLike, check_renewable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#777777"
_SCREEN_DPI, _FILE_DPI = 100, 130  # pixels per inch of a figure in memory, and of a saved one
_MARK = "Drawn by mgmw-gym"  # in a picture's metadata, so that we know which files we may replace
_MARKING: dict[str, dict[str, Any]] = {  # by suffix: the arguments of `savefig` that write the mark
    ".png": {"metadata": {"Software": _MARK}},
    ".pdf": {"metadata": {"Creator": _MARK}},
    ".svg": {"metadata": {"Creator": _MARK}},
    ".jpg": {"pil_kwargs": {"comment": _MARK}},
}


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size, in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=_SCREEN_DPI, layout="constrained")


def literal(name: object) -> str:
    """Escape a name so that matplotlib neither reads it as mathematics nor hides it for a leading underscore."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def check_picture(path: PathLike) -> Path:
    """Return the path, or raise `InputError` unless it is that of a new picture or of one that we drew."""
    one_of("picture type", Path(path).suffix.lower(), _MARKING)
    return check_renewable(path, "picture", lambda data: _MARK.encode() in data)


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Save the figure if a path is given, and return the figure."""
    if path is not None:
        save_picture(figure, check_picture(path))
    return figure


def save_picture(figure: Figure, path: Path) -> None:
    """Write the figure to this file, whatever that holds."""
    from matplotlib import rc_context

    suffix = path.suffix.lower()
    # Publishers refuse the Type 3 fonts that matplotlib would put in a PDF.
    with replacing(path) as file, rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=suffix[1:], dpi=_FILE_DPI, **_MARKING[suffix])
