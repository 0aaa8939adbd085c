"""The forces and torques on bodies in a magnetic field."""

import numpy as np

from emdesign.errors import InputError
from emdesign.fields.magnetic.base import MagneticBase
from emdesign.fields.magnetic.virtual_work import lorentz_density
from emdesign.fields.magnetic.warnings import queries
from emdesign.fields.vector import Vector
from emdesign.geometry.curves import cross
from emdesign.geometry.paths import Point, as_point


class ForceResults(MagneticBase):
    """The methods of a magnetic solution that give forces and torques."""

    def force(self, region: str, *regions: str) -> Vector:
        """Return the force on a rigid body, by virtual work.

        Where the body touches other magnetic material, the result is the limit of a vanishing air
        gap, and the solution warns of that.

        Args:
            region: The name of a region, group or circuit in the body.
            *regions: The names of the body's other parts.

        Returns:
            The force in N, as a vector of two numbers. In an axisymmetric model, its radial
            component is zero. In a time-harmonic model it is the mean over time.

        Raises:
            InputError: A name is unknown.
        """
        body = self._body((region, *regions))
        self._check(queries.distant_force, body)
        self._record("force", body)
        total = complex(self._forces(body).forces.sum())
        return Vector(0.0 if self._layout.axisymmetric else total.real, total.imag)

    def torque(self, region: str, *regions: str, about: Point = (0, 0)) -> float:
        """Return the anticlockwise torque on a rigid body, by virtual work.

        Args:
            region: The name of a region, group or circuit in the body. In a FEMM model, "air gap"
                stands for the rotor within the air-gap boundary.
            *regions: The names of the body's other parts.
            about: The point on the axis of the torque, in the model's unit.

        Returns:
            The torque in N·m. In a time-harmonic model it is the mean over time.

        Raises:
            InputError: A name is unknown, or the model is axisymmetric.
        """
        if self._layout.axisymmetric:
            raise InputError("an axisymmetric model has no torque")
        return self._torque(self._body((region, *regions)), as_point(about))

    def lorentz_force(self, region: str, *regions: str) -> Vector:
        """Return ∫ J × B dV, the force on the currents in a body and not on its magnetization.

        Args:
            region: The name of a region, group or circuit in the body.
            *regions: The names of the body's other parts.

        Returns:
            The force in N, as a vector of two numbers. In a time-harmonic model it is the mean
            over time.

        Raises:
            InputError: A name is unknown.
        """
        body = tuple(self._elements_of((region, *regions)))
        self._check(queries.lorentz_force, body)
        self._record("lorentz", body)
        in_body = np.isin(self._mesh.topology.regions, body)
        density = lorentz_density(self._layout, self._J * in_body, self._B)
        x, y = (self._mean_integral(component, slice(None)) for component in density)
        return Vector(0.0 if self._layout.axisymmetric else x, y)

    def _body(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """Return the regions of a body. FEMM's air gap alone stands for the rotor within it."""
        body = tuple(self._elements_of(names))
        if (rotor := self._layout.rotor) and all(self._regions[index].is_gap for index in body):
            vertex_nodes = self._mesh.topology.vertex_nodes
            body = tuple(
                index
                for index, span in self._elements_of(()).items()
                if not self._regions[index].is_air
                and abs(self._mesh.nodes[vertex_nodes[:, span.start]].mean()) < rotor.radius
            )
        self._check(queries.body, body)
        self._check(queries.narrow_gap, body)
        return body

    def _torque(self, body: tuple[int, ...], about: complex) -> float:
        self._record("torque", body, about)
        points, forces = self._forces(body)
        return float(cross(points - about * self._layout.metres, forces).sum())
