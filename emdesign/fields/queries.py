"""The record of what was asked of a solution, which steers the refinement of its mesh."""

from typing import Literal, NamedTuple

from emdesign._types import Points

# This heuristic limit bounds the memory and the time that a loop over single points would take.
_MAX_POINT_QUERIES = 200

IntegralKind = Literal[
    "energy", "coenergy", "field", "loss", "linkage", "inductance", "force", "lorentz", "torque"
]


class IntegralQuery(NamedTuple):
    """A result that is an integral over regions.

    Attributes:
        kind: The result. A "field" is any other integral of the derivative.
        regions: The indices of the regions.
        about: The point on the axis of a torque, in the model's unit.
    """

    kind: IntegralKind
    regions: tuple[int, ...]
    about: complex = 0


class PointQuery(NamedTuple):
    """Values at points.

    Attributes:
        points: The points, in the model's unit.
        regions: The indices of the regions in which they lie, if the query named any.
        of_potential: Whether the values follow from the potential, and not from its derivative.
    """

    points: Points
    regions: list[int] | None
    of_potential: bool


class Queries:
    """Everything that was asked of one solution.

    Attributes:
        integrals: The integrals, in order and without repeats.
        points: The values at points.
        is_open: Whether the whole field was handed out, so that any result may follow from it.
    """

    def __init__(self, is_open: bool = False) -> None:
        self.integrals: dict[IntegralQuery, None] = {}
        self.points: list[PointQuery] = []
        self.is_open = is_open

    def add_points(self, query: PointQuery) -> None:
        """Record values at points. So many queries that they may cover the field count as open."""
        if len(self.points) < _MAX_POINT_QUERIES:
            self.points.append(query)
        else:
            self.is_open = True
