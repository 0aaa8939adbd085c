"""The base class of the models of every kind of physics."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal

from emdesign.checks import positive, shape_of
from emdesign.errors import InputError, resolve_name
from emdesign.geometry.curves import Curve, format_point
from emdesign.geometry.paths import Step, trace
from emdesign.geometry.shapes import Shape
from emdesign.materials import library
from emdesign.materials.material import Material
from emdesign.model.layout import Layout
from emdesign.model.parts import METRES, Boundary, Region

Kind = Literal["planar", "axisymmetric"]

# The default limit on the size of a mesh is a heuristic choice. It stops a mistaken mesh_size or
# refine from exhausting the memory, and a user can raise it.
MAX_ELEMENTS = 600_000


class BaseModel2D:
    """A coordinate system, a length unit, and lists of named regions and of boundaries."""

    def __init__(self, kind: Kind, unit: str, depth: float | None, max_elements: int) -> None:
        self.kind = resolve_name(kind, ("planar", "axisymmetric"), "kind of model")
        self.unit = resolve_name(unit, METRES, "unit")
        if depth is not None and self.axisymmetric:
            raise InputError("an axisymmetric model has no depth")
        self.depth = 1 / METRES[self.unit] if depth is None else positive(depth, "the depth")
        self.max_elements = int(positive(max_elements, "max_elements"))
        self._regions: list[Region] = []
        self._boundaries: list[Boundary] = []

    @property
    def axisymmetric(self) -> bool:
        """Whether the coordinates are (r, z) rather than (x, y)."""
        return self.kind == "axisymmetric"

    def __repr__(self) -> str:
        names = ", ".join(region.name for region in self._regions) or "no regions"
        return f"<{type(self).__name__}, {self.kind}, in {self.unit}: {names}>"

    def _material_named(self, name: str) -> Material:
        """Return a built-in material. The public models extend this to materials in files."""
        return library.built_in_material(name)

    def _own_layout(self) -> Layout | None:
        """Return the layout of an imported model, or None if it must be built from the regions."""
        return None

    @cached_property
    def _names(self) -> set[str]:
        """The names of the regions, which `_append` keeps up to date."""
        return {region.name for region in self._regions}

    def _append(self, region: Region) -> None:
        self._names.add(region.name)
        self._regions.append(region)

    def _region(
        self,
        name: str,
        shape: Shape,
        material: str | Material | None,
        mesh_size: float | None,
        **properties: Any,
    ) -> Region:
        """Check the arguments and return a region, without adding it to the model."""
        if not isinstance(name, str) or not name:
            raise InputError("a region's first argument is its name, a string")
        label = f"region {name!r}"
        shape_of(shape, label)
        if name in self._names:
            raise InputError(f"there is already a {label}; unite shapes with | to share a name")
        if material is None:
            where = format_point(shape._inner_point())
            raise InputError(f"{label} at {where} has no material; give material=...")
        if not isinstance(material, Material):
            material = self._material_named(material)
        if mesh_size is not None:
            positive(mesh_size, f"the mesh_size of {label}")
        return Region(name, shape, material, mesh_size, **properties)


def path_curves(path: Iterable[Step] | Shape, label: str) -> tuple[Curve, ...]:
    """Return the curves of a path, or those of a shape's outlines."""
    if isinstance(path, Shape):
        return tuple(curve for outline in path._outlines() for curve in outline.curves)
    if not (curves := trace(path)):
        raise InputError(f"the path of {label} needs at least two different points")
    return tuple(curves)
