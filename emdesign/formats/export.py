"""Writing a design in the format that a file's suffix names."""

import os
from dataclasses import replace
from pathlib import Path

from emdesign.errors import InputError
from emdesign.fields.field import Field
from emdesign.fields.snapshot import Snapshot, take_snapshot
from emdesign.formats.femm.exporter.document import document_of

SUFFIXES = (".vtu", ".msh", ".dxf", ".geo", ".step", ".stp", ".fem")


def exportable_snapshot(field: Field) -> Snapshot:
    """Return a snapshot of a field that also holds what is needed to write its model for FEMM."""
    snapshot = take_snapshot(field)
    try:
        return replace(snapshot, femm_document=document_of(field))
    except InputError as error:
        return replace(snapshot, femm_document=str(error))


def write_design(snapshot: Snapshot, file: str | os.PathLike[str]) -> None:
    """Write a design's fields (.vtu), mesh (.msh), regions (.dxf, .geo, .step) or model (.fem)."""
    path = Path(file)
    suffix = path.suffix.lower()
    # The writers' libraries are slow to import, so only the needed writer is imported.
    if suffix == ".dxf":
        from emdesign.formats.dxf.write import write_dxf as write
    elif suffix == ".geo":
        from emdesign.formats.gmsh.write_geo import write_geo as write
    elif suffix in (".step", ".stp"):
        from emdesign.formats.gmsh.write_step import write_step as write
    elif suffix == ".fem":
        from emdesign.formats.femm.write import write_femm as write
    elif suffix == ".vtu":
        from emdesign.formats.meshes import write_vtu as write
    elif suffix == ".msh":
        from emdesign.formats.meshes import write_msh as write
    else:
        raise InputError(f"cannot export a design as {path.name}: use {', '.join(SUFFIXES)}")
    try:
        write(snapshot, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
