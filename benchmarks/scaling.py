"""Cold solves of the saturated electromagnet at three sizes, against NGSolve on the same mesh.

Run it as `make benchmark-scaling`, on Linux. docs/measurements.md has the results.
"""

import argparse
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import contenders
from benchmarks.isolation import in_new_process, use_one_core
from benchmarks.peers import problem

AMPERE_TURNS = 24_000
# These refinement levels give about 10,000, 100,000 and 1,000,000 unknowns.
REFINEMENTS = 1.15, 2.93, 4.65


class Timing(NamedTuple):
    bz: problem.Array
    seconds: float
    added_memory: float
    peak_memory: float


def make_mesh(refine: float) -> Any:
    import emdesign as em
    from emdesign.mesh.generate import generate_mesh
    from emdesign.model.resolve import build_layout

    model = em.Model("axisymmetric", domain=em.rectangle(0, 0, problem.BOX, problem.BOX))
    model.symmetry(z="natural")
    model.add("iron", em.polygon(problem.outline([10] * 4)), "low-carbon-steel")
    model.add_coil("coil", em.polygon(problem.COIL), current=AMPERE_TURNS / 2)
    return generate_mesh(build_layout(model), refine)[0]


def _megabytes(key: str) -> float:
    return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


def _timed(solve: Callable[[], problem.Array]) -> Timing:
    Path("/proc/self/clear_refs").write_text("5")  # This resets the process's peak memory.
    before, began = _megabytes("VmRSS"), time.perf_counter()
    bz = solve()
    seconds, peak = time.perf_counter() - began, _megabytes("VmHWM")
    return Timing(bz, seconds, peak - before, peak)


def ours(warm_up: Any, mesh: Any) -> Timing:
    # CHOLMOD, from the extra `large`, is imported here so that its import is not timed.
    import cvxopt.cholmod  # noqa: F401

    from emdesign.fem.dofs import DofMap
    from emdesign.fem.newton import newton_solve
    from emdesign.fem.operators import CurlOperators
    from emdesign.mesh.element import TO_VERTEX_NODES
    from emdesign.mesh.locate import locate
    from emdesign.physics.magnetostatics import Magnetostatics

    def solve(mesh: Any) -> problem.Array:
        operators = CurlOperators(mesh, DofMap(mesh))
        bz = operators.derivative(newton_solve(Magnetostatics(operators)).potential)[1]
        elements, barycentric = locate(mesh, problem.SAMPLE_RADII + 0j)
        return (TO_VERTEX_NODES @ bz[:, elements] * barycentric).sum(axis=0)

    solve(warm_up)
    return _timed(lambda: solve(mesh))


def theirs(warm_up: Any, mesh: Any) -> Timing:
    from benchmarks.peers.ngsolve_peers import imported_mesh, solve_cold

    def converted(mesh: Any) -> Any:
        topology, edges = mesh.topology, mesh.layout.edges
        corners = mesh.nodes[: topology.vertex_node_count]
        triangles = (topology.triangles[span, :3] for span in topology.region_elements.values())
        return imported_mesh(
            np.column_stack([corners.real, corners.imag]),
            dict(zip(("window", "iron", "coil"), triangles, strict=True)),
            topology.along(i for i, edge in enumerate(edges) if edge.condition == "fixed")[:, ::2],
        )

    curve, netgen_mesh = contenders.steel(), converted(mesh)
    solve_cold(converted(warm_up), curve, AMPERE_TURNS)
    return _timed(lambda: solve_cold(netgen_mesh, curve, AMPERE_TURNS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, default=3, help="how many of the three to run")
    sizes = parser.parse_args().sizes
    use_one_core()
    warm_up = make_mesh(0)
    print(
        "| Unknowns | emdesign, s | NGSolve, s | Ratio "
        "| Added MB | Peak MB | NGSolve, peak MB | Difference in B |"
    )
    print("|--:" * 8 + "|")
    for refine, rounds in zip(REFINEMENTS[:sizes], (15, 3, 1), strict=False):
        mesh = make_mesh(refine)
        runs = [
            [in_new_process(solver, warm_up, mesh) for solver in (ours, theirs)]
            for _ in range(rounds)
        ]
        mine, peer = (statistics.median(run[side].seconds for run in runs) for side in (0, 1))
        first, other = runs[0]
        print(
            f"| {mesh.topology.node_count:,} | {mine:.3g} | {peer:.3g} | {peer / mine:.1f} "
            f"| {first.added_memory:,.0f} | {first.peak_memory:,.0f} | {other.peak_memory:,.0f} "
            f"| {abs(first.bz / other.bz - 1).max():.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
