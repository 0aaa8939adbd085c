"""The accuracy and the cost of gradients, at random designs of every device.

Run it as `make benchmark-gradients`. docs/measurements.md gives the method and the results.
"""

import argparse
import time
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

import emdesign as em
from benchmarks.isolation import in_new_process, use_one_core
from benchmarks.tables import heading, row
from emdesign.optimizers.space import Array
from emdesign.runs.devices.device import load_device
from emdesign.runs.evaluation.evaluator import BaseDesign, Evaluator

DEVICES = (
    *("electromagnet", "clutch", "shunt", "magnetizer", "hydro-generator", "microchannel"),
    *("team22", "team25", "team35"),
)
# This many designs of each device are also differentiated on a finer mesh, which is slow.
_FINE_MESH_DESIGNS = 3
# The step of the central differences, as a fraction of each range. This heuristic balances the
# truncation error against the solver's noise.
_STEP = 3e-4
# Random designs lie within this fraction of each range from the default design.
_MAX_OFFSET = 0.25

Design = dict[str, float]


class Sample(NamedTuple):
    error: float
    finer_error: float
    steps_per_solve: float
    solves_per_gradient: float


def _designs(device: str, ranges: dict[str, tuple[float, float]]) -> Iterator[Design]:
    random, defaults = np.random.default_rng(0), load_device(device).defaults
    while True:
        design = {}
        for name, (low, high) in ranges.items():
            reach, middle = _MAX_OFFSET * (high - low), defaults[name]
            design[name] = random.uniform(max(low, middle - reach), min(high, middle + reach))
        try:
            em.evaluate(device, design)
        except em.RejectedDesign:
            continue
        yield design


def _central(device: str, design: Design, spans: Array, refine: int) -> Array:
    """Return central differences, with a row for each variable and a column for each output."""
    evaluator = Evaluator(load_device(device), {})
    base = BaseDesign(design, evaluator.evaluate(design, refine=refine).outputs)
    slopes = []
    for (name, value), step in zip(design.items(), _STEP * spans, strict=True):
        ends = [
            evaluator.evaluate(design | {name: value + s}, refine=refine, base=base)
            for s in (step, -step)
        ]
        above, below = (np.array(list(end.outputs.values())) for end in ends)
        slopes.append((above - below) / (2 * step))
    return np.array(slopes)


def _step_seconds(device: str, design: Design) -> float:
    """Return the median time to evaluate one finite-difference step from a solved design."""
    evaluator = Evaluator(load_device(device), {})
    base = BaseDesign(design, evaluator.evaluate(design).outputs)
    steps = (design | {name: value * (1 + 1e-5)} for name, value in design.items())
    return float(np.median([evaluator.evaluate(step, base=base).work.seconds for step in steps]))


def _sample(device: str, design: Design, spans: Array, finer: bool) -> Sample:
    began = time.perf_counter()
    em.evaluate(device, {name: value * (1 + 1e-9) for name, value in design.items()})
    solved = time.perf_counter()
    gradient = em.gradient(device, design, by=design)
    cold, total = solved - began, time.perf_counter() - solved
    step = _step_seconds(device, design)
    ours = np.transpose([list(slopes.values()) for slopes in gradient.values()]) * spans[:, None]
    errors = [np.nan, np.nan]
    for refine in range(1 + finer):
        exact = _central(device, design, spans, refine) * spans[:, None]
        errors[refine] = max(np.linalg.norm(ours - exact, axis=0) / np.linalg.norm(exact, axis=0))
    return Sample(*errors, cold / step, total / cold)


def measure(device: str, count: int) -> None:
    variables = em.Study.load(device)._definition.variables
    ranges = {name: (variable.min, variable.max) for name, variable in variables.items()}
    spans = np.ptp(list(ranges.values()), axis=1)
    designs = enumerate(islice(_designs(device, ranges), count))
    samples = [_sample(device, design, spans, k < _FINE_MESH_DESIGNS) for k, design in designs]
    median, worst = Sample(*np.nanmedian(samples, axis=0)), Sample(*np.max(samples, axis=0))
    errors = median.error, worst.error, median.finer_error
    costs = f"{median.steps_per_solve:.1f}", f"{median.solves_per_gradient:.1f}"
    row(f"`{device}`", len(ranges), *(f"{100 * error:.2f} %" for error in errors), *costs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", nargs="*", help="by default all")
    parser.add_argument("--designs", type=int, default=11)
    arguments = parser.parse_args()
    use_one_core()
    errors = "Error, median", "Worst", "Beside a finer mesh, median"
    heading("Device", "Variables", *errors, "Steps for one cold solve", "Gradient, in cold solves")
    for device in arguments.devices or DEVICES:
        in_new_process(measure, device, arguments.designs)


if __name__ == "__main__":
    main()
