"""The modelling conventions in which another program's files may differ from emdesign's models."""

from typing import NamedTuple


class Conventions(NamedTuple):
    """Switches that a file reader sets on a layout. The defaults are emdesign's own conventions.

    Attributes:
        shorted_passive_conductors: A planar conductor in no circuit is joined at its ends, so it
            may carry a net current. Otherwise its eddy currents sum to zero.
        lossless_without_conductivity: A coil whose material has no conductivity has no resistance.
            Otherwise asking for its resistance is an error.
        unequal_periodic_sides: Periodic sides of different lengths are coupled in proportion to
            their lengths. Otherwise such sides are an error.
        complex_permeability: In a time-harmonic model, iron loss is represented by a complex
            permeability. Otherwise it is computed afterwards from loss coefficients.
        linkage_from_ac_current: Flux linkage weights the potential by the alternating current
            density. Otherwise the weight is the density that a direct current would have.
        reports_prescribed_current: The current of a circuit is reported as it was prescribed,
            without summing the currents of its branches.
    """

    shorted_passive_conductors: bool = False
    lossless_without_conductivity: bool = False
    unequal_periodic_sides: bool = False
    complex_permeability: bool = False
    linkage_from_ac_current: bool = False
    reports_prescribed_current: bool = False


OWN_CONVENTIONS = Conventions()


class SourceFile(NamedTuple):
    """The file from which a layout was imported.

    Attributes:
        document: The file's contents. Only the reader's own package knows their type.
        magnet_materials: The names of the file's permanent magnets, which a time-harmonic layout
            holds without their remanence.
    """

    document: object
    magnet_materials: frozenset[str]
