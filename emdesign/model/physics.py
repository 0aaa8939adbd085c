"""The kinds of physics that a model can have, as the mesh, the figures and the files see them.

The equations themselves are in `emdesign.physics`. Each solves for a potential. A differential
operator gives the potential's *derivative*, and the material turns that into its *response*.
"""

from typing import NamedTuple


class Physics(NamedTuple):
    """The names and the properties of the fields of one kind of physics.

    Attributes:
        name: The name under which stored runs record it.
        symbols: The letters of the potential, of its derivative and of the material's response.
        derivative_unit: The SI unit of the derivative.
        has_vector_potential: Whether the potential is the out-of-plane component of a vector, so
            that its derivative is a curl and its contours are flux lines. Otherwise it is a scalar
            whose derivative is a gradient.
    """

    name: str
    symbols: tuple[str, str, str]
    derivative_unit: str
    has_vector_potential: bool


MAGNETICS = Physics("magnetics", ("A", "B", "H"), "T", has_vector_potential=True)
CONDUCTION = Physics("conduction", ("V", "E", "J"), "V/m", has_vector_potential=False)

PHYSICS_BY_NAME = {physics.name: physics for physics in (MAGNETICS, CONDUCTION)}
