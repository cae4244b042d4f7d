"""The stored results of the references, which `baselines/references.py` measures."""

import dataclasses
import json
from pathlib import Path
from typing import Any, NamedTuple

from mgmw_gym._support.files import check_format, replacing
from mgmw_gym.benchmark.results import EfficiencyResult, Interval, TaskResult
from mgmw_gym.benchmark.suite import SUITE

FORMAT = 1
SHIPPED = Path(__file__).with_name(f"{SUITE}.json")


class References(NamedTuple):
    """Results without scores, efficiency ratios, and the bounds on MGMW's by task."""

    results: list[TaskResult]
    efficiency: list[EfficiencyResult]
    proven: dict[str, Interval]


def read_references(path: Path = SHIPPED) -> References:
    """Return the references in a file."""
    document = json.loads(path.read_text(encoding="utf-8"))
    check_format(document.get("format"), FORMAT, "file of references")
    results = [
        it | {"costs": tuple(runs and tuple(runs) for runs in it.get("costs", ()))} for it in document["results"]
    ]
    return References(
        [TaskResult(**it) for it in results],
        [EfficiencyResult(**it) for it in document["efficiency"]],
        {task: (low, high) for task, (low, high) in document["proven"].items()},
    )


def write_references(references: References, path: Path = SHIPPED) -> None:
    """Write the references with a line for each, without the fields that have their defaults."""

    def line(row: Any) -> str:
        values = {it.name: value for it in dataclasses.fields(row) if (value := getattr(row, it.name)) != it.default}
        return json.dumps(json.loads(json.dumps(values), parse_float=lambda text: float(f"{float(text):.7g}")))

    results, efficiency = (",\n".join(map(line, rows)) for rows in references[:2])
    head = json.dumps({"format": FORMAT, "suite": SUITE, "proven": references.proven})[:-1]
    with replacing(path) as file:
        file.write(f'{head},\n"results": [\n{results}\n],\n"efficiency": [\n{efficiency}\n]}}\n'.encode())
