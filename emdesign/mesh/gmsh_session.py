"""Access to gmsh, which keeps one global state. This is the only module that imports gmsh."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from emdesign.errors import EmdesignError
from emdesign.mesh.process_state import preserved_settings, preserved_signals

SYSTEM_LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"

# The lock is reentrant, because a user's drawing function may itself read a file or solve a model.
_LOCK = threading.RLock()


class Session(NamedTuple):
    """The gmsh module, and whether somebody else had already initialized it."""

    gmsh: Any
    is_borrowed: bool


@contextmanager
def scratch_model(options: Mapping[str, float | str]) -> Iterator[Session]:
    """Yield a gmsh session with these options set, and with an empty model as the current one.

    Other threads wait until the block ends. The process is left as it was, and so are the models
    and the given options of any gmsh session that the user has open.
    """
    gmsh = _import_gmsh()
    with _LOCK:
        is_borrowed = bool(gmsh.isInitialized())
        with _borrowed_session(gmsh, options) if is_borrowed else _new_session(gmsh):
            for name, value in options.items():
                set_option(gmsh, name, value)
            gmsh.model.add("emdesign")
            yield Session(gmsh, is_borrowed)


def set_option(gmsh: Any, name: str, value: float | str) -> None:
    """Set a gmsh option to a number or a string."""
    (gmsh.option.setString if isinstance(value, str) else gmsh.option.setNumber)(name, value)


@contextmanager
def _borrowed_session(gmsh: Any, options: Mapping[str, float | str]) -> Iterator[None]:
    """Use the open session, and afterwards remove the new models and restore the options."""
    model, option = gmsh.model, gmsh.option
    current, model_count = model.getCurrent(), len(model.list())
    box = [[option.getNumber(f"General.{end}{axis}") for axis in "XYZ"] for end in ("Min", "Max")]
    saved = {
        name: option.getString(name) if isinstance(value, str) else option.getNumber(name)
        for name, value in options.items()
    }
    try:
        yield
    finally:
        # Default mesh sizes and tolerances follow the box of whichever model was last synchronized.
        model.add("emdesign")
        for corner in box:
            model.geo.addPoint(*corner)
        model.geo.synchronize()
        while len(names := model.list()) > model_count:
            model.setCurrent(names[-1])  # Of several models with one name, gmsh takes the last.
            model.remove()
        model.setCurrent(current)
        for name, value in saved.items():
            set_option(gmsh, name, value)


@contextmanager
def _new_session(gmsh: Any) -> Iterator[None]:
    with preserved_settings():
        with preserved_signals():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            yield
        finally:
            with preserved_signals():
                gmsh.finalize()


def _import_gmsh() -> Any:
    try:
        import gmsh
    except OSError as error:
        raise EmdesignError(
            f"gmsh cannot load ({error}); on Debian or Ubuntu run: "
            f"sudo apt-get install {SYSTEM_LIBRARIES}"
        ) from None
    except ImportError:
        raise EmdesignError(
            "gmsh is not installed, and has no wheel for some processors; "
            "install python-gmsh from conda-forge, or your distribution's python3-gmsh"
        ) from None
    return gmsh
