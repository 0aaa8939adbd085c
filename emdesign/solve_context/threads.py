"""Warm starts for solves in a device's threads, independent of the order in which they run."""

from collections.abc import Sequence
from hashlib import sha256

from emdesign.mesh.reference import Resolution
from emdesign.model.layout import Layout
from emdesign.physics.session import WarmStart


def sort_key(solved: WarmStart) -> tuple[bytes, ...]:
    """Return a key that orders solves by their reference mesh, moved mesh and potential."""
    arrays = solved.reference_mesh.mesh.nodes, solved.mesh.nodes, solved.potential
    return tuple(sha256(array.tobytes()).digest() for array in arrays)


def distinct(anchor: Sequence[WarmStart]) -> list[WarmStart]:
    """Return one of the anchor's solves for each distinct mesh, in the order of `sort_key`."""
    keyed = sorted(((sort_key(solved), solved) for solved in anchor), key=lambda pair: pair[0])
    return list({key[:2]: solved for key, solved in keyed}.values())


def nearest(solves: Sequence[WarmStart], layout: Layout, resolution: Resolution) -> list[WarmStart]:
    """Return a list with the solve whose mesh moves least to fit a layout, or none if none fits."""
    fitting = [solved for solved in solves if solved.reference_mesh.resolution == resolution]
    if len(fitting) < 2:
        return fitting
    distances = {
        solved: float(abs(mesh.nodes - solved.mesh.nodes).max())
        for solved in fitting
        if (mesh := solved.reference_mesh.fit(layout)) is not None
    }
    return sorted(distances, key=distances.__getitem__)[:1]
