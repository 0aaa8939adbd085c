"""The software on which a run's values depend."""

import platform
from functools import cache
from importlib import metadata

from emdesign import __version__

_LIBRARIES = "cvxopt", "gmsh", "numpy", "qdldl", "scikit-fem", "scipy"


@cache
def versions() -> dict[str, str]:
    """cvxopt is optional, and factors large systems wherever it is installed."""
    found = {name: _version(name) for name in _LIBRARIES}
    return {"emdesign": __version__, "python": platform.python_version(), **found}


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "absent"
