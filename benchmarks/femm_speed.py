"""Compare the time to read and solve FEMM files in this checkout and in an earlier revision.

Run it on Linux with an idle core, as in `python -m benchmarks.femm_speed *.fem`. The earlier
revision solves on its default mesh. Each time is a median over new processes, in which a first
small file has loaded the libraries.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.isolation import use_one_core
from benchmarks.tables import heading, log_progress, row
from benchmarks.whole_runs import CHECKOUT, RELEASE, extract

_PROGRAM = """
import json, sys, time
import emdesign as em

path, options = json.loads(sys.argv[1])
model = em.Model("planar", unit="mm")
model.add("magnet", em.circle((0, 0), 1), "n42", magnetization=0)
em.solve(model).export("first.fem")
em.solve(em.read_femm("first.fem"), **options)
began = time.process_time()
unknowns = em.solve(em.read_femm(path), **options).unknowns
print(json.dumps([unknowns, time.process_time() - began]))
"""


def measure(tree: Path, path: Path, options: dict[str, float]) -> tuple[int, float]:
    """Return the unknowns and the seconds of a solve with the source code in this folder."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM, json.dumps([str(path.resolve()), options])],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(tree)},
            capture_output=True,
            text=True,
            check=True,
        )
    unknowns, seconds = json.loads(done.stdout)
    return unknowns, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--accuracy", type=float, default=0.01)
    parser.add_argument("--revision", default=RELEASE, help="the git revision to compare with")
    parser.add_argument("--repeats", type=int, default=3)
    given, speed_ups = parser.parse_args(), []
    use_one_core()
    heading("File", "Unknowns before", "Time before, s", "Unknowns", "Time, s", "Speed-up")
    with tempfile.TemporaryDirectory() as folder:
        extract(given.revision, Path(folder))
        cases = (Path(folder), {}), (CHECKOUT, {"accuracy": given.accuracy})
        for path in given.files:
            try:
                rounds = [
                    [measure(tree, path, options) for tree, options in cases]
                    for _ in range(given.repeats)
                ]
            except subprocess.CalledProcessError as error:
                log_progress(f"{path.name}: {error.stderr.splitlines()[-1]}")
                continue
            old, new = map(statistics.median_low, zip(*rounds, strict=True))
            speed_ups.append(old[1] / new[1])
            row(path.stem, *old, *new, speed_ups[-1])
    row("Geometric mean", "", "", "", "", statistics.geometric_mean(speed_ups))


if __name__ == "__main__":
    main()
