"""The model of a steady current in the plane: conducting regions, and electrodes on their edges."""

from collections.abc import Iterable

from emdesign.checks import real
from emdesign.errors import InputError
from emdesign.geometry.paths import Step
from emdesign.geometry.shapes import Shape
from emdesign.materials.material import Material
from emdesign.model.base import MAX_ELEMENTS, BaseModel2D, Kind, path_curves
from emdesign.model.parts import Boundary

# At a larger ratio of conductivities, rounding errors in the potential hide the field in the better
# conductor. The limit leaves about seven of the sixteen digits of a float.
_MAX_CONDUCTIVITY_RATIO = 1e9


class ConductionModel(BaseModel2D):
    """A steady current that flows within the cross-section, between electrodes.

    Everything outside the regions is an insulator.

    Args:
        kind: "planar" for coordinates (x, y), or "axisymmetric" for coordinates (r, z).
        unit: The unit of every length that is given to the model or to its solution: "m", "cm",
            "mm", "um", "inch" or "mil". Results are always in SI units.
        depth: The length of a planar model out of the plane, in the model's unit. The default is
            one metre, which gives results per metre.
        max_elements: The largest number of elements. Solving a model that needs more is an error.

    Raises:
        InputError: The kind or the unit is unknown, a number is not finite, or an axisymmetric
            model is given a depth.
        GeometryError: The depth or `max_elements` is not above zero.
    """

    def __init__(
        self,
        kind: Kind,
        unit: str = "m",
        *,
        depth: float | None = None,
        max_elements: int = MAX_ELEMENTS,
    ) -> None:
        super().__init__(kind, unit, depth, max_elements)

    def add(
        self,
        name: str,
        shape: Shape,
        material: str | Material | None = None,
        *,
        mesh_size: float | None = None,
    ) -> None:
        """Add a conducting region, which covers earlier regions where it overlaps them.

        Args:
            name: The name by which the solution's methods refer to the region.
            shape: The cross-section, in the model's unit.
            material: A `Material`, the name of a built-in material, or the name of a material file.
                It is required, and must have a conductivity.
            mesh_size: An upper bound on the size of the region's elements, in the model's unit.

        Raises:
            InputError: The name is taken, the shape is not a `Shape`, the material is missing,
                unknown or insulating, or its conductivity differs from that of another region by a
                factor of over 1e9.
            GeometryError: The mesh size is not above zero.
        """
        region = self._region(name, shape, material, mesh_size)
        if not region.material.conductivity:
            raise InputError(
                f"region {name!r} is of {region.material.name}, which has no conductivity; "
                "to make a hole, cut it from the shape"
            )
        for other in self._regions:
            ratio = other.material.conductivity / region.material.conductivity
            if not 1 / _MAX_CONDUCTIVITY_RATIO <= ratio <= _MAX_CONDUCTIVITY_RATIO:
                raise InputError(
                    f"{name!r} and {other.name!r} differ in conductivity by over "
                    f"{_MAX_CONDUCTIVITY_RATIO:.0e}; "
                    "make the better conductor an electrode, or the worse a hole"
                )
        self._append(region)

    def add_electrode(self, name: str, path: Iterable[Step] | Shape, voltage: float) -> None:
        """Prescribe the voltage on a part of the outer edge of the conducting regions.

        Args:
            name: The name by which the solution's methods refer to the electrode.
            path: A path or a shape, in the model's unit. The electrode is the part of the outer
                edge that runs along the path or along the shape's outline.
            voltage: The potential of the electrode, in V.

        Raises:
            InputError: The name is taken, the voltage is not a finite real number, or the path is
                malformed or has fewer than two different points.
            GeometryError: An arc or a spline of the path is impossible.
        """
        if any(boundary.name == name for boundary in self._boundaries):
            raise InputError(f"there is already an electrode {name!r}")
        label = f"electrode {name!r}"
        potential = real(voltage, f"the voltage of {label}")
        self._boundaries.append(Boundary("fixed", path_curves(path, label), potential, name=name))
