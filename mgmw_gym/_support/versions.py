"""The package's version, and the tested releases of the libraries whose private parts we use, as in pyproject.toml."""

import importlib.metadata
import os
import re

# The first release that works, and the first that has not been tried
TESTED = {
    "numba": ((0, 61), (0, 69)),
    "llvmlite": ((0, 44), (0, 51)),
    "stable-baselines3": ((2, 7), (2, 10)),
    "sb3-contrib": ((2, 7), (2, 10)),
}
_OVERRIDE = "MGMW_ALLOW_UNTESTED"


class UntestedVersionError(ImportError):
    """A library is installed in a release that this package has not been tested with."""


def requirement(library: str) -> str:
    """The tested range as pip takes it, such as "numba>=0.61,<0.69"."""
    first, beyond = (".".join(map(str, release)) for release in TESTED[library])
    return f"{library}>={first},<{beyond}"


def check_versions(*libraries: str) -> None:
    """Raise `UntestedVersionError` if one of these is installed in a release outside its tested range."""
    for library in () if os.environ.get(_OVERRIDE) else libraries:
        try:
            installed = importlib.metadata.version(library)
        except importlib.metadata.PackageNotFoundError:
            continue
        first, beyond = TESTED[library]
        if not first <= tuple(map(int, re.findall(r"\d+", installed)[:2])) < beyond:
            raise UntestedVersionError(
                f"mgmw-gym uses private parts of {library}, and has not been tested with its release {installed}. "
                f'Run: pip install "{requirement(library)}". To go on at your own risk, set {_OVERRIDE}=1.'
            )


__version__ = "1.0.0"
