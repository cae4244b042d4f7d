"""Printing where output is not Unicode, as in a file that Windows redirects to. No character may cost a result."""

import codecs
import io
import sys

_ERRORS = "mgmw-spell"
_SPELLINGS = {
    "σ": "sigma",
    "\u0302": "-hat",
    "μ": "mu",
    "ν": "nu",
    "µ": "u",
    "×": "x",
    "±": "+/-",
    "÷": "/",
    "…": "...",
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(
        _SPELLINGS.get(char) or ascii(char)[1:-1] for char in error.object[error.start : error.end]
    ), error.end


codecs.register_error(_ERRORS, _spell)


def tolerate_any_encoding() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERRORS)


def spelled(text: str) -> str:
    """The text as it will be printed, so that a table can line it up."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _ERRORS).decode(encoding)
