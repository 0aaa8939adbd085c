"""Unpack and read the runs that the release stored."""

import zipfile
from pathlib import Path
from typing import Any

import meshio
import numpy as np

import emdesign as em

RUNS = Path(__file__).parent / "released" / "runs"


def unpack(name: str, folder: Path) -> None:
    with zipfile.ZipFile(RUNS / f"{name}.zip") as archive:
        archive.extractall(folder)


def contents(folder: Path) -> dict[str, Any]:
    """All that a program can read from a run, as plain data."""
    run = em.Run(folder)
    evaluation = "number", "parameters", "outputs", "status", "counted", "duplicate_of"
    design = "number", "parameters", "outputs", "verified", "warnings", "twin", "analysis"
    return {
        **_attributes(run, ("name", "finished", "notes", "warnings", "versions")),
        "start": _attributes(run.start, design),
        "best": _attributes(run.best, design),
        "solutions": [_attributes(each, design) for each in run.solutions],
        "evaluations": [_attributes(each, evaluation) for each in run.evaluations],
    }


def _attributes(record: object, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: getattr(record, name) for name in names}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def field_summary(file: Path) -> dict[str, float]:
    """The size of an exported .vtu file's mesh, and the norm of each of its arrays."""
    mesh = meshio.read(file)
    arrays = {"points": mesh.points, **mesh.point_data}
    norms = {name: float(np.linalg.norm(array.astype(float))) for name, array in arrays.items()}
    return {"nodes": len(mesh.points), "elements": len(mesh.cells[0]), **norms}
