"""Checking what an SINR network is built from: its gains, the nodes of its edges, and how they turn into rates."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import LARGEST, Floats, InputError, array, number, show
from mgmw_gym._support.labels import as_mapping, by_columns, in_order, split_labels
from mgmw_gym.model.graphs import Ends
from mgmw_gym.model.rate_regions import GREATEST_RATIO, LEAST_RATIO
from mgmw_gym.model.sinr.arrays import Radio, rates_at

MAX_EDGES = 5_000  # the matrix has an entry for each two edges
MAX_GROUP = 16  # edges of one MAC or BC; testing a MAC's rates takes time that doubles with each
_MOST_DECIBELS = 900  # in size
_PATH_LOSS_DECIBELS = (20, 300)  # the range in which a matrix's entries may be path losses in dB
_SAME = 1e-6  # two gains along one path may differ by this share
_HOW_DECIBELS = "--decibels, or in Python decibels=True"
_USUAL_LOSS = 40  # dB over the first metre at 2.4 GHz. A real path loses more, and a ratio of two powers seldom does.
_LOSS_ADVICE = (
    "These look like path losses in dB: all are large, and an edge's own is not the largest. A gain in dB is minus the "
    f"loss, so change their sign, and give {_HOW_DECIBELS}."
)
COMPLEX_ADVICE = "gains must be real power gains. For complex channel coefficients h, give abs(h) ** 2."


def square_matrix(gains: Any, decibels: bool) -> tuple[Floats, tuple[Hashable, ...] | None]:
    """Return the gains as a new square array, and the edges' names if they came as a DataFrame with labels."""
    plain, rows = split_labels(gains)
    try:
        if np.iscomplexobj(plain):
            raise InputError(COMPLEX_ADVICE)
        matrix = filled(plain, -np.inf if decibels else 0)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"gains must be a square matrix of numbers, with rows of equal length, not {show(gains)}."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"gains must be a square matrix, with a row and a column for each edge, not of shape {matrix.shape}."
        )
    check_size(len(matrix))
    if rows is None or not hasattr(gains, "columns"):
        return matrix, None
    columns = split_labels(gains, columns=True)[1]
    assert columns is not None
    if rows.is_numbering:
        return matrix, None if columns.is_numbering else columns.names
    return np.ascontiguousarray(matrix[:, columns.order("the columns of gains", rows.names)]), rows.names


def filled(values: Any, absent: float) -> Floats:
    """Return a new plain array, with `absent` in masked cells and where a sparse matrix has no entry."""
    if not hasattr(values, "tocoo"):
        return np.array(np.ma.asarray(values, np.float64).filled(absent), order="C")
    check_size(max(values.shape))
    dense = values.toarray()
    return np.ascontiguousarray(np.where(dense == 0, absent, dense), np.float64)


def zero_is_unheard(decibels: Floats) -> bool:
    """Return whether 0 can only stand for "not heard", because all other gains in dB lie far below it."""
    return bool(decibels[np.isfinite(decibels) & (decibels != 0)].max(initial=-np.inf) <= -_USUAL_LOSS)


def are_losses(values: Floats, own: Floats | None) -> bool:
    """Return whether the values are plausible as path losses in dB. `own` has each row's own gain, if there are any."""
    (least, most), heard = _PATH_LOSS_DECIBELS, values[np.isfinite(values) & (values != 0)]
    if not heard.size or heard.min() < least or heard.max() > most or np.median(heard) < _USUAL_LOSS:
        return False
    return own is None or np.mean(own < np.fmax.reduce(values, axis=1)) >= 0.5


def refuse_doubtful_decibels(matrix: Floats) -> None:
    """Raise if a matrix in dB may hold path losses, or may have 0 for a sender that is not heard."""
    if are_losses(matrix, matrix.diagonal()):
        raise InputError(_LOSS_ADVICE)
    if (matrix.diagonal() < 0).all() and np.fmax.reduce(matrix, None) == 0 and not zero_is_unheard(matrix):
        raise InputError("0 dB would be the strongest gain of all. Where a sender is not heard, write -inf.")


def check_size(edges: int) -> None:
    """Raise `InputError` if an SINR network with this many edges is too large."""
    if edges > MAX_EDGES:
        raise InputError(f"An SINR network holds up to {MAX_EDGES:,} edges, and this one has {edges:,}. Use a part.")


def linear_gains(matrix: Floats, is_used: NDArray[np.bool_], edges: Sequence[Hashable], decibels: bool) -> Floats:
    """Return the matrix as checked linear gains. Entries that are not `is_used` are not checked, and become 0."""

    def first(is_wrong: NDArray[np.bool_]) -> str | None:
        for row, column in np.argwhere(is_wrong & is_used)[:1]:
            path = f"from the sender of edge {show(edges[column])} to the receiver of edge {show(edges[row])}"
            return f"The gain {path} is {'missing' if np.isnan(it := matrix[row, column]) else f'{it:g}'}"
        return None

    if place := first(np.isnan(matrix)):
        raise InputError(f"{place}. Where a sender is not heard, write {'-inf' if decibels else 0}.")
    if _looks_like_path_losses(matrix, is_used):
        raise InputError(_LOSS_ADVICE)
    if decibels:
        if place := first(matrix > _MOST_DECIBELS):
            raise InputError(f"{place} dB, which is too large. If the gains are linear, leave out decibels.")
        if ((matrix >= 0) & (matrix < 1))[is_used].all() and matrix[is_used].any():
            raise InputError("These look like linear gains, not dB: all lie between 0 and 1. Leave out decibels.")
        if matrix.diagonal().all() and zero_is_unheard(matrix):
            is_used = is_used & (matrix != 0)
        return np.where(is_used, 10 ** (np.where(is_used, matrix, 0) / 10), 0)
    if place := first(matrix < 0):
        is_like_decibels = np.median(matrix[is_used & (matrix < 0)]) <= -1
        advice = "These look like dB. If they are," if is_like_decibels else "Correct it, or if the gains are in dB,"
        raise InputError(f"{place}, and a linear power gain cannot be negative. {advice} give {_HOW_DECIBELS}.")
    if place := first(matrix > LARGEST):
        raise InputError(f"{place}, and must be finite and at most {LARGEST:g}.")
    return np.where(is_used, matrix, 0)


def _looks_like_path_losses(matrix: Floats, is_used: NDArray[np.bool_]) -> bool:
    """Unlike `are_losses`, this also applies to scenario files, so it must never refuse more than it does."""
    (least, most), is_cross = _PATH_LOSS_DECIBELS, is_used & ~np.eye(len(matrix), dtype=bool)
    is_in_range = ((matrix >= least) & (matrix <= most))[is_used].all()
    return bool(is_in_range and is_cross.any() and (matrix > matrix.diagonal()[:, None])[is_cross].mean() > 0.75)


def checked_endpoints(endpoints: Any, edges: Sequence[Hashable]) -> list[Ends]:
    """Return each edge's (sender, receiver), from a list in the order of the edges, or from a dict by edge."""
    given = as_mapping("endpoints", by_columns("endpoints", endpoints, ("source", "target"), ("sender", "receiver")))
    try:
        listed = [given[edge] for edge in edges] if isinstance(given, Mapping) else list(given)
        pairs = [tuple(it.tolist() if isinstance(it, np.ndarray) else it) for it in listed]
        hash(tuple(pairs))  # nodes must be hashable
        are_pairs = all(len(pair) == 2 for pair in pairs) and not any(isinstance(it, str) for it in listed)
        is_sound = are_pairs and len(given) == len(edges)
    except (KeyError, TypeError):
        is_sound = False
    if not is_sound:
        raise InputError(
            f"endpoints must give a (sender, receiver) for each of the {len(edges)} edges, not {show(endpoints)}."
        )
    for edge, (sender, receiver) in zip(edges, pairs, strict=True):
        if sender == receiver:
            raise InputError(f"Edge {show(edge)} goes from node {show(sender)} to itself. Leave it out.")
    return [(sender, receiver) for sender, receiver in pairs]


def one_or_each(what: str, value: Any, edges: Sequence[Hashable]) -> Floats:
    """Return a positive number for each edge, from one number or from one for each."""
    if np.ndim(value := in_order(what, value, edges)) == 0 and not isinstance(value, Mapping):
        if isinstance(value, int | float | np.number) and value < 0:
            raise InputError(f"{what} must be linear, and {value:g} looks like dBm. Give 10 ** ({value:g} / 10).")
        return np.full(len(edges), number(what, value, positive=True))
    values = [value.get(edge) for edge in edges] if isinstance(value, Mapping) else value
    return array(what, values, positive=True, edges=edges)


def checked_modes(modes: Any) -> tuple[tuple[float, float], ...]:
    """Return the pairs of (least SINR in dB, rate) in rising order, without any mode that another one beats."""
    try:
        table = np.array(list(modes.items() if isinstance(modes, Mapping) else modes), np.float64)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or table.shape[1] != 2:
        raise InputError(f"modes must be pairs of (least SINR in dB, rate), as in [(10, 1)], not {show(modes)}.")
    kept: list[tuple[float, float]] = []
    for threshold, rate in sorted(table.tolist(), key=lambda mode: (mode[0], -mode[1])):
        if not abs(threshold) <= _MOST_DECIBELS:
            raise InputError(f"The least SINR of a mode is in dB, and cannot be {threshold:g}.")
        if number("The rate of a mode", rate, positive=True) > (kept[-1][1] if kept else 0):
            kept.append((threshold, rate))
    return tuple(kept)


def check_groups(snr: Floats, is_apart: NDArray[np.bool_], ends: Sequence[Ends], edges: Sequence[Hashable]) -> None:
    """Raise unless the edges into each node hear the others alike, and the edges out of each node are heard alike.

    `is_apart` says which two edges have no node in common.
    """
    for side, lines, kind, what in (
        (0, snr.T, "sender", "columns and powers"),
        (1, snr, "receiver", "rows and noises"),
    ):
        groups: dict[Hashable, list[int]] = {}
        for edge, pair in enumerate(ends):
            groups.setdefault(pair[side], []).append(edge)
        for node, (first, *others) in groups.items():
            if len(others) >= MAX_GROUP:
                raise InputError(
                    f"Node {show(node)} is the {kind} of {len(others) + 1} edges, and a multiuser link holds up to "
                    f"{MAX_GROUP}. Use fewer edges, or multiuser=False."
                )
            for other in others:
                both = is_apart[first] & is_apart[other]
                if not np.allclose(lines[first, both], lines[other, both], rtol=_SAME, atol=0):
                    raise InputError(
                        f"Edges {show(edges[first])} and {show(edges[other])} have the same {kind}, {show(node)}, so "
                        f"their {what} must agree. gains[i][j] is from the sender of j to the receiver of i."
                    )


def checked_gap(gap: Any) -> float:
    """Return the linear factor by which the SINR is divided."""
    if (gap := number("gap", gap, positive=True)) < 1:
        raise InputError(f"gap is a linear factor of 1 or more, not {gap:g}. For 6 dB, give 10 ** (6 / 10).")
    return gap


def checked_max_sinr(max_sinr: Any) -> float:
    """Return the linear SINR above which a rate no longer rises."""
    if (max_sinr := number("max_sinr", max_sinr, positive=True)) < LEAST_RATIO:
        raise InputError(f"max_sinr is a linear ratio, such as 1000 for 30 dB, and cannot be {max_sinr:g}.")
    return max_sinr


def checked_capacities(radio: Radio, edges: Sequence[Hashable]) -> Floats:
    """Return each edge's rate when it sends alone. Raise if one has none, or if a power is out of all proportion."""
    signals = radio.snr.diagonal()
    for edge in np.flatnonzero((signals * radio.per_gap < LEAST_RATIO) | (radio.snr.max(axis=1) > GREATEST_RATIO))[:1]:
        if not signals[edge]:
            raise InputError(
                f"Edge {show(edges[edge])} has the gain 0 to its own receiver, on the diagonal. Leave it out."
            )
        is_weak = signals[edge] * radio.per_gap < LEAST_RATIO
        ratio, fault = (signals[edge], "weak") if is_weak else (radio.snr[edge].max(), "strong")
        raise InputError(
            f"The receiver of edge {show(edges[edge])} hears a signal of {ratio:.1g} times the noise, which is too "
            f"{fault}. Give power and noise in one linear unit, such as mW. In a file of gains, --unheard or "
            "--min-gain can leave the pair out."
        )
    capacities = rates_at(radio, signals)
    for edge in np.flatnonzero(capacities == 0)[:1]:
        own, least = 10 * np.log10([min(signals[edge], radio.max_sinr), radio.thresholds[0]])
        raise InputError(
            f"Edge {show(edges[edge])} reaches no mode even alone: it has {own:.1f} dB, and the lowest mode needs "
            f"{least:.1f}. Raise the power, or leave the edge out, as --min-gain does for gains between nodes."
        )
    return capacities
