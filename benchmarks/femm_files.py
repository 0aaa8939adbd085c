"""Solve a folder of FEMM files, and set the results beside those in its reference.json.

    python -m benchmarks.femm_files FOLDER              # errors and times
    python -m benchmarks.femm_files FOLDER NAME...      # a mesh study of these files
    python -m benchmarks.femm_files                     # how the time to read grows with a file

The study solves each file as FEMM does, with linear elements of the file's own sizes on the chords
of every arc, and then halves those sizes.
"""

import json
import math
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import sparse

import emdesign as em
from emdesign.fem.constraints import Constraints
from emdesign.formats.femm.document import (
    Block,
    FemmDocument,
    FemmProblem,
    Label,
    Link,
    Node,
    position,
)
from emdesign.formats.femm.importer.layout import FemmGeometry, layout_of_document
from emdesign.formats.femm.write import write_document
from emdesign.geometry.curves import box_of


def number(value):
    return complex(*value) if isinstance(value, list) else value


def errors(field, reference):
    """Return the worst relative error of each kind of result.

    A circuit whose value is below 1 % of the largest is measured relative to the largest.
    """
    found = {}
    if "energy" in reference:
        found["energy"] = (field.energy() - reference["energy"]) / (reference["energy"] or 1)
    for key in ("flux_linkage", "voltage") if "circuits" in reference else ():
        wanted = np.array([number(circuit[key]) for circuit in reference["circuits"].values()])
        solved = np.array([getattr(field, key)(name) for name in reference["circuits"]])
        scales = np.where(abs(wanted) > 0.01 * abs(wanted).max(), abs(wanted), abs(wanted).max())
        found[key] = (abs(solved - wanted) / np.where(scales, scales, 1)).max()
    for probe in reference.get("probes", ()):
        wanted = np.array([number(part) for part in probe["B"]])
        error = np.linalg.norm([*field.B(*probe["at"])] - wanted) / (np.linalg.norm(wanted) or 1)
        found["B"] = max(found.get("B", 0), error)
    return found


def allowed_on_B(reference):
    """Return the tolerance on B: 3 %, or twice the reference's change on a second mesh."""
    return max(0.03, 0.02 * reference.get("B_change_on_a_second_mesh_percent", 0))


def cells(found):
    keys = "energy", "flux_linkage", "voltage", "B"
    return " | ".join(f"{100 * found[key]:.2f}" if key in found else "" for key in keys)


def table(folder, references):
    print("| File | Unknowns | Time, s | Energy | Flux linkage | Voltage | B | Allowed on B |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    em.solve(em.read_femm(folder / next(iter(references))))  # The first solve loads the libraries.
    for name, reference in sorted(references.items()):
        start = time.process_time()
        try:
            field = em.solve(em.read_femm(folder / name))
        except em.InputError as error:
            print(f"| {name} | refused: {str(error).partition(', ')[2]} |")
            continue
        seconds, found = time.process_time() - start, errors(field, reference)
        allowed = f"{100 * allowed_on_B(reference):.1f}" if "B" in found else ""
        print(f"| {name} | {field.unknowns:,} | {seconds:.2f} | {cells(found)} | {allowed} |")


def solve_as_femm(path, scale):
    """Solve with linear elements of the file's own sizes, divided by `scale`, as FEMM would."""
    model = em.read_femm(path)
    document = model._document
    arcs = frozenset(index for index, link in enumerate(document.links) if link.angle)
    geometry = FemmGeometry(document, arcs, None)
    layout = layout_of_document(geometry, 10_000_000)
    left, bottom, right, top = box_of([position(node) for node in document.nodes])
    default_size = math.hypot(right - left, top - bottom) / 100
    graph = geometry.subdivision.graph
    document = geometry.filled_document
    size_of_face = {
        face: label.size for label, face in zip(document.labels, geometry.faces, strict=True)
    }
    sizes = {}
    for edge, sides, (link, *_) in zip(
        graph.edges, graph.sides, geometry.subdivision.links, strict=True
    ):
        asked = [size_of_face.get(face, -1) for face in sides]
        asked += [] if document.links[link].angle else [document.links[link].size]
        smart = [default_size] if document.problem.smart_mesh else []
        sizes[edge.curve] = min([size for size in asked if size > 0] + smart, default=default_size)

    def divisions(*_):
        counts = [
            math.ceil(e.length / sizes.get(e.curve, default_size) - 1e-6) for e in layout.edges
        ]
        return [np.arange(1, count * scale) / (count * scale) for count in counts]

    initialize = Constraints.__init__

    def with_linear_elements(self, mesh, dof_map, values):
        """Constrain each midside node to the mean of its facet's two vertex nodes."""
        initialize(self, mesh, dof_map, values)
        vertices, size = mesh.topology.vertex_node_count, mesh.topology.node_count
        rows = np.r_[np.arange(vertices), np.tile(np.arange(vertices, size), 2)]
        columns = np.r_[np.arange(vertices), mesh.topology.facets.ravel()]
        weights = np.where(rows < vertices, 1, 0.5)
        linear = sparse.csr_array((weights, (rows, columns)), (size, size))
        self._coupling = linear if self._coupling is None else linear @ self._coupling @ linear
        self._free_coupling = self._coupling @ sparse.diags_array(dof_map.is_free)

    with (
        patch("emdesign.mesh.generate.edge_divisions", divisions),
        patch.object(Constraints, "__init__", with_linear_elements),
        patch.object(model, "_own_layout", lambda: layout),
    ):
        return em.solve(model)


def study(path, reference):
    print(f"\n{path.name}: the reference has {reference.get('nodes', 0):,} nodes\n")
    print("| Elements | Nodes | Energy | Flux linkage | Voltage | B |\n|---|--:|--:|--:|--:|--:|")
    for scale in (1, 2, 4, 8):
        field = solve_as_femm(path, scale)
        nodes = field._mesh.topology.vertex_node_count
        print(f"| linear, sizes / {scale} | {nodes:,} | {cells(errors(field, reference))} |")
        if nodes > 100_000:
            break
    for refine in (0, 1):
        field = em.solve(em.read_femm(path), refine=refine)
        print(f"| refine={refine} | {field.unknowns:,} | {cells(errors(field, reference))} |")


def reading():
    """Time the reading of square arrays of round wires in a box, each wire with its label."""
    print("| Edges | Bytes | Time, s | Per edge, µs |\n|--:|--:|--:|--:|")
    for count in (20, 200, 2_000, 20_000):
        side = math.isqrt(count) + 1
        centers = [divmod(k, side) for k in range(count)]
        nodes = [Node(x, y) for x, y in ((-1, -1), (side, -1), (side, side), (-1, side))]
        nodes += [Node(x + dx, y) for x, y in centers for dx in (-0.3, 0.3)]
        links = [Link(k, (k + 1) % 4) for k in range(4)]
        links += [Link(k, k ^ 1, 180, 2) for k in range(4, len(nodes))]
        labels = [Label(x, y, 1) for x, y in [(-0.5, -0.5), *centers]]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "wires.fem")
            write_document(
                FemmDocument(FemmProblem(), (), (), [Block("Air")], (), nodes, links, labels), path
            )
            read, start = em.read_femm, time.process_time()
            read(path)
            seconds, size = time.process_time() - start, path.stat().st_size
        print(f"| {len(links):,} | {size:,} | {seconds:.3f} | {1e6 * seconds / len(links):.0f} |")


if __name__ == "__main__" and not sys.argv[1:]:
    reading()
elif __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:]
    references = json.loads((folder / "reference.json").read_text())
    for name in names:
        study(folder / name, references[name])
    if not names:
        table(folder, references)
