"""Wall time to a near-optimal design: emdesign, and NGSolve with remeshing under three optimizers.

Run it as `make benchmark-race`. docs/measurements.md gives the method and the results.
"""

import argparse
import math
import statistics
from collections.abc import Sequence
from itertools import product

from benchmarks.contenders import steel
from benchmarks.isolation import alone, use_one_core
from benchmarks.peers.problem import Curve
from benchmarks.race import runners
from benchmarks.race.courses import COURSES, REFERENCE, Course, Mesh, Outputs
from benchmarks.race.runners import Finish
from benchmarks.tables import heading, row, say

RIVALS = "COBYQA", "pycma", "pymoo"
_SIZES = [round(2.5 * 0.85**k, 2) for k in range(14)]  # coarsest first
_ORDERS, _TOLERANCES = (4, 3, 2), (1e-3, 1e-2)
_GAUGED = 8  # designs
_LONGEST = 120.0  # seconds


def error(course: Course, outputs: Sequence[Outputs], exact: Sequence[Outputs]) -> float:
    pairs = zip(map(course.gauge, outputs), map(course.gauge, exact), strict=True)
    return math.sqrt(statistics.fmean((got - wanted) ** 2 for got, wanted in pairs))


def quickest_mesh(course: Course, curve: Curve) -> Mesh:
    """Of those that are as accurate as emdesign along one of its runs. A lucky mesh counts."""
    _, path = alone(runners.our_run, course.device, 0)
    designs, ours = zip(*path[:: -max(len(path) // _GAUGED, 1)][:_GAUGED], strict=True)
    exact, _ = alone(runners.peer_outputs, course.device, curve, REFERENCE, designs)
    limit, seconds = error(course, ours, exact), {}
    for order, tolerance in product(_ORDERS, _TOLERANCES):
        for mesh in (Mesh(size, order, tolerance) for size in _SIZES):
            outputs, taken = runners.peer_outputs(course.device, curve, mesh, designs)
            if taken > min(seconds.values(), default=math.inf):
                break
            if error(course, outputs, exact) <= limit:
                seconds[mesh] = taken
                break
    mesh = min(seconds, key=seconds.__getitem__)
    say(f"{course.device}: error {limit:.1e}, {mesh}, {1e3 * seconds[mesh]:.0f} ms a design")
    return mesh


def race(course: Course, seeds: range) -> None:
    """A rival's run is stopped once it is slower than the best median, or cannot change its own."""
    curve = steel()
    mesh = quickest_mesh(course, curve)
    ours: list[Finish] = []
    finishes: dict[str, list[Finish]] = {"emdesign": ours}
    best, middle = _LONGEST, len(seeds) // 2
    for rival in RIVALS:
        runs = finishes[rival] = []
        for seed in seeds:
            if len(ours) < len(seeds):  # in turns, so that a busy spell slows both sides
                ours.append(alone(runners.our_run, course.device, seed)[0])
            times = sorted(run.seconds for run in runs)
            if sum(map(math.isinf, times)) > middle and len(ours) == len(seeds):
                break
            patience = min([best, *times[middle : middle + 1]])
            runs.append(alone(runners.rival_run, rival, course.device, curve, mesh, seed, patience))
            say(f"{rival}, seed {seed}: {runs[-1].seconds:.1f} s, {runs[-1].evaluations} designs")
        best = min(best, _median(runs).seconds)

    designs = [run.design for run in ours if run.design]
    exact, _ = alone(runners.peer_outputs, course.device, curve, REFERENCE, designs)
    say(f"NGSolve confirms {sum(map(course.has_arrived, exact))} of {len(ours)} of our finishes")
    say("ours: " + ", ".join(f"{run.seconds:.2f} s ({run.evaluations})" for run in ours))
    cells = [
        f"{run.seconds:.3g} s, {run.evaluations}" if run.design else f"over {best:.3g} s"
        for run in map(_median, finishes.values())
    ]
    row(course.device, *cells, f"{best / _median(ours).seconds:.0f}")


def _median(runs: Sequence[Finish]) -> Finish:
    return sorted(runs)[len(runs) // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", nargs="*", help=f"of {', '.join(COURSES)}; by default all")
    parser.add_argument("--seeds", type=int, default=11)
    arguments = parser.parse_args()
    use_one_core()
    heading("Seconds and designs of the median run", "emdesign", *RIVALS, "Ratio")
    for device in arguments.devices or COURSES:
        race(COURSES[device], range(1, arguments.seeds + 1))


if __name__ == "__main__":
    main()
