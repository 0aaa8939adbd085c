"""The reference mesh, which is generated once and then morphed onto nearby layouts."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emdesign._types import Indices
from emdesign.mesh.generate import check_size, generate_mesh
from emdesign.mesh.mesh import Mesh
from emdesign.mesh.morphing import MeshMorpher
from emdesign.mesh.rotor import RotorCut
from emdesign.mesh.sizing.features import singular_vertices
from emdesign.mesh.skin_layers import skin_layers
from emdesign.mesh.subdivision import Halvings, Subdivision, Transfer
from emdesign.model.layout import Layout

# The skin layers of an adaptive mesh start this many times as thick, which is one skin depth.
_ADAPTIVE_LAYER_SCALE = 2.5


class Resolution(NamedTuple):
    """What a mesh is made for. Only solves with the same resolution share a mesh.

    Attributes:
        refine: The number of times that the size of all elements is halved.
        accuracy: The relative error for which the mesh is adapted, or None for a graded mesh.
    """

    refine: int = 0
    accuracy: float | None = None


class ReferenceMesh:
    """A generated mesh, with the steps that fit it to other layouts.

    Every fit starts from the mesh as gmsh made it, so distortion does not accumulate. The skin
    layers and the adaptive refinement are then applied again, and the rotor is cut free.

    Attributes:
        mesh: The mesh of the original layout.
        resolution: What the mesh is made for.
        error: The estimated relative error of the design to which it was adapted, once known.
        first_size: The number of elements before any adaptive refinement.
        warnings: The warnings about the quality and the accuracy of the mesh.
    """

    def __init__(self, layout: Layout, resolution: Resolution = Resolution()) -> None:  # noqa: B008
        self.resolution, self._is_refined = resolution, False
        self.error: float | None = None
        refine, accuracy = resolution
        mesh, parametrization, self.warnings = generate_mesh(layout, refine, accuracy)
        self._morpher = MeshMorpher(mesh, parametrization)
        if any(layout.skin_depths):
            self._subdivide(skin_layers(mesh, _ADAPTIVE_LAYER_SCALE if accuracy else 0.5**refine))
        else:
            self._subdivide(Subdivision.none(mesh.topology))
        self.first_size = len(self.mesh.topology.regions)

    @cached_property
    def corners(self) -> Indices:
        """The vertex nodes at which the field is singular."""
        return np.array(singular_vertices(self.mesh.layout), dtype=np.intp)

    def fit(self, layout: Layout, slack: float = 1.0) -> Mesh | None:
        """Return the mesh morphed onto a layout, or None if the layout needs a new reference mesh.

        The factor `slack` widens the limits on distortion.
        """
        if (mesh := self._morpher.morph(layout, slack)) is None:
            return None
        mesh = self._subdivision.apply(mesh)
        if self._is_refined and len(mesh.folded_elements(0)) > self._folded:
            return None
        return mesh if self._cut is None else self._cut.apply(mesh)

    def stretch(self, mesh: Mesh) -> float:
        """Return the largest factor by which a morph has lengthened or shortened a facet."""
        before, after = (
            np.diff(each.nodes[each.topology.facets], axis=0) for each in (self.mesh, mesh)
        )
        ratios = abs(after) / abs(before)
        return float(max(ratios.max(), 1 / ratios.min()))

    def refined(self, halvings: Halvings, levels: int = 0) -> tuple[ReferenceMesh, Transfer]:
        """Return a copy with some facets halved, and the transfer of fields onto it.

        The copy counts as refined uniformly by `levels` more.

        Raises:
            GeometryError: The copy would have more elements than the layout allows.
        """
        subdivision, transfer = self._subdivision.refined(self._morpher.mesh, halvings)
        finer = copy(self)
        finer.resolution = self.resolution._replace(refine=self.resolution.refine + levels)
        finer.error, finer._is_refined = None, True
        finer._subdivide(subdivision)
        if finer._folded > self._folded and subdivision.shifts:
            finer._subdivide(replace(subdivision, shifts=None))
        return finer, transfer

    def with_warning(self, warning: str) -> ReferenceMesh:
        """Return a copy whose solutions carry this warning."""
        other = copy(self)
        other.warnings = (*self.warnings, warning)
        return other

    def _subdivide(self, subdivision: Subdivision) -> None:
        layout = self._morpher.mesh.layout
        check_size(layout, len(subdivision.parents))
        self._subdivision = subdivision
        mesh = subdivision.apply(self._morpher.mesh)
        self._folded = len(mesh.folded_elements(0))  # Only the tip of a cusp should be among them.
        self._cut = None if layout.rotor is None else RotorCut(mesh, layout.rotor.radius)
        self.mesh = mesh if self._cut is None else self._cut.apply(mesh)
