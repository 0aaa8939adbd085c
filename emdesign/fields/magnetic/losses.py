"""The Joule loss and the iron loss in a magnetic field."""

import numpy as np

from emdesign.checks import positive
from emdesign.errors import InputError
from emdesign.fem.vectors import magnitude
from emdesign.fields.magnetic.forces import ForceResults
from emdesign.fields.magnetic.virtual_work import touching_regions
from emdesign.fields.magnetic.warnings import queries
from emdesign.fields.magnetic.warnings.proximity import resistance_warning
from emdesign.materials.composite import Composite


class LossResults(ForceResults):
    """The methods of a magnetic solution that give losses. A brake's loss needs its torque."""

    def joule_loss(self, *regions: str) -> float:
        """Return the resistive loss in coils and conductors, including that of eddy currents.

        Args:
            *regions: Names of regions, groups or circuits. The default is the whole model.

        Returns:
            The loss in W. In a time-harmonic model it is the mean over time.

        Raises:
            InputError: A name is unknown, or a region has a current but no conductivity.
        """
        loss, spans = 0.0, self._elements_of(regions)
        self._check(resistance_warning, tuple(spans))
        for index, span in spans.items():
            region = self._regions[index]
            if region.angular_speed and region.material.is_permeable:
                # In the thin skin of a brake's iron, the work done is far more accurate than J².
                if not (self._layout.frequency or touching_regions(self._mesh, [index])):
                    loss -= region.angular_speed * self._torque((index,), 0)
                    continue
                self._check(queries.spinning_skin, (index,))
            if self._layout.skin_depths[index]:
                self._record("loss", (index,))
            if isinstance(region.material, Composite):
                loss += self._magnetic_loss(index, span) if region.material.is_wire else 0
                if not region.material.conductivity:
                    continue
            if self._J[:, span].any():
                if not (conductivity := region.material.conductivity):
                    raise InputError(f"the loss in {region.name!r} needs a conductivity")
                conductivity *= region.winding.fill / region.winding.skin if region.winding else 1
                loss += self._mean_integral(abs(self._J[:, span]) ** 2, span) / conductivity
        return loss

    def iron_loss(self, *regions: str, frequency: float | None = None) -> float:
        """Return the iron loss from each material's `loss_coefficients`.

        The magnitude of B is taken as the peak of a sinusoid. In a time-harmonic FEMM model, the
        result is instead the loss by hysteresis lag and by eddy currents in the laminations.

        Args:
            *regions: Names of regions or groups. The default is every region whose material has
                loss coefficients.
            frequency: The frequency of the field in Hz. A static model requires it, and a
                time-harmonic model has its own as the default.

        Returns:
            The loss in W.

        Raises:
            InputError: A name is unknown, a material lacks loss coefficients or a density, or a
                static model is given no frequency.
        """
        if self._layout.conventions.complex_permeability and self._layout.frequency:
            if frequency is not None:
                self._check(queries.ignored_frequency, positive(frequency, "the frequency"))
            return sum(
                self._magnetic_loss(index, span)
                for index, span in self._elements_of(regions).items()
                if isinstance(iron := self._regions[index].material, Composite) and not iron.is_wire
            )
        if frequency is None and not self._layout.frequency:
            raise InputError("the iron loss of a static field needs a frequency")
        hertz = positive(frequency or self._layout.frequency, "the frequency")
        spans = self._elements_of(regions).items()
        lossy = {i: s for i, s in spans if regions or self._regions[i].material.loss_coefficients}
        if not lossy:
            raise InputError("no material in the model has loss_coefficients")
        if frequency is None or not self._layout.frequency:
            self._check(queries.iron_loss, tuple(lossy))
        if not regions:
            self._check(queries.skipped_iron)
        self._record("field", lossy)
        loss = 0.0
        for index, span in lossy.items():
            region, volumes = self._regions[index], self._operators.volumes[:, span]
            per_mass = region.material.iron_loss(magnitude(self._B[..., span]), hertz)
            loss += self.mass(region.name) * float(np.average(per_mass, weights=volumes))
        return loss

    def _magnetic_loss(self, index: int, span: slice) -> float:
        """Return the loss that a complex permeability represents, ω ∫ Im(H·B*) dV / 2."""
        self._record("field", (index,))
        B = self._B[..., span]
        H = self._laws[index].field_strength(B, self._operators.points(span))
        density = (H * B.conj()).imag.sum(axis=0)
        return self._problem.coupling.omega * self._mean_integral(density, span)
