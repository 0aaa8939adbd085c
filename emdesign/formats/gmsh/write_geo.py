"""Writing a design's regions as a .geo file for gmsh's built-in kernel, in the model's unit."""

from collections.abc import Iterable
from pathlib import Path

from emdesign.fields.snapshot import Snapshot
from emdesign.formats.gmsh.faces import faces_of
from emdesign.geometry.curves import Arc, Line


def write_geo(snapshot: Snapshot, path: Path) -> None:
    """Write connected plane surfaces, with a named physical surface for each region."""
    edges, regions = faces_of(snapshot, forbidden='"')
    points: dict[complex, int] = {}

    def point_tags(*places: complex) -> str:
        return _listed(points.setdefault(place, len(points) + 1) for place in places)

    curves = []
    for tag, (start, end, curve) in enumerate(edges, start=1):
        if isinstance(curve, Line):
            curves.append(f"Line({tag}) = {point_tags(start, end)};")
        elif isinstance(curve, Arc):
            curves.append(f"Circle({tag}) = {point_tags(start, curve.center, end)};")
        else:
            counted = zip(curve.knots, curve.multiplicities, strict=True)
            knots = _listed(knot for knot, count in counted for _ in range(count))
            curves.append(
                f"Nurbs({tag}) = {point_tags(*curve.control_points)} Knots {knots} Order 3;"
            )

    surfaces = []
    loop_count = surface_count = 0
    for number, (name, faces) in enumerate(regions.items(), start=1):
        surfaces.append("")
        for face in faces:
            for loop in face:
                loop_count += 1
                surfaces.append(f"Curve Loop({loop_count}) = {_listed(loop)};")
            surface_count += 1
            loops = range(loop_count - len(face) + 1, loop_count + 1)
            surfaces.append(f"Plane Surface({surface_count}) = {_listed(loops)};")
        members = range(surface_count - len(faces) + 1, surface_count + 1)
        surfaces.append(f'Physical Surface("{name}", {number}) = {_listed(members)};')

    lines = [
        f"// Written by emdesign. Lengths are in {snapshot.unit}.",
        *(f"Point({tag}) = {_listed((p.real, p.imag, 0))};" for p, tag in points.items()),
        "",
        *curves,
        *surfaces,
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _listed(numbers: Iterable[float]) -> str:
    return "{" + ", ".join(map(str, numbers)) + "}"
