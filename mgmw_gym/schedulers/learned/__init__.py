"""Schedulers whose weights come from a neural network. They need no torch."""

import functools
import json
from pathlib import Path
from typing import Any


@functools.cache
def shipped_weights(name: str) -> list[Any]:
    """Return the weights in the file `weights/<name>.json`. Callers share the cached list."""
    return json.loads((Path(__file__).parent / "weights" / f"{name}.json").read_text(encoding="utf-8"))["weights"]
