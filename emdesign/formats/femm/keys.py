"""The keys and columns of a .fem file, and the fields of a document to which they correspond."""

from typing import Any, NamedTuple

from emdesign.formats.femm.document import (
    BLOCK_KEYS,
    Block,
    BoundaryProperty,
    CircuitProperty,
    PointProperty,
)


def _pairs(text: str) -> dict[str, str]:
    return dict(pair.split(":") for pair in text.split())


UNITS = _pairs("inches:inch millimeters:mm centimeters:cm meters:m mils:mil microns:um")
CHOICES: dict[str, dict[str, Any]] = {
    "unit": UNITS,
    "axisymmetric": {"planar": False, "axisymmetric": True},
    "polar": {"cartesian": False, "polar": True},
}
HEADER = _pairs(
    """Frequency:frequency Precision:precision MinAngle:min_angle DoSmartMesh:smart_mesh
    Depth:depth LengthUnits:unit ProblemType:axisymmetric extZo:outer_z extRo:outer_radius
    extRi:inner_radius Coordinates:polar ACSolver:ac_solver Comment:comment"""
)


class Section(NamedTuple):
    """A list of properties, each of which stands between `<BeginTAG>` and `<EndTAG>`.

    Attributes:
        table: The field of the document that holds the properties.
        tag: The word that follows "Begin" and "End".
        kind: The record class of a property.
        keys: The record's field for each key in the file.
    """

    table: str
    tag: str
    kind: Any
    keys: dict[str, str]


SECTIONS = {
    "PointProps": Section(
        "points",
        "Point",
        PointProperty,
        _pairs(
            "PointName:name I_re:current_re I_im:current_im A_re:potential_re A_im:potential_im"
        ),
    ),
    "BdryProps": Section(
        "boundaries",
        "Bdry",
        BoundaryProperty,
        _pairs(
            """BdryName:name BdryType:kind A_0:a0 A_1:a1 A_2:a2 Phi:phase c0:c0_re c0i:c0_im
            c1:c1_re c1i:c1_im Mu_ssd:permeability Sigma_ssd:conductivity innerangle:inner_angle
            outerangle:outer_angle"""
        ),
    ),
    "BlockProps": Section("blocks", "Block", Block, BLOCK_KEYS),
    "CircuitProps": Section(
        "circuits",
        "Circuit",
        CircuitProperty,
        _pairs(
            "CircuitName:name TotalAmps_re:current_re TotalAmps_im:current_im CircuitType:in_series"
        ),
    ),
}


class Table(NamedTuple):
    """A table of numbers, in which the first `needed` columns are required."""

    table: str
    columns: tuple[str, ...]
    needed: int


TABLES = {
    "NumPoints": Table("nodes", ("x", "y", "property", "group"), 4),
    "NumSegments": Table("links", ("start", "end", "size", "boundary", "hidden", "group"), 6),
    "NumArcSegments": Table(
        "links", ("start", "end", "angle", "size", "boundary", "hidden", "group"), 7
    ),
    "NumHoles": Table("labels", ("x", "y", "group"), 3),
    "NumBlockLabels": Table(
        "labels", ("x", "y", "block", "size", "circuit", "direction", "group", "turns", "flags"), 8
    ),
}
NEEDED_IN_FORMAT_3 = {
    "NumPoints": 3,
    "NumSegments": 4,
    "NumArcSegments": 5,
    "NumHoles": 2,
    "NumBlockLabels": 6,
}
"""Labels in format 3 have no turns, and its oldest files have no groups or hidden edges."""
