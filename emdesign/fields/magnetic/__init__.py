"""The results of a magnetic solve: fields, energies, forces, losses and circuit quantities."""

from emdesign.fields.magnetic.circuits import CircuitResults
from emdesign.fields.magnetic.losses import LossResults


class MagneticField(LossResults, CircuitResults):
    """A solved magnetic field with all of its results."""
