"""The output of `mgmw compare`, which `mgmw train` prints too."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from mgmw_gym.cli.printing import Report, table
from mgmw_gym.evaluation import Percentile, Summary
from mgmw_gym.evaluation.comparisons.packet_figures import none_if_nan
from mgmw_gym.evaluation.reporting.grids import Grid
from mgmw_gym.evaluation.reporting.report import FLOWS_HEADER, report_of

_MOST_FLOWS = 40  # a longer table of flows would push the main table off the screen


def comparison(summaries: Sequence[Summary]) -> Report:
    """Return the report of a comparison, with one JSON entry for each row."""
    parts: list[Any] = []
    for part in report_of(summaries):
        if isinstance(part, Grid) and part.headers[0] == FLOWS_HEADER and len(part.rows) > _MOST_FLOWS:
            parts.append(
                f"For the delay and throughput of each of the {len(part.rows):,} flows, give --table or --json."
            )
        elif isinstance(part, Grid):
            parts += [*filter(None, [part.title]), table(part.headers, part.rows, part.numeric)]
        else:
            parts.append(part)
    return Report({"results": list(map(_document, summaries))}, parts)


def _document(row: Summary) -> dict[str, Any]:
    found = {field.name: getattr(row, field.name) for field in dataclasses.fields(row) if field.repr}
    for name, value in found.items():
        if isinstance(value, Percentile):
            found[name] = value._asdict() | {"slots": none_if_nan(value.slots)}
    return found
