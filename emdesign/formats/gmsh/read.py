"""Reading a section from a .geo file, a CAD file or a function that draws with gmsh."""

import inspect
import itertools
import logging
import math
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from functools import lru_cache, partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emdesign import files
from emdesign.errors import GeometryError, InputError, resolve_name
from emdesign.formats.gmsh import geo_script
from emdesign.formats.gmsh.cad_names import step_names
from emdesign.formats.gmsh.entities import Entities, read_entities
from emdesign.formats.gmsh.geo_script import Script, build_script
from emdesign.formats.gmsh.regions import Surface, build_section, check_surfaces, region_names
from emdesign.formats.gmsh.workspace import CAD_UNIT, open_workspace
from emdesign.geometry.section import Section
from emdesign.mesh.process_state import silenced_stdout
from emdesign.model.parts import METRES

GEO_SUFFIXES = (".geo", ".geo_unrolled")
_STEP_SUFFIXES = (".step", ".stp")
SUFFIXES_WITH_UNIT = (*_STEP_SUFFIXES, ".iges", ".igs")
CAD_SUFFIXES = (*SUFFIXES_WITH_UNIT, ".brep", ".brp")
_OTHER_READERS = {".msh": "read_msh", ".dxf": "read_dxf", ".fem": "read_femm"}

_SCRIPT_NAME = "script.geo"
_LOCATED = re.compile(rf"'.*{re.escape(_SCRIPT_NAME)}', line (\d+) ?: (.*)", re.DOTALL)
# These errors of gmsh's parser are faults of the text, whatever values the parameters have.
_TEXT_FAULT = re.compile(r"syntax error|Unknown (variable|function|.*option)|[Ee]nd of file")
# gmsh merely warns when a physical group lists an entity that does not exist.
_MISSING_MEMBER = re.compile(r"[Uu]nknown (curve|surface) -?\d+ in physical \w+ -?\d+")

_run_numbers = itertools.count()
_log = logging.getLogger("emdesign")


def read_gmsh(
    source: files.FileName | Callable[..., object],
    unit: str,
    parameters: Mapping[str, Any] | None = None,
) -> Section:
    """Read the plane regions that gmsh draws from a .geo file, a CAD file or a function.

    Physical groups name and number the regions and the curves. Without physical surfaces, each
    surface is a region with gmsh's tag as its number, and with its name if a CAD file gives one.
    Lines and arcs stay exact, and other curves are followed to 1e-5 of their size.

    A .geo file is a program that can run commands, so read only files that you trust. Its commands
    that mesh, save or exit are skipped.

    Args:
        source: A .geo, STEP, IGES or BREP file, or a function that draws with gmsh's Python API in
            an empty model. A relative file name is sought beside the study and the Python file
            that asks, and then in the working directory.
        unit: The length unit of the returned shapes. A STEP or IGES file is converted from the unit
            that it states. The coordinates of any other source are taken to be in this unit.
        parameters: Numbers that replace the `DefineConstant` and `DefineNumber` values of a .geo
            file, by the name of the variable, or keyword arguments for a function.

    Returns:
        The section, with lengths in `unit`.

    Raises:
        InputError: The file is missing or has a syntax error, the geometry is a solid or is not in
            the xy plane, or a parameter is unknown, is not a number or cannot be replaced.
        GeometryError: The geometry is impossible with these parameters. A study records such a
            design as rejected and goes on.
    """
    unit = resolve_name(unit, METRES, "unit")
    if not isinstance(parameters, Mapping | None):
        raise InputError(f'parameters are a dictionary, such as {{"gap": 0.5}}, not {parameters!r}')
    if callable(source):
        return _read_function(source, unit, dict(parameters or {}))
    file = files.read(source, geo_script.MAX_BYTES)
    name, suffix = file.path.name, file.path.suffix.lower()
    if suffix in GEO_SUFFIXES:
        return _read_geo(file, unit, _numbers(parameters or {}, name))
    if suffix in _OTHER_READERS:
        raise InputError(f"{name}: read a {suffix} file with em.{_OTHER_READERS[suffix]}")
    if suffix not in CAD_SUFFIXES:
        raise InputError(f"{name}: read_gmsh reads .geo, .step, .iges and .brep files")
    if parameters:
        raise InputError(f"{name} has no parameters; only a .geo file or a function takes them")
    return _read_cad(file, unit)


@lru_cache(maxsize=16)
def _read_cad(file: files.File, unit: str) -> Section:
    name, suffix = file.path.name, file.path.suffix.lower()
    scale = METRES[CAD_UNIT] / METRES[unit] if suffix in SUFFIXES_WITH_UNIT else 1.0
    try:
        with open_workspace() as workspace:
            workspace.prepare_cad_import()
            with silenced_stdout():
                messages = workspace.load(workspace.write(f"shape{suffix}", _plain_text(file)))
            if _errors(messages):
                raise InputError(f"it is damaged, or is not in the {suffix[1:].upper()} format")
            entities = read_entities(workspace.gmsh.model, scale)
        surfaces = check_surfaces(entities)
        if suffix in _STEP_SUFFIXES:
            vertices = {tag: entities.vertices(tag) for tag in surfaces}
            names = step_names(file.text(lenient=True), vertices)
            entities = entities._replace(surface_names={**entities.surface_names, **names})
        return build_section(entities, surfaces, unit, name)
    except (InputError, GeometryError) as error:
        raise InputError(f"{name}: {error}") from None


def _plain_text(file: files.File) -> bytes:
    """Return a CAD file as UTF-8 with Unix line ends, which OpenCASCADE always reads."""
    text = file.text(lenient=True).lstrip("\n")
    if file.path.suffix.lower() not in SUFFIXES_WITH_UNIT:  # BREP allows no trailing spaces.
        text = "\n".join(line.rstrip() for line in text.split("\n"))
    return text.encode()


def _read_function(draw: Callable[..., object], unit: str, parameters: dict[str, Any]) -> Section:
    name = getattr(draw, "__name__", "the drawing function")
    _check_arguments(draw, name, parameters)
    try:
        with open_workspace() as workspace:
            workspace.call(partial(draw, **parameters))
            try:
                entities = read_entities(workspace.gmsh.model, 1.0)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return build_section(entities, check_surfaces(entities), unit, name)
    except Exception as error:
        if not (isinstance(error, GeometryError) or _is_from_gmsh(error)):
            raise
        # The function may take its values from a device's variables without any parameters.
        raise GeometryError(f"{name}: {_one_line(str(error))}") from error


def _is_from_gmsh(error: Exception) -> bool:
    """Return whether gmsh raised an error. It raises the plain class Exception."""
    traceback = error.__traceback__
    while traceback is not None and traceback.tb_next is not None:
        traceback = traceback.tb_next
    module = traceback and traceback.tb_frame.f_globals.get("__name__")
    return type(error) is Exception and module == "gmsh"


def _check_arguments(draw: Callable[..., object], name: str, parameters: dict[str, Any]) -> None:
    signature = inspect.signature(draw)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for key in parameters:
            _check_known(key, signature.parameters, name)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        raise InputError(f"{name}: {error}; give it in parameters") from None


def _check_known(key: str, known: Collection[str], source_name: str) -> None:
    """Raise an InputError unless `key` is known. Letter case counts, as in gmsh and in Python."""
    if key not in known:
        try:
            nearest = resolve_name(key, known, "parameter")
        except InputError as error:
            raise InputError(f"{source_name}: {error}") from None
        raise InputError(f"{source_name}: unknown parameter {key!r}; did you mean {nearest!r}?")


def _numbers(parameters: Mapping[str, Any], file_name: str) -> dict[str, float]:
    for key, value in parameters.items():
        if not isinstance(value, Real | np.bool_):
            raise InputError(f"{file_name}: parameter {key!r} must be a number, not {value!r}")
        if not math.isfinite(value):
            raise GeometryError(f"{file_name}: parameter {key!r} must be finite, not {value}")
    return {key: float(value) for key, value in parameters.items()}


class _Design(NamedTuple):
    """The geometry that a script drew, with gmsh's warnings about incomplete physical groups."""

    entities: Entities
    surfaces: dict[int, Surface]
    missing_members: tuple[str, ...]


class _Failure(NamedTuple):
    """The reason why a script drew nothing usable, and whether other parameters might mend it."""

    message: str
    may_depend_on_values: bool


def _read_geo(file: files.File, unit: str, parameters: dict[str, float]) -> Section:
    name = file.path.name
    script, design = _draw(file, parameters)
    assigned = dict(script.assigned)
    for key in parameters:
        if key not in script.declared:
            if key in assigned:
                raise InputError(f"{assigned[key]}: {geo_script.overwritten_message(key)}")
            if isinstance(design, _Design) or design.may_depend_on_values:
                _check_known(key, script.declared, name)
    # The design with the file's own values tells faults of the file from faults of the parameters.
    default_script, default = _draw(file, {}) if parameters else (script, design)
    if isinstance(design, _Failure):
        is_rejected = design.may_depend_on_values and design != default
        raise (GeometryError if is_rejected else InputError)(design.message)
    if isinstance(default, _Failure):
        _compare(design, design._replace(missing_members=()), name)
        return _section(script, unit, name, ())
    _compare(design, default, name)
    _warn_once(default_script, name, default.missing_members)
    return _section(script, unit, name, tuple(region_names(default.entities)))


def _compare(design: _Design, default: _Design, name: str) -> None:
    """Reject a design that gmsh accepts, but whose groups or holes are no longer valid."""
    for message in design.missing_members:
        if message not in default.missing_members:
            raise GeometryError(f"{name}: {message}")
    for tag, surface in design.surfaces.items():
        has_same_curves = design.entities.surfaces[tag] == default.entities.surfaces.get(tag)
        if (
            has_same_curves
            and default.surfaces[tag].is_outer_loop_first > surface.is_outer_loop_first
        ):
            raise GeometryError(f"{name}: a hole in surface {tag} is larger than the surface")


@lru_cache(maxsize=16)
def _warn_once(script: Script, name: str, missing_members: tuple[str, ...]) -> None:
    if missing_members:
        _log.warning("%s: %s; correct the physical group", name, ", ".join(missing_members))


@lru_cache(maxsize=16)
def _section(script: Script, unit: str, name: str, expected_names: tuple[str, ...]) -> Section:
    design = _run(script, name)
    assert isinstance(design, _Design)
    return build_section(design.entities, design.surfaces, unit, name, expected_names)


def _draw(file: files.File, parameters: dict[str, float]) -> tuple[Script, _Design | _Failure]:
    """Run a .geo file, and run it again each time that it computes the name of another file."""
    requests: list[str] = []
    while True:
        script = build_script(file, parameters, requests)
        result = _run(script, file.path.name)
        if not isinstance(result, str):
            return script, result
        if result in requests:
            return script, _Failure(f"{result}: this file name cannot be used", False)
        requests.append(result)


@lru_cache(maxsize=16)
def _run(script: Script, name: str) -> _Design | _Failure | str:
    """Return what a script draws, or why it fails, or its request for another file."""
    text = script.text.replace(geo_script.MACRO_PREFIX, f"emdesign{next(_run_numbers)}_")
    try:
        with open_workspace() as workspace:
            for option in script.options:
                workspace.preserve_option(option)
            for data_name, file in script.data_files:
                if is_cad := Path(data_name).suffix in CAD_SUFFIXES:
                    workspace.prepare_cad_import()
                workspace.write(data_name, _plain_text(file) if is_cad else file.data)
            with silenced_stdout() if script.data_files else nullcontext():
                messages = workspace.load(workspace.write(_SCRIPT_NAME, text.encode()))
            if errors := _errors(messages):
                return _explain(errors, script, name)
            entities = read_entities(workspace.gmsh.model, 1.0)
        missing = (match[0] for message in messages if (match := _MISSING_MEMBER.search(message)))
        return _Design(entities, check_surfaces(entities), tuple(dict.fromkeys(missing)))
    except (InputError, GeometryError) as error:
        return _Failure(f"{name}: {error}", isinstance(error, GeometryError))


def _errors(messages: list[str]) -> list[str]:
    return [text.removeprefix("Error: ") for text in messages if text.startswith("Error")]


def _explain(errors: list[str], script: Script, name: str) -> _Failure | str:
    """Return the first of gmsh's errors, with its place in the user's file."""
    if errors[0].startswith(geo_script.NEEDS_FILE):
        return errors[0].removeprefix(geo_script.NEEDS_FILE)
    if errors[0].startswith(geo_script.INPUT_FAULT):
        return _Failure(errors[0].removeprefix(geo_script.INPUT_FAULT), False)
    # A syntax error must stop a study even if an impossible shape comes before it.
    first = next((i for i, error in enumerate(errors) if "syntax error" in error), 0)
    message, place = errors[first], name
    # The kernel's own errors have no line, but the parser's error that follows has one.
    if located := next(filter(None, map(_LOCATED.match, errors[first : first + 2])), None):
        line = min(int(located[1]), len(script.places))
        place = script.places[line - 1]
        message = located[2] if located.string == message else message
    for data_name, file in script.data_files:
        message = re.sub(rf"'[^']*{re.escape(data_name)}'", lambda _: repr(file.path.name), message)  # noqa: B023
    message = re.sub(r"emdesign\d+_", "", _one_line(message))
    return _Failure(f"{place}: {message}", not _TEXT_FAULT.search(message))


def _one_line(message: str) -> str:
    return " ".join(message.split())
