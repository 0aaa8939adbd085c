"""Check the installed emdesign against known values. CI runs this on the lowest dependencies.

The electromagnet's values are from an independent solver, with quadratic triangles on a fine mesh.
"""

import math
import sys
from pathlib import Path

import ezdxf

import emdesign as em

SHAPED_POLE = {"p1": 9.9, "p2": 9.9, "p3": 10, "p4": 8.6}
ELECTROMAGNET = [
    ({}, {"mean_field": 0.019774, "field_error": 0.0156, "max_field_error": 0.0574}),
    (SHAPED_POLE, {"mean_field": 0.020006, "field_error": 0.00182, "max_field_error": 0.0052}),
    ({"ampere_turns": 24000}, {"mean_field": 1.1934}),
]


def require(holds: object, failure: str) -> None:
    """Exit with a message unless a condition holds."""
    if not holds:
        sys.exit(failure)


def check_electromagnet() -> None:
    """Check the electromagnet's outputs against their reference values."""
    for design, expected in ELECTROMAGNET:
        outputs = em.evaluate("electromagnet", design)
        for name, value in expected.items():
            # The errors of the field are small differences, and so are known less closely.
            allowed = 0.005 * value if name == "mean_field" else max(0.05 * value, 2e-4)
            failure = f"{name} of the electromagnet {design} is {outputs[name]}, not {value}"
            require(abs(outputs[name] - value) <= allowed, failure)


def check_escaped_layer_name() -> None:
    """Check that ezdxf decodes an escaped character in a layer's name."""
    drawing = ezdxf.new("R2000", units=ezdxf.units.MM)
    corners = [(0, 0), (4, 0), (4, 3), (0, 3)]
    drawing.modelspace().add_lwpolyline(corners, close=True, dxfattribs={"layer": "coil OMEGA"})
    drawing.saveas(file := Path("omega.dxf"))
    file.write_bytes(file.read_bytes().replace(b"OMEGA", rb"\U+03a9"))
    section = em.read_dxf(file)
    require(list(section) == ["coil Ω"], f"the layer coil \\U+03a9 was read as {list(section)}")
    area = section.area("coil Ω")
    require(math.isclose(area, 12), f"its area is {area}, not 12")


def check_run() -> None:
    """Check that a short study runs, improves on its start and is verified."""
    run = em.run("electromagnet", "run", budget=40)
    start, best = (design.verified["field_error"] for design in (run.start, run.best))
    require(abs(start - 0.0156) < 0.05 * 0.0156, f"the start's verified field_error is {start}")
    require(best < start, f"the search ended at {best}, and began at {start}")
    require("field_error" in Path("run/report.html").read_text("utf-8"), "the report is empty")
    for suffix in ("csv", "vtu", "msh", "dxf", "fem"):
        em.export(run, f"run/best.{suffix}")
    for name in ("field_best.png", "convergence.png", "best.vtu", "best.fem"):
        require(Path("run", name).stat().st_size, f"{name} is empty")


if __name__ == "__main__":
    check_electromagnet()
    check_run()
    check_escaped_layer_name()
    print("The electromagnet, a run and a drawing are right.")
