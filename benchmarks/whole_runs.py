"""The time of the whole `emdesign run` of some studies, beside that of an earlier revision.

Run it on Linux with an idle core, as in `python -m benchmarks.whole_runs motor.toml relay.toml`.
Both revisions run with this Python and its libraries, in turn, on one core.
"""

import argparse
import compileall
import io
import json
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import emdesign as em
from benchmarks.isolation import use_one_core
from benchmarks.tables import heading, log_progress, row

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE = "32c11de"

# This is `python -m emdesign`, which also notes when the store receives the first phase and the
# last evaluation. Those two moments enclose the search in every revision.
_PROGRAM = """
import atexit, json, os, runpy, sqlite3, time
import emdesign

assert emdesign.__file__.startswith(os.environ["PYTHONPATH"]), emdesign.__file__
moments, connect = {}, sqlite3.connect

def note(statement):
    if statement.startswith("INSERT INTO phases"):
        moments.setdefault("began", time.time())
    elif statement.startswith("INSERT INTO evaluations"):
        moments["ended"] = time.time()

def traced(name, *arguments, **options):
    connection = connect(name, *arguments, **options)
    if "run.sqlite" in str(name):
        connection.set_trace_callback(note)
    return connection

def save(file=os.path.abspath("moments.json")):
    with open(file, "w") as opened:
        json.dump(moments, opened)

sqlite3.connect = traced
atexit.register(save)
runpy.run_module("emdesign", run_name="__main__")
"""


class Measurement(NamedTuple):
    """One run. Times are in seconds, and `processor` includes the workers."""

    total: float
    processor: float
    start_up: float
    search: float
    ending: float
    megabytes: float
    result: str


def measure(tree: Path, study: str, options: Sequence[str]) -> Measurement:
    """Run a study with the source code in this folder."""
    with tempfile.TemporaryDirectory() as name:
        folder, before, began = Path(name), _children_seconds(), time.time()
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM, "run", study, "--out", "out", *options],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(tree)},
            capture_output=True,
            text=True,
        )
        ended, processor = time.time(), _children_seconds() - before
        if done.returncode:
            sys.exit(f"{study} failed with the code in {tree}:\n{done.stderr}")
        search = json.loads((folder / "moments.json").read_text())
        return Measurement(
            ended - began,
            processor,
            search["began"] - began,
            search["ended"] - search["began"],
            ended - search["ended"],
            (folder / "out" / "run.sqlite").stat().st_size / 1e6,
            _result(em.Run(folder / "out")),
        )


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _result(run: em.Run) -> str:
    """Describe the best verified value of each objective, and any constraint that is broken."""
    verified = [design.verified for design in run.solutions if design.verified]
    if not verified:
        return "no verified design"
    objectives, parts = run._objectives, []
    for index, axis in enumerate(objectives.axes):
        least = min(objectives.outcome(outputs).objectives[index] for outputs in verified)
        parts.append(f"{axis.label} = {axis.sign * least:.6g}")
    broken = objectives.violations(verified[0])
    parts += [f"{name} is {100 * by:.2g} % past its limit" for name, by in broken.items()]
    return ", ".join(parts) + (f" ({len(verified)} designs)" if len(verified) > 1 else "")


def extract(revision: str, folder: Path) -> None:
    done = subprocess.run(["git", "archive", revision], cwd=CHECKOUT, capture_output=True)
    if done.returncode:
        sys.exit(f"cannot extract {revision}: {done.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")


def warm_up(tree: Path) -> None:
    """Fill the caches of bytecode, templates and fonts, as an installation and a first run do."""
    for package in ("emdesign", "geometries", "optimizers"):
        compileall.compile_dir(tree / package, quiet=1)
    measure(tree, "electromagnet", ["--budget", "1"])


def compare(trees: dict[str, Path], studies: list[str], options: list[str], repeats: int) -> None:
    """Print the run with the median time for each study and tree, and then the speed-ups."""
    times = "Total (s)", "Processor (s)", "Start-up (s)", "Search (s)", "After it (s)"
    heading("Study", "Code", *times, "Store (MB)", "Verified")
    speed_ups = {}
    for study in studies:
        target = str(Path(study).resolve()) if Path(study).is_file() else study
        rounds = [[measure(t, target, options) for t in trees.values()] for _ in range(repeats)]
        old, new = (statistics.median_low(runs) for runs in zip(*rounds, strict=True))
        for name, measurement in zip(trees, (old, new), strict=True):
            row(Path(study).stem, name, *measurement)
        speed_ups[study] = old.total / new.total, old.processor / new.processor
    heading("Study", "Speed-up", "In processor time")
    for study, ratios in speed_ups.items():
        row(Path(study).stem, *ratios)
    row("Geometric mean", *map(statistics.geometric_mean, zip(*speed_ups.values(), strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", help="study files, or names of shipped studies")
    parser.add_argument("--revision", default=RELEASE, help="the git revision to compare with")
    parser.add_argument("--repeats", type=int, default=1, help="the runs of each study and code")
    passed_on = "optimizer", "budget", "seed"
    for name in passed_on:
        parser.add_argument(f"--{name}", help="as for `emdesign run`")
    given = parser.parse_args()
    if given.repeats < 1:
        parser.error("--repeats must be at least 1")
    options = [f"--{name}={value}" for name in passed_on if (value := getattr(given, name))]
    use_one_core()
    with tempfile.TemporaryDirectory() as folder:
        extract(given.revision, Path(folder))
        trees = {given.revision: Path(folder), "this checkout": CHECKOUT}
        log_progress("warming up")
        for tree in trees.values():
            warm_up(tree)
        compare(trees, given.studies, options, given.repeats)


if __name__ == "__main__":
    main()
