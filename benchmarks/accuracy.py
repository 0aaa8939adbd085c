"""Measure how often a requested accuracy is met, and how near the stated errors are to the true.

    python -m benchmarks.accuracy STUDY... [--designs 3] [--seed 0] [--refine 2]
    python -m benchmarks.accuracy MODEL.fem... [--refine 1]

A study gives a device and the bounds of its random designs. The true values come from the graded
mesh with `refine`, which has nothing in common with the coarse mesh from which a request starts. A
third of the change from the level before is taken as their own error. An output is left out where
that is over a third of the request, as it is for any output near zero.
"""

import argparse
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import emdesign as em
from benchmarks.tables import heading, log_progress, row
from emdesign.runs.devices.device import load_device

ACCURACIES = 1e-2, 1e-3
PROBES = 20


class Sample(NamedTuple):
    """The true error of one output, as a multiple of the request and of any stated error."""

    name: str
    of_request: float
    of_stated: float | None


class Result(NamedTuple):
    """The samples of one design at one accuracy, and the number of outputs that were left out."""

    accuracy: float
    samples: list[Sample]
    left_out: int
    seconds: float


def random_designs(name: str, count: int, seed: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield the study's device with random designs that it accepts."""
    study, random = em.Study.load(name), np.random.default_rng(seed)
    device = load_device(study.device, study._directory).function
    function = em.StudyFunction(study)
    low, high = np.transpose(function.bounds)
    while count:
        design = study._definition.settings | function.parameters(random.uniform(low, high))
        try:
            em.evaluate(device, design)
        except em.RejectedDesign:
            continue
        count -= 1
        yield device, design


def device_results(name: str, count: int, seed: int, refine: int) -> Iterator[Result]:
    for device, design in random_designs(name, count, seed):
        before, true = (em.evaluate(device, design, refine=k) for k in (refine - 1, refine))
        doubts = {n: abs(true[n] - before[n]) / 3 for n in true}
        for accuracy in ACCURACIES:
            known = [n for n in true if doubts[n] < accuracy * abs(true[n]) / 3]
            unjudged = dict.fromkeys(true.keys() - known, 1e300)
            began = time.process_time()
            outputs = em.evaluate(device, design, accuracy=accuracy, absolute_errors=unjudged)
            seconds = time.process_time() - began
            errors = {n: abs(outputs[n] - true[n]) for n in known}
            samples = [
                # The part of the difference that the reference may explain is not held against
                # the stated error.
                Sample(n, e / (accuracy * abs(true[n])), max(e - doubts[n], 0) / outputs.errors[n])
                for n, e in errors.items()
                if outputs.errors[n]  # The others do not depend on the mesh.
            ]
            yield Result(accuracy, samples, len(unjudged), seconds)


def file_results(path: str, seed: int, refine: int) -> Iterator[Result]:
    """Yield the errors of the energy, the loss, the linkages and B at random points in the parts.

    A linkage is measured against at least 0.3 of the largest, and B against the largest value
    within 2 % of the model's size.
    """
    true = em.solve(em.read_femm(path), refine=refine)
    layout, random = true._layout, np.random.default_rng(seed)
    parts = [r.name for r in layout.regions if not (r.is_air or r.kelvin)]
    inside = true.over(*parts)
    chosen = random.choice(len(inside.volumes), PROBES, p=inside.volumes / inside.volumes.sum())
    places = (inside.position.x + 1j * inside.position.y) / layout.metres
    points = places[chosen]
    nearby = [abs(inside.B)[abs(places - p) < 0.02 * layout.extent].max() for p in points]

    def values(field: em.Solution) -> dict[str, Any]:
        linkages = {f"linkage {c.name}": field.flux_linkage(c.name) for c in layout.circuits}
        B = np.transpose([*field.B(points.real, points.imag)])
        totals = {"energy": field.energy(), "loss": field.joule_loss() * bool(layout.frequency)}
        return totals | linkages | {f"B at {p:.3g}": b for p, b in zip(points, B, strict=True)}

    exact = values(true)
    scales = {name: float(np.linalg.norm(value)) for name, value in exact.items()}
    largest = max((x for name, x in scales.items() if name.startswith("linkage")), default=0)
    scales |= {name: max(x, 0.3 * largest) for name, x in scales.items() if "linkage" in name}
    scales |= {f"B at {p:.3g}": 10 * b for p, b in zip(points, nearby, strict=True)}
    for accuracy in ACCURACIES:
        began = time.process_time()
        field = em.solve(em.read_femm(path), accuracy=accuracy)
        seconds = time.process_time() - began
        samples = [
            Sample(
                name, float(np.linalg.norm(value - exact[name])) / (accuracy * scales[name]), None
            )
            for name, value in values(field).items()
            if scales[name]
        ]
        yield Result(accuracy, samples, 0, seconds)


def print_rows(name: str, results: list[Result]) -> None:
    for accuracy in ACCURACIES:
        chosen = [result for result in results if result.accuracy == accuracy]
        if samples := [sample for result in chosen for sample in result.samples]:
            worst = max(samples, key=lambda sample: sample.of_request)
            stated = [sample.of_stated for sample in samples if sample.of_stated is not None]
            row(
                name,
                accuracy,
                len(samples),
                sum(result.left_out for result in chosen),
                f"{np.mean([sample.of_request <= 1 for sample in samples]):.0%}",
                f"{worst.of_request:.2f} ({worst.name})",
                f"{np.mean(np.less_equal(stated, 2)):.0%}" if stated else "",
                float(np.median([result.seconds for result in chosen])),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--designs", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--refine", type=int, default=2)
    options = parser.parse_args()
    logging.getLogger("emdesign").setLevel(logging.ERROR)
    counts = "Case", "Accuracy", "Outputs", "Left out"
    heading(*counts, "Within the request", "Worst / request", "Within twice the stated", "Time, s")
    everything: list[Result] = []
    for case in options.cases:
        try:
            if case.lower().endswith(".fem"):
                results = list(file_results(case, options.seed, options.refine))
            else:
                results = list(device_results(case, options.designs, options.seed, options.refine))
        except em.EmdesignError as error:
            log_progress(f"{case}: {error}")
            continue
        print_rows(Path(case).stem, results)
        everything += results
    print_rows("All", everything)


if __name__ == "__main__":
    main()
