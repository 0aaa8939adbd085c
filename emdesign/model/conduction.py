"""The model of a steady current in the plane: conducting regions, and electrodes on their edges."""

from collections.abc import Iterable

from emdesign.checks import real
from emdesign.errors import InputError
from emdesign.geometry.paths import Step
from emdesign.geometry.shapes import Shape
from emdesign.materials.material import Material
from emdesign.model.base import MAX_ELEMENTS, BaseModel2D, Kind, path_curves
from emdesign.model.parts import Boundary

_MAX_CONDUCTIVITY_RATIO = 1e9  # past this, rounding hides the field in the better conductor


class ConductionModel(BaseModel2D):
    """A steady current that flows within the cross-section. Outside the regions all insulates.

    The arguments are those of `Model`.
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
        """Add a region of a material that conducts. Where it overlaps others, it covers them."""
        region = self._region(name, shape, material, mesh_size)
        if not region.material.conductivity:
            raise InputError(
                f"region {name!r} is of {region.material.name}, which has no conductivity; "
                "to make a hole, cut it from the shape"
            )
        for other in self._regions:
            if (
                not 1 / _MAX_CONDUCTIVITY_RATIO
                <= other.material.conductivity / region.material.conductivity
                <= _MAX_CONDUCTIVITY_RATIO
            ):
                raise InputError(
                    f"{name!r} and {other.name!r} differ in conductivity by over {_MAX_CONDUCTIVITY_RATIO:.0e}; "
                    "make the better conductor an electrode, or the worse a hole"
                )
        self._regions.append(region)

    def add_electrode(self, name: str, path: Iterable[Step] | Shape, voltage: float) -> None:
        """Hold at `voltage` the outer edge where it runs along a path or a shape's outline."""
        if any(boundary.name == name for boundary in self._boundaries):
            raise InputError(f"there is already an electrode {name!r}")
        label = f"electrode {name!r}"
        potential = real(voltage, f"the voltage of {label}")
        self._boundaries.append(Boundary("fixed", path_curves(path, label), potential, name=name))
