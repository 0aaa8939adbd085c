"""A gmsh session in which users' scripts can run without affecting anything that follows."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from emdesign.mesh.gmsh_session import Session, scratch_model, set_option
from emdesign.mesh.process_state import silenced_stdout

CAD_UNIT = "mm"
"""The unit to which OpenCASCADE converts STEP and IGES files, unless a script chooses another."""

_LOG_ERRORS, _RAISE_ERRORS = 0, 2  # These are values of the option General.AbortOnError.
_TARGET_UNIT = "Geometry.OCCTargetUnit"
_OPTIONS: dict[str, float | str] = {
    "General.Terminal": 0,
    "General.Verbosity": 2,  # Errors and warnings are logged.
    "General.AbortOnError": _RAISE_ERRORS,
    "General.NoPopup": 1,  # GetValue takes its default instead of asking.
    _TARGET_UNIT: CAD_UNIT.upper(),
    # The rest are gmsh's defaults, which the user's own session may have changed.
    "Geometry.AutoCoherence": 1,
    "Geometry.OCCBooleanPreserveNumbering": 1,
    "Geometry.OCCImportLabels": 1,
    "Geometry.OCCMakeSolids": 0,
    "Geometry.OCCScaling": 1,
    "Geometry.OCCSewFaces": 0,
    "Geometry.OCCUnionUnify": 1,
    "Geometry.OldNewReg": 1,
    "Geometry.Tolerance": 1e-8,
    "Geometry.ToleranceBoolean": 0,
}


class Workspace:
    """An empty gmsh model, with no parser variables and no ONELAB values.

    Attributes:
        gmsh: The gmsh module.
    """

    _is_step_reader_started = False

    def __init__(self, session: Session, cleanup: ExitStack) -> None:
        self.gmsh, self._is_borrowed = session
        self._cleanup = cleanup
        self._folder: Path | None = None

    def write(self, name: str, data: bytes) -> str:
        """Write a file into a folder that is deleted with the workspace, and return its path."""
        if self._folder is None:
            folder = tempfile.TemporaryDirectory(prefix="emdesign-", ignore_cleanup_errors=True)
            self._folder = Path(self._cleanup.enter_context(folder))
        (path := self._folder / name).write_bytes(data)
        return str(path)

    def preserve_option(self, name: str) -> None:
        """Restore an option's present value when the workspace closes, if gmsh has the option."""
        for getter in (self.gmsh.option.getNumber, self.gmsh.option.getString):
            with suppress(Exception):  # gmsh raises nothing more specific.
                self._cleanup.callback(set_option, self.gmsh, name, getter(name))
                return

    def load(self, path: str) -> list[str]:
        """Run or import a file, and return gmsh's errors and warnings, each with its prefix.

        An exception inside gmsh's parser would leave the file open and its remaining text waiting
        for the next file. So errors are logged instead of raised.
        """
        logger, option = self.gmsh.logger, self.gmsh.option
        # Only `open` resets the size to which the parser's tolerance is relative, but it would also
        # delete the macros of a user's own session.
        load = self.gmsh.merge if self._is_borrowed else self.gmsh.open
        logger.start()
        earlier = len(logger.get())  # If the user's logger was running, `start` added a warning.
        option.setNumber("General.AbortOnError", _LOG_ERRORS)
        try:
            try:
                load(path)
            except Exception as error:  # gmsh raises nothing more specific.
                return [*logger.get()[earlier:], f"Error: {error}"]
            return list(logger.get()[earlier:])
        finally:
            option.setNumber("General.AbortOnError", _RAISE_ERRORS)
            if not earlier:
                logger.stop()

    def call(self, draw: Callable[[], object]) -> None:
        """Call a function that uses gmsh's API, and synchronize the model that it has drawn.

        A function that was written as a script starts and ends gmsh itself, and may open gmsh's
        window. Those calls do nothing here.
        """
        gmsh = self.gmsh
        self.prepare_cad_import()
        with ExitStack() as patches:

            def patch(owner: Any, name: str, substitute: Callable[..., Any]) -> None:
                original = vars(owner)[name]
                for alias in [key for key, value in vars(owner).items() if value is original]:
                    patches.callback(setattr, owner, alias, original)
                    setattr(owner, alias, substitute)

            for owner, name in ((gmsh, "initialize"), (gmsh, "finalize"), (gmsh.fltk, "run")):
                patch(owner, name, lambda *_, **__: None)
            patch(gmsh, "clear", lambda: gmsh.model.add("emdesign"))
            for name in ("setNumber", "setString"):
                patch(gmsh.option, name, self._preserving(getattr(gmsh.option, name)))
            printing = (gmsh, "write"), (gmsh, "open"), (gmsh, "merge")
            for owner, name in (*printing, (gmsh.model.occ, "importShapes")):
                patch(owner, name, silenced_stdout()(getattr(owner, name)))
            draw()
        gmsh.model.geo.synchronize()
        gmsh.model.occ.synchronize()

    def _preserving(self, setter: Callable[..., None]) -> Callable[..., None]:
        def set_and_preserve(name: str, value: float | str) -> None:
            if name not in ("General.Terminal", "General.AbortOnError"):
                self.preserve_option(name)
                setter(name, value)

        return set_and_preserve

    def prepare_cad_import(self) -> None:
        """Start OpenCASCADE's STEP reader, without which it cannot set the unit of an IGES file."""
        if not Workspace._is_step_reader_started:
            self._import_empty_step()
            Workspace._is_step_reader_started = True

    def _reset_cad_unit(self) -> None:
        """Undo a script's choice of unit, which OpenCASCADE keeps until a file is next imported."""
        if self.gmsh.option.getString(_TARGET_UNIT) != _OPTIONS[_TARGET_UNIT]:
            set_option(self.gmsh, _TARGET_UNIT, _OPTIONS[_TARGET_UNIT])
            self._import_empty_step()

    def _import_empty_step(self) -> None:
        with silenced_stdout(), suppress(Exception):  # gmsh finds no shape in the file.
            self.gmsh.model.occ.importShapes(self.write("empty.step", b"ISO-10303-21;\n"))


@contextmanager
def open_workspace() -> Iterator[Workspace]:
    """Yield a workspace, and afterwards put back whatever the user's own session held."""
    with scratch_model(_OPTIONS) as session, ExitStack() as cleanup:
        cleanup.enter_context(_empty_databases(session.gmsh))
        workspace = Workspace(session, cleanup)
        try:
            yield workspace
        finally:
            workspace._reset_cad_unit()


@contextmanager
def _empty_databases(gmsh: Any) -> Iterator[None]:
    """Set aside the parser's variables and the ONELAB values, and remove any new views."""
    parser, onelab = gmsh.parser, gmsh.onelab
    variables = {
        name: (parser.getNumber(name), parser.getString(name)) for name in parser.getNames()
    }
    values, views = onelab.get(), set(gmsh.view.getTags())
    parser.clear()
    onelab.clear()
    try:
        yield
    finally:
        for view in set(gmsh.view.getTags()) - views:
            gmsh.view.remove(view)
        parser.clear()
        for name, (numbers, strings) in variables.items():
            if strings:
                parser.setString(name, strings)
            else:
                parser.setNumber(name, numbers)
        onelab.clear()
        onelab.set(values)
