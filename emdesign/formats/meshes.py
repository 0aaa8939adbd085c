"""Writing fields for ParaView and meshes for gmsh, through meshio. Coordinates are in metres."""

import re
from pathlib import Path

import meshio
import numpy as np

from emdesign._types import Reals
from emdesign.fields.snapshot import Snapshot
from emdesign.model.parts import METRES


def write_vtu(snapshot: Snapshot, path: Path) -> None:
    """Write the fields at the nodes, which are doubled between regions so that fields can jump."""
    values = (
        snapshot.potential,
        _with_zero_z(*snapshot.derivative),
        _with_zero_z(*snapshot.response),
    )
    fields = dict(zip(snapshot.physics.symbols, values, strict=True))
    if np.iscomplexobj(snapshot.potential):
        parts = {"real": np.real, "imag": np.imag}
        fields = {f"{n}_{p}": part(v) for n, v in fields.items() for p, part in parts.items()}
    cells = [("triangle6", snapshot.triangles)]
    meshio.Mesh(_points_in_metres(snapshot), cells, fields, {"region": [snapshot.regions]}).write(
        path, "vtu"
    )


def write_msh(snapshot: Snapshot, path: Path) -> None:
    """Write the connected mesh with a named physical group for each region, in format 2.2."""
    _, first = np.unique(snapshot.mesh_nodes, return_index=True)
    tags: dict[str, int] = {}
    for label in snapshot.labels:
        tags.setdefault(_group_name(label.name), len(tags) + 1)
    groups = np.array([tags[_group_name(label.name)] for label in snapshot.labels])[
        snapshot.regions
    ]
    mesh = meshio.Mesh(
        _points_in_metres(snapshot)[first],
        [("triangle6", snapshot.mesh_nodes[snapshot.triangles])],
        cell_data={"gmsh:physical": [groups], "gmsh:geometrical": [groups]},
        field_data={name: np.array([tag, 2]) for name, tag in tags.items() if tag in groups},
    )
    mesh.write(path, "gmsh22", binary=False)


def _group_name(name: str) -> str:
    return re.sub(r'["\\\n\r]', "_", name)


def _points_in_metres(snapshot: Snapshot) -> Reals:
    return _with_zero_z(snapshot.nodes.real, snapshot.nodes.imag) * METRES[snapshot.unit]


def _with_zero_z(x: Reals, y: Reals) -> Reals:
    return np.column_stack([x, y, np.zeros_like(x)])
