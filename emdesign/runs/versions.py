"""The versions of the software on which a run's results depend."""

import platform
from functools import cache
from importlib import metadata

from emdesign import __version__

# The optional cvxopt and PARDISO factorize large systems wherever they are installed.
_LIBRARIES = "cvxopt", "gmsh", "numpy", "py-mkl-pardiso", "qdldl", "scikit-fem", "scipy"


@cache
def versions() -> dict[str, str]:
    """Return the versions of emdesign, Python and the numerical libraries."""
    found = {name: _version(name) for name in _LIBRARIES}
    return {"emdesign": __version__, "python": platform.python_version(), **found}


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "absent"
