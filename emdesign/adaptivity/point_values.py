"""Error indicators for values at points.

Such a value has a local error from the elements around the point, and an error from the rest of the
mesh, which the adjoint of the mean value around the point estimates.
"""

from collections.abc import Iterator

import numpy as np
import scipy  # SciPy loads its slow package `spatial` on first use.

from emdesign._types import Indices, Reals
from emdesign.adaptivity.residuals import Linearization, Residuals
from emdesign.fem.vectors import magnitude
from emdesign.fields.queries import PointQuery
from emdesign.mesh.locate import locate
from emdesign.mesh.mesh import Mesh

# A value at a point may have this many times the relative error of an integral.
POINT_FACTOR = 10.0
# Patch recovery leaves about these fractions of the error of the elements' own derivative, in air
# and elsewhere. They are the medians over a dozen FEMM models, on coarse and on fine meshes.
_GAIN_IN_AIR, _GAIN = 0.3, 0.5
# Recovery is of one order more, so it loses that gain above this relative error, by at most the
# factor. Both are heuristic.
_RECOVERS_BELOW, _MAX_LOSS = 0.025, 3.0
# Where the field is weaker than this fraction of its mean in the device, it is measured against
# that fraction.
_WEAK_FIELD = 0.02
# Within this fraction of the shortest edge at a corner, the accuracy asked of the field
# falls in proportion to the distance. No mesh gives the field at the corner itself.
_CORNER_RADIUS = 0.25


def errors_everywhere(residuals: Residuals) -> Reals:
    """Return the local errors relative to the field nearby, (3, elements)."""
    operators = residuals.problem.operators
    mesh = operators.mesh
    sizes = magnitude(residuals.derivative).mean(axis=0)
    regions = mesh.layout.regions
    is_drawn = ~np.array([region.is_filler for region in regions])[mesh.topology.regions]
    weights = operators.areas.sum(axis=0) * is_drawn + 1e-300
    nearby = np.maximum(sizes, _ring_mean(mesh, sizes))
    nearby = nearby.clip(min=_WEAK_FIELD * np.average(sizes, weights=weights))
    # Within a skin, the field nearby is that at the surface.
    for index, span in mesh.topology.region_elements.items():
        depth = (mesh.layout.skin_depths[index] or np.inf) * mesh.layout.metres
        if depth**2 < operators.areas[:, span].sum():
            nearby[span] = nearby[span].clip(min=sizes[span].max() / 2)
    # A Kelvin region is an image of the space outside, and nobody reads the field in it.
    is_real = np.array([region.kelvin is None for region in regions])[mesh.topology.regions]
    return _local_errors(residuals, is_real / nearby) * (_corner_weights(mesh) / POINT_FACTOR)


def errors_at_points(
    residuals: Residuals, queries: list[PointQuery], factor: float
) -> tuple[Reals, list[Linearization]]:
    """Return the relative errors around the points, and the mean values as results.

    Both count as if their errors were smaller by `factor`.
    """
    operators = residuals.problem.operators
    mesh, volumes = operators.mesh, operators.volumes.sum(axis=0)
    weights, results = np.zeros(len(volumes)), []
    for of_potential, elements in _located(residuals, queries):
        shares = np.bincount(elements, minlength=len(volumes)) / len(elements)
        values = operators.values(residuals.potential) if of_potential else residuals.derivative
        sizes = abs(values).mean(axis=0) if of_potential else magnitude(values).mean(axis=0)
        if not (scale := float(np.sqrt(shares @ sizes**2))):
            continue
        direction = values.conj() * (shares / volumes / (sizes + 1e-6 * scale))
        if of_potential:
            results.append(Linearization(factor * scale, density=direction, is_phasor=True))
            scale = float(np.sqrt(shares @ magnitude(residuals.derivative).mean(axis=0) ** 2))
        else:
            results.append(Linearization(factor * scale, vector=direction, is_phasor=True))
        weights = np.maximum(weights, (_ring_mean(mesh, shares) > 0) / scale)
    return _local_errors(residuals, weights) / factor, results


def _located(residuals: Residuals, queries: list[PointQuery]) -> Iterator[tuple[bool, Indices]]:
    """Yield each query's kind, and the elements that hold its points within the mesh."""
    mesh, exterior = residuals.problem.operators.mesh, residuals.problem.exterior
    for points, regions, of_potential in queries:
        if exterior is not None and regions is None:
            # The field beyond an open boundary follows from that just inside it.
            offsets = points * mesh.layout.metres - exterior.center
            shrink = (0.99 * exterior.radius / (abs(offsets) + 1e-300)).clip(max=1)
            points = (exterior.center + offsets * shrink) / mesh.layout.metres
        if len(points):
            yield of_potential, locate(mesh, points, regions)[0]


def _local_errors(residuals: Residuals, weights: Reals) -> Reals:
    """Return the recovered derivative's errors times the weights."""
    errors = residuals.derivative_errors()
    # The facet with the largest error stands for the whole element.
    whole = np.sqrt((errors**2).sum(axis=0)) / errors.max(axis=0).clip(min=1e-300)
    mesh = residuals.problem.operators.mesh
    gains = np.array([_GAIN_IN_AIR if region.is_air else _GAIN for region in mesh.layout.regions])
    relative = errors * (whole * weights)
    relative *= np.sqrt((relative.max(axis=0) / _RECOVERS_BELOW).clip(1, _MAX_LOSS**2))
    return np.asarray(relative * gains[mesh.topology.regions])


def _patches(mesh: Mesh) -> Indices:
    """Number the vertices of the elements, (3, elements), separately in each region."""
    topology = mesh.topology
    keys = topology.regions * topology.vertex_node_count + topology.vertex_nodes
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


def _ring_mean(mesh: Mesh, values: Reals) -> Reals:
    """Return the mean value among the elements of the same region that share a vertex."""
    patches = _patches(mesh)
    means = np.bincount(patches.ravel(), np.tile(values, 3)) / np.bincount(patches.ravel())
    return np.asarray(means[patches].mean(axis=0))


def _corner_weights(mesh: Mesh) -> Reals:
    """Return a weight for each element, which falls from one to zero towards a corner."""
    layout = mesh.layout
    shortest = np.full(len(layout.vertices), layout.extent / 4)
    ends = np.array([(edge.start, edge.end) for edge in layout.edges])
    np.minimum.at(shortest, ends, np.array([[edge.length] for edge in layout.edges]))
    places = mesh.nodes[: len(layout.vertices)]
    centres = mesh.nodes[mesh.topology.vertex_nodes].mean(axis=0)
    tree = scipy.spatial.KDTree(np.column_stack([places.real, places.imag]))
    distances, nearest = tree.query(np.column_stack([centres.real, centres.imag]))
    return np.asarray((distances / (_CORNER_RADIUS * shortest[nearest])).clip(max=1))
