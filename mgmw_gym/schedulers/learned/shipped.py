"""The weights that come with the package."""

import functools
import json
from pathlib import Path

from mgmw_gym._support.files import check_format


@functools.cache
def shipped_weights(name: str) -> list[float]:
    """Return the weights in the file `<name>_weights.json` beside this module. Callers share the cached list."""
    document = json.loads((Path(__file__).parent / "weights" / f"{name}.json").read_text(encoding="utf-8"))
    check_format(document.get("format"), 3, "weights file")
    return document["weights"]
