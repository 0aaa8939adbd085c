"""The wall time to a fixed target: emdesign against remeshed NGSolve under three optimizers.

Run it as `make benchmark-race`. docs/measurements.md gives the method and the results.
"""

import argparse
import math
import statistics
from collections.abc import Sequence
from itertools import product

from benchmarks.contenders import steel
from benchmarks.isolation import in_new_process, use_one_core
from benchmarks.peers.problem import Curve
from benchmarks.race import runners
from benchmarks.race.problems import PROBLEMS, REFERENCE, Mesh, Outputs, RaceProblem
from benchmarks.race.runners import RunResult
from benchmarks.tables import heading, log_progress, row

RIVALS = "COBYQA", "pycma", "pymoo"
# The scale factors that are tried for the peer's element sizes, coarsest first.
_SIZES = [round(2.5 * 0.85**k, 2) for k in range(14)]
_ORDERS, _TOLERANCES = (4, 3, 2), (1e-3, 1e-2)
# The accuracy of each solver is measured on this many designs of a run.
_ACCURACY_DESIGNS = 8
# No rival's run may take longer than this.
_MAX_SECONDS = 120.0


def error(problem: RaceProblem, outputs: Sequence[Outputs], exact: Sequence[Outputs]) -> float:
    """Return the rms error of the problem's accuracy measure over the designs."""
    pairs = zip(
        map(problem.accuracy_measure, outputs), map(problem.accuracy_measure, exact), strict=True
    )
    return math.sqrt(statistics.fmean((got - wanted) ** 2 for got, wanted in pairs))


def quickest_mesh(problem: RaceProblem, curve: Curve) -> Mesh:
    """Return the peer's fastest discretisation that is as accurate as emdesign along one run.

    A mesh that is accurate only by chance is accepted too.
    """
    _, path = in_new_process(runners.our_run, problem.device, 0)
    designs, ours = zip(
        *path[:: -max(len(path) // _ACCURACY_DESIGNS, 1)][:_ACCURACY_DESIGNS], strict=True
    )
    exact, _ = in_new_process(runners.peer_outputs, problem.device, curve, REFERENCE, designs)
    limit, seconds = error(problem, ours, exact), {}
    for order, tolerance in product(_ORDERS, _TOLERANCES):
        for mesh in (Mesh(size, order, tolerance) for size in _SIZES):
            outputs, taken = runners.peer_outputs(problem.device, curve, mesh, designs)
            if taken > min(seconds.values(), default=math.inf):
                break
            if error(problem, outputs, exact) <= limit:
                seconds[mesh] = taken
                break
    mesh = min(seconds, key=seconds.__getitem__)
    log_progress(
        f"{problem.device}: error {limit:.1e}, {mesh}, {1e3 * seconds[mesh]:.0f} ms a design"
    )
    return mesh


def race(problem: RaceProblem, seeds: range) -> None:
    """Time emdesign and each rival on one problem, and print the row of their medians.

    A rival's run is stopped once it is slower than the best rival's median, or once it can no
    longer change that rival's own median.
    """
    curve = steel()
    mesh = quickest_mesh(problem, curve)
    ours: list[RunResult] = []
    results: dict[str, list[RunResult]] = {"emdesign": ours}
    best, middle = _MAX_SECONDS, len(seeds) // 2
    for rival in RIVALS:
        runs = results[rival] = []
        for seed in seeds:
            # The runs alternate, so that other load on the machine slows both sides alike.
            if len(ours) < len(seeds):
                ours.append(in_new_process(runners.our_run, problem.device, seed)[0])
            times = sorted(run.seconds for run in runs)
            if sum(map(math.isinf, times)) > middle and len(ours) == len(seeds):
                break
            time_limit = min([best, *times[middle : middle + 1]])
            runs.append(
                in_new_process(
                    runners.rival_run, rival, problem.device, curve, mesh, seed, time_limit
                )
            )
            log_progress(
                f"{rival}, seed {seed}: {runs[-1].seconds:.1f} s, {runs[-1].evaluations} designs"
            )
        best = min(best, _median(runs).seconds)

    designs = [run.design for run in ours if run.design]
    exact, _ = in_new_process(runners.peer_outputs, problem.device, curve, REFERENCE, designs)
    log_progress(
        f"NGSolve confirms {sum(map(problem.meets_target, exact))} of {len(ours)} of our designs"
    )
    log_progress("ours: " + ", ".join(f"{run.seconds:.2f} s ({run.evaluations})" for run in ours))
    cells = [
        f"{run.seconds:.3g} s, {run.evaluations}" if run.design else f"over {best:.3g} s"
        for run in map(_median, results.values())
    ]
    row(problem.device, *cells, f"{best / _median(ours).seconds:.0f}")


def _median(runs: Sequence[RunResult]) -> RunResult:
    return sorted(runs)[len(runs) // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", nargs="*", help=f"any of {', '.join(PROBLEMS)}; by default all")
    parser.add_argument("--seeds", type=int, default=11)
    arguments = parser.parse_args()
    use_one_core()
    heading("Seconds and designs of the median run", "emdesign", *RIVALS, "Ratio")
    for device in arguments.devices or PROBLEMS:
        race(PROBLEMS[device], range(1, arguments.seeds + 1))


if __name__ == "__main__":
    main()
