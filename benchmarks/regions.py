"""How the time from drawing to solution grows with the number of regions.

Run it as `make benchmark-regions`. Each row has ten times the regions of the one before, and its
ratio is that of their processor times, which would be ten if every step took linear time.
"""

import argparse
import math
import time

import emdesign as em
from benchmarks.isolation import use_one_core
from benchmarks.tables import heading, row

COUNTS = 20, 200, 2000
# Each kind of winding has a frequency in Hz. At 2 kHz the skin depth is about a wire's diameter.
KINDS = {"wires": 0.0, "wires, AC": 2e3, "coils": 0.0, "coils, AC": 2e3}


def solve_winding(kind: str, count: int) -> tuple[float, int]:
    """Draw and solve a square bundle of conductors beside iron. Return seconds and unknowns."""
    start = time.process_time()
    columns = math.isqrt(count)
    model = em.Model("planar", unit="mm", frequency=KINDS[kind])
    model.add(
        "core",
        em.rectangle(-2 - columns, -1, -2, 2 * columns),
        em.Material("core", permeability=1e3),
    )
    model.add_circuit("winding", voltage=1)
    for index in range(count):
        y, x = (2 * each for each in divmod(index, columns))
        sign = 1 if index < count / 2 else -1
        if kind.startswith("wires"):
            wire = em.circle((x, y), 0.7)
            model.add_conductor(f"turn {index}", wire, circuit="winding", reverse=sign < 0)
        else:
            coil = em.rectangle(x - 0.7, y - 0.7, x + 0.7, y + 0.7)
            model.add_coil(f"turn {index}", coil, turns=10 * sign, circuit="winding")
    solution = em.solve(model)
    solution.current("winding")
    solution.joule_loss()
    return time.process_time() - start, len(solution._potential)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=COUNTS)
    counts = parser.parse_args().counts
    use_one_core()
    solve_winding("wires, AC", 4)  # This loads the libraries.
    heading("Model", "Regions", "Unknowns", "Seconds", "Ratio")
    for kind in KINDS:
        before = None
        for count in counts:
            seconds, unknowns = solve_winding(kind, count)
            row(kind, count, unknowns, seconds, seconds / before if before else "")
            before = seconds


if __name__ == "__main__":
    main()
