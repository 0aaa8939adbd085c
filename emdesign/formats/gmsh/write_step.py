"""Writing a design's regions as plane faces in a STEP file (ISO 10303-21, protocol AP214).

The file is written directly, because gmsh's own STEP export drops the names of the faces.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from emdesign.fields.snapshot import Snapshot
from emdesign.formats.gmsh.faces import Edge, Loop, faces_of
from emdesign.geometry.curves import Arc, Line
from emdesign.model.parts import METRES


def write_step(snapshot: Snapshot, path: Path) -> None:
    """Write a named part for each region, in millimetres, which is the usual unit of STEP files."""
    edges, regions = faces_of(snapshot)
    data = _Data(edges, METRES[snapshot.unit] / METRES["mm"])
    for name, faces in regions.items():
        data.add_part(_string(name), faces)
    now = datetime.now(UTC).isoformat(timespec="seconds")
    lines = [
        "ISO-10303-21;",
        "HEADER;",
        "FILE_DESCRIPTION(('Plane cross-section'),'2;1');",
        f"FILE_NAME({_string(path.name)},'{now}',(''),(''),'emdesign','emdesign','');",
        "FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'));",
        "ENDSEC;",
        "DATA;",
        *data.records,
        "ENDSEC;",
        "END-ISO-10303-21;",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")


class _Data:
    """The records of the data section. A method that adds a record returns the reference to it."""

    def __init__(self, edges: list[Edge], scale: float) -> None:
        self.records: list[str] = []
        self._edges, self._scale = edges, scale
        self._vertex_records: dict[complex, str] = {}
        self._edge_records: dict[int, str] = {}
        add = self._add
        application = add(
            "APPLICATION_CONTEXT('core data for automotive mechanical design processes')"
        )
        add(
            "APPLICATION_PROTOCOL_DEFINITION("
            f"'international standard','automotive_design',2000,{application})"
        )
        self._product_context = add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
        self._definition_context = add(
            f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')"
        )
        length = add("(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.))")
        angle = add("(NAMED_UNIT(*) PLANE_ANGLE_UNIT() SI_UNIT($,.RADIAN.))")
        solid_angle = add("(NAMED_UNIT(*) SI_UNIT($,.STERADIAN.) SOLID_ANGLE_UNIT())")
        uncertainty = add(
            f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE(1.E-07),{length},"
            "'distance_accuracy_value','')"
        )
        self._geometry_context = add(
            "(GEOMETRIC_REPRESENTATION_CONTEXT(3) "
            f"GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({uncertainty})) "
            f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle},{solid_angle})) "
            "REPRESENTATION_CONTEXT('','3D'))"
        )
        self._z_axis, self._x_axis = add("DIRECTION('',(0.,0.,1.))"), self._direction(1)
        self._plane = add(f"PLANE('',{self._frame(0)})")

    def add_part(self, name: str, faces: list[list[Loop]]) -> None:
        """Add a product whose shape is these faces. The name is a STEP string."""
        add = self._add
        self._vertex_records, self._edge_records = {}, {}  # Parts share no topology.
        shells = [add(f"OPEN_SHELL({name},({self._face(name, face)}))") for face in faces]
        surfaces = add(f"SHELL_BASED_SURFACE_MODEL({name},{_list(shells)})")
        shape = add(
            f"MANIFOLD_SURFACE_SHAPE_REPRESENTATION({name},({self._frame(0)},{surfaces}),"
            f"{self._geometry_context})"
        )
        product = add(f"PRODUCT({name},{name},'',({self._product_context}))")
        add(f"PRODUCT_RELATED_PRODUCT_CATEGORY('part',$,({product}))")
        formation = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        definition = add(f"PRODUCT_DEFINITION('design','',{formation},{self._definition_context})")
        definition_shape = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        add(f"SHAPE_DEFINITION_REPRESENTATION({definition_shape},{shape})")

    def _add(self, record: str) -> str:
        reference = f"#{len(self.records) + 1}"
        self.records.append(f"{reference} = {record};")
        return reference

    def _face(self, name: str, loops: list[Loop]) -> str:
        bounds: list[str] = []
        for loop in loops:
            oriented = [
                self._add(f"ORIENTED_EDGE('',*,*,{self._edge(abs(number))},{_flag(number > 0)})")
                for number in loop
            ]
            edge_loop = self._add(f"EDGE_LOOP('',{_list(oriented)})")
            kind = "FACE_BOUND" if bounds else "FACE_OUTER_BOUND"
            bounds.append(self._add(f"{kind}('',{edge_loop},.T.)"))
        return self._add(f"ADVANCED_FACE({name},{_list(bounds)},{self._plane},.T.)")

    def _edge(self, number: int) -> str:
        if number not in self._edge_records:
            start, end, curve = self._edges[number - 1]
            if isinstance(curve, Line):
                vector = self._add(f"VECTOR('',{self._direction(end - start)},1.)")
                geometry = f"LINE('',{self._point(start)},{vector})"
            elif isinstance(curve, Arc):
                geometry = (
                    f"CIRCLE('',{self._frame(curve.center)},{_real(curve.radius * self._scale)})"
                )
            else:
                controls = _list(map(self._point, curve.control_points))
                geometry = (
                    f"B_SPLINE_CURVE_WITH_KNOTS('',3,{controls},"
                    f".UNSPECIFIED.,.F.,.F.,{_list(map(str, curve.multiplicities))},"
                    f"{_list(map(_real, curve.knots))},.UNSPECIFIED.)"
                )
            is_forward = not isinstance(curve, Arc) or curve.sweep > 0
            self._edge_records[number] = self._add(
                f"EDGE_CURVE('',{self._vertex(start)},{self._vertex(end)},"
                f"{self._add(geometry)},{_flag(is_forward)})"
            )
        return self._edge_records[number]

    def _vertex(self, point: complex) -> str:
        if point not in self._vertex_records:
            self._vertex_records[point] = self._add(f"VERTEX_POINT('',{self._point(point)})")
        return self._vertex_records[point]

    def _point(self, point: complex) -> str:
        return self._add(f"CARTESIAN_POINT('',{_triple(point * self._scale)})")

    def _direction(self, vector: complex) -> str:
        return self._add(f"DIRECTION('',{_triple(vector / abs(vector))})")

    def _frame(self, origin: complex) -> str:
        return self._add(
            f"AXIS2_PLACEMENT_3D('',{self._point(origin)},{self._z_axis},{self._x_axis})"
        )


def _list(items: Iterable[str]) -> str:
    return f"({','.join(items)})"


def _triple(point: complex) -> str:
    return _list((_real(point.real), _real(point.imag), "0."))


def _real(number: float) -> str:
    """Return a number with all its digits, and with the decimal point that the format requires."""
    mantissa, marker, exponent = repr(float(number)).upper().partition("E")
    return f"{mantissa if '.' in mantissa else mantissa + '.'}{marker}{exponent}"


def _flag(value: bool) -> str:
    return ".T." if value else ".F."


def _string(text: str) -> str:
    """Return a quoted string, with the format's escapes for the characters outside ASCII."""

    def escaped(character: str) -> str:
        if " " <= character <= "~":
            return 2 * character if character in "'\\" else character
        code = ord(character)
        return f"\\X2\\{code:04X}\\X0\\" if code <= 0xFFFF else f"\\X4\\{code:08X}\\X0\\"

    return f"'{''.join(map(escaped, text))}'"
