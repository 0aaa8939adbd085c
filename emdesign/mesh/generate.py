"""Generating a new mesh of a layout."""

from dataclasses import replace

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError
from emdesign.geometry.curves import Line
from emdesign.mesh.faces import Face, find_faces
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.mesh.parametrization import BoundaryParametrization, EdgeNodes
from emdesign.mesh.quality import fill_faces
from emdesign.mesh.sizing.sizes import Sizes, edge_divisions
from emdesign.model.layout import Layout

# An equilateral triangle of side 1 has the area √3/4.
_UNIT_TRIANGLE_AREA = 0.433
# Each facet that is shorter than this fraction of the typical length adds a few elements of
# grading. Both numbers are heuristic, and serve only to refuse a huge mesh before gmsh makes it.
_SHORT_FACET = 0.7
_ELEMENTS_PER_SHORT_FACET = 3
# A coarse mesh is made again, at most this often, if a curved facet that is longer than this
# fraction of the extent would fold its element. Shorter facets are straightened. Both are
# heuristic.
_MAX_RETRIES, _SHORT_CHORD = 3, 2e-3


def generate_mesh(
    layout: Layout, refine: int = 0, accuracy: float | None = None
) -> tuple[Mesh, BoundaryParametrization, tuple[str, ...]]:
    """Return a new mesh, its boundary parametrization and any warnings about its quality.

    Each level of `refine` halves the size of the elements. With an `accuracy`, the mesh is the
    coarse one from which adaptive refinement starts.
    """
    sizes, scale = Sizes(layout, accuracy), 0.5**refine
    mesh, parametrization, warnings = _generate(sizes, scale, refine)
    # Refinement never bends a straightened facet back, so a coarse mesh must have no long ones.
    for _ in range(_MAX_RETRIES if accuracy and len(parametrization.straightened) else 0):
        middles, lengths = _long_chords(mesh, parametrization)
        if not len(middles):
            break
        sizes.limit_near(middles, lengths / 4)
        mesh, parametrization, warnings = _generate(sizes, scale, refine)
    return mesh, parametrization, warnings


def _long_chords(mesh: Mesh, parametrization: BoundaryParametrization) -> tuple[Points, Reals]:
    """Return the middles and the lengths of the long facets on curves that were straightened."""
    layout = mesh.layout
    curved = [i for i, edge in enumerate(layout.edges) if not isinstance(edge.curve, Line)]
    start, middle, end = mesh.topology.along(curved).T
    lengths = abs(mesh.nodes[end] - mesh.nodes[start])
    is_long = lengths > _SHORT_CHORD * layout.extent
    is_long &= np.isin(middle, parametrization.straightened)
    return mesh.nodes[middle[is_long]], lengths[is_long]


def _generate(
    sizes: Sizes, scale: float, refine: int
) -> tuple[Mesh, BoundaryParametrization, tuple[str, ...]]:
    layout = sizes.layout
    divisions = edge_divisions(sizes, scale)
    chains = _number_edge_nodes(layout, divisions)
    edge_vertex_nodes = EdgeNodes.of([chain[1:-1] for chain in chains])
    fractions = np.concatenate(divisions)
    points = np.append(layout.vertices, edge_vertex_nodes.placer(layout)(fractions))
    faces = find_faces(layout, [points[chain] for chain in chains])
    check_size(layout, sum(_expected_elements(face, refine) for face in faces))
    vertex_points, by_face, warnings = fill_faces(points, chains, faces, sizes, scale)
    regions = np.repeat([face.region for face in faces], [len(part) for part in by_face])
    topology = Topology.of(np.concatenate(by_face), regions, chains)
    edge_midside_nodes = EdgeNodes.of([chain[1::2] for chain in topology.edge_nodes])
    parametrization = BoundaryParametrization(
        topology, edge_vertex_nodes, edge_midside_nodes, fractions, np.empty(0, dtype=np.intp)
    )
    mesh = parametrization.place(layout, vertex_points, fractions)
    while len(folded := mesh.folded_elements()):
        straightened = np.union1d(parametrization.straightened, topology.triangles[folded, 3:])
        parametrization = replace(parametrization, straightened=straightened)
        mesh = parametrization.place(layout, vertex_points, fractions)
    return mesh, parametrization, warnings


def check_size(layout: Layout, elements: float) -> None:
    """Raise a `GeometryError` if a number of elements exceeds the layout's limit."""
    if elements > layout.max_elements:
        raise GeometryError(
            f"the mesh would have about {float(f'{elements:.2g}'):,.0f} elements; the limit is "
            f"{layout.max_elements:,}. Lower refine, or raise mesh_size or the model's max_elements"
        )


def _expected_elements(face: Face, refine: int) -> float:
    """Estimate the number of elements in a face from the lengths of the facets on its edges."""
    lengths = np.concatenate([abs(np.roll(ring, 1) - ring) for ring in face.rings])
    typical = float(lengths @ lengths / lengths.sum())
    uniform = face.area / (_UNIT_TRIANGLE_AREA * typical**2)
    short_facets = np.count_nonzero(lengths < _SHORT_FACET * typical)
    return uniform + 2.0**refine * short_facets * _ELEMENTS_PER_SHORT_FACET


def _number_edge_nodes(layout: Layout, divisions: list[Reals]) -> list[Indices]:
    """Return the numbers of the vertex nodes along each edge, from its start to its end."""
    counts = [len(fractions) for fractions in divisions]
    firsts = len(layout.vertices) + np.append(0, np.cumsum(counts))
    return [
        np.array([edge.start, *range(first, first + count), edge.end])
        for edge, first, count in zip(layout.edges, firsts, counts, strict=False)
    ]
