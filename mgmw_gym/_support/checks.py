"""Errors for bad input, and the checks that descriptions run once, when they are built."""

import contextlib
import contextvars
import difflib
import importlib
import math
import reprlib
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.versions import TESTED, check_versions

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.uint32]  # unsigned, so that kernels skip the test for negative indices

LARGEST = 1e100  # the limit on input numbers, so that the product of a queue, a rate and a priority stays finite
# The greatest values of settings that count something, by name. Each is far above what anyone needs.
LIMITS: dict[str, float] = {
    "slots": 10**11,  # four hours for one run on the smallest network
    "steps": 10**12,
    "seeds": 10_000,
    "starts": 10_000,
    "jobs": 1_024,
    "threads": 1_024,
    "num_envs": 2**20,
    "copies": 2**20,
    "The number of flows": 1_000_000,
    "bands": 64,
    "points": 10_000,
    "rollout": 2**20,
    "epochs": 10_000,
    "width": 2**13,
    "imitation": 10**8,
    "checkpoints": 100_000,
    "seed": math.inf,
    "layout_seed": math.inf,
}
_LARGEST_WHOLE = 2**63 - 1
_MAX_SHOWN_CHARACTERS = 80  # of a string or an object in a message
_MAX_LISTED_NAMES = 16  # known names that a message lists

_warning_prefix = contextvars.ContextVar("subject", default="")


class InputError(ValueError):
    """A value, name or file that cannot be used. The message names it, the cause and the way out."""


class UnknownSettingError(InputError, TypeError):
    """An unknown keyword argument.

    It is also a `TypeError` with Python's usual wording, because libraries test for that to learn which keywords a
    function takes.
    """


class MissingExtraError(ImportError):
    """A feature needs an optional dependency that is not installed."""


class ModelWarning(UserWarning):
    """The input runs, but is probably not what was meant."""


def warn(message: str, depth: int = 1) -> None:
    """Issue a `ModelWarning`, attributed to the line that is `depth` calls above the caller."""
    warnings.warn(_warning_prefix.get() + message, ModelWarning, stacklevel=2 + depth)


@contextlib.contextmanager
def warnings_prefixed_with(subject: object) -> Iterator[None]:
    """Inside this `with` block, begin every message of `warn` with "<subject>: "."""
    token = _warning_prefix.set(f"{subject}: ")
    try:
        yield
    finally:
        _warning_prefix.reset(token)


def show(value: object) -> str:
    """A value as it appears in a message: short, and without NumPy's type names."""
    if isinstance(value, np.ndarray) and value.ndim > 2:
        return f"an array of shape {value.shape}"
    short = reprlib.Repr()
    short.maxstring = short.maxother = _MAX_SHOWN_CHARACTERS
    return short.repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match if there is one."""
    by_text = {str(option): option for option in known}
    near = difflib.get_close_matches(str(name), by_text, n=1)
    near = near or difflib.get_close_matches(str(name).lower(), by_text, n=1)
    hint = f" Did you mean {show(by_text[near[0]])}?" if near else ""
    listed = ", ".join(list(by_text)[:_MAX_LISTED_NAMES]) + (", …" if len(by_text) > _MAX_LISTED_NAMES else "")
    return InputError(f"Unknown {what} {show(name)}.{hint} Known: {listed or 'none'}.")


def one_of(what: str, name: Any, known: Collection[str]) -> str:
    """Return `name` if it is among `known`, and otherwise raise `InputError`. `what` describes it in the message."""
    if not isinstance(name, str) or name not in known:
        raise unknown(what, name, known)
    return name


def check_settings(given: Iterable[str], known: Collection[str]) -> None:
    """Raise `UnknownSettingError` for the first name that is not among `known`."""
    for name in given:
        if name not in known:
            raise UnknownSettingError(f"{unknown('setting', name, known)} (unexpected keyword argument {name!r})")


def number(what: str, value: Any, *, positive: bool = False, at_most: float = LARGEST) -> float:
    """Return the value as a finite float from 0 to `at_most`, or raise `InputError`. `positive` excludes 0."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating | Fraction):
        raise InputError(f"{what} must be a number, not {show(value)}.")
    value = value.item() if isinstance(value, np.generic) else value
    if not 0 <= value < math.inf or (positive and value == 0):
        raise InputError(f"{what} must be a finite number {'above 0' if positive else 'of 0 or more'}, not {value}.")
    if value > at_most:
        raise InputError(f"{what} must be at most {at_most:g}, not {value}.")
    return float(value)


def whole(what: str, value: Any, *, at_least: int = 1, at_most: float | None = None) -> int:
    """Return the value as an int within these bounds, or raise `InputError`. A float such as 3.0 is accepted.

    By default the upper bound is the entry of `LIMITS` for `what`, or else what compiled code can count to.
    """
    is_whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < at_least:
        raise InputError(f"{what} must be a whole number of {at_least} or more, not {show(value)}.")
    if value > (limit := LIMITS.get(what, _LARGEST_WHOLE) if at_most is None else at_most):
        raise InputError(f"{what} must be at most {limit:,}, which is the limit, not {show(value)}.")
    return int(value)


def flag(what: str, value: Any) -> bool:
    """Return True or False, for which 1 and 0 may stand, or raise `InputError`. So "no" is never taken for yes."""
    if not isinstance(value, int | float | np.bool_ | np.number) or value not in (0, 1):
        raise InputError(f"{what} must be True or False (1 or 0), not {show(value)}.")
    return bool(value)


def has_labels(values: Any) -> bool:
    """Whether these are a Series or a DataFrame of pandas, or the like in another library."""
    return hasattr(values, "to_numpy") and any(hasattr(values, name) for name in ("index", "columns", "coords"))


def array(
    what: str, values: Any, *, ndim: int = 1, positive: bool = False, edges: Sequence[Hashable] | None = None
) -> Floats:
    """Return a new array of finite numbers, none negative, or raise `InputError`.

    With `edges`, there must be exactly one number for each. Values with pandas' labels are refused, so that labels are
    never ignored silently. A caller that can match them does so first: see `labels`.
    """
    if type(values) is not np.ndarray:
        _refuse_labels(what, values)
    try:
        checked = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be numbers, in rows of equal length if any, not {show(values)}.") from None
    if edges is not None and checked.shape != (len(edges),):
        raise InputError(f"{what} must have one number for each of the {len(edges)} edges, not {show(values)}.")
    if checked.ndim != ndim or checked.size == 0:
        form = "a list of numbers" if ndim == 1 else "a table of numbers, one list per row"
        raise InputError(f"{what} must be {form}, not {show(values)}.")
    least, greatest = np.minimum.reduce(checked, None), np.maximum.reduce(checked, None)  # quick: this runs every slot
    if not ((least > 0 if positive else least >= 0) and greatest <= LARGEST):
        good = (checked > 0 if positive else checked >= 0) & (checked <= LARGEST)
        place = np.argwhere(~good)[0].tolist()
        where = f"edge {show(edges[place[0]])}" if edges is not None else f"position {', '.join(map(str, place))}"
        number(f"{what} at {where}", checked[tuple(place)], positive=positive)
    return checked


def _refuse_labels(what: str, values: Any) -> None:
    is_table = isinstance(values, list | tuple) and bool(values) and not isinstance(values[0], int | float)
    if is_table and hasattr(values[0], "_fields"):
        raise InputError(f"The rows of {what} have named fields, which cannot be matched here. Pass the DataFrame.")
    for part in filter(has_labels, values if is_table else [values]):
        names = list(part.columns if hasattr(part, "columns") else getattr(part, "index", [None]))
        if names != list(range(len(names))):
            advice = "Join the rows in a DataFrame, or pass" if is_table else "Put them in order, and pass"
            raise InputError(f"The labels of {what}, {show(names)}, cannot be matched here. {advice} .to_numpy().")


def frozen(values: Floats) -> Floats:
    """A view that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    if (library := module.replace("_", "-")) in TESTED:
        check_versions(library)
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f'This needs {error.name}, which comes with the "{extra}" extra. '
            f'In your copy of mgmw-gym, run: pip install ".[{extra}]"'
        ) from error
