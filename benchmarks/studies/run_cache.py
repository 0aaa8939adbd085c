"""Timed runs of the shipped studies and their variants, cached in a folder."""

import json
import shutil
import statistics
import time
from pathlib import Path
from typing import Any, NamedTuple

import emdesign as em
from emdesign.runs.storage.store import open_store

# About this many designs of each run are also solved cold, to estimate the mean cold solve time.
_COLD_SOLVES = 30


class Speed(NamedTuple):
    """The measured seconds of a search, and its estimated seconds with only cold solves."""

    seconds: float
    cold_seconds: float


class RunCache:
    """A cache of timed runs, which makes each run the first time that it is requested."""

    def __init__(self, folder: Path, seeds: range) -> None:
        self._folder, self.seeds = folder, seeds

    def runs(
        self, study: str, label: str = "", *, many: bool = False, **optimizer: Any
    ) -> list[em.Run]:
        """Return a run for each seed, or for twice as many seeds plus one if `many` is set.

        A variant of a study has a `label`, and overrides keys of the study's optimizer table.
        """
        seeds = range(1, 2 * len(self.seeds) + 2) if many else self.seeds
        return [self.run(study, seed, label, **optimizer) for seed in seeds]

    def run(self, study: str, seed: int, label: str = "", **optimizer: Any) -> em.Run:
        folder = self._place(study, seed, label)
        if not (folder / "speed.json").exists():
            shutil.rmtree(folder, ignore_errors=True)  # A resumed run cannot be timed.
            speed = _timed(_variant(study, optimizer | {"seed": seed}), folder)
            (folder / "speed.json").write_text(json.dumps(speed._asdict()))
        return em.Run(folder)

    def _place(self, study: str, seed: int, label: str) -> Path:
        return self._folder / "-".join(filter(None, [study, label, str(seed)])).replace(" ", "-")


def speed_of(run: em.Run) -> Speed:
    return Speed(**json.loads((run.directory / "speed.json").read_text()))


def _variant(name: str, optimizer: dict[str, Any]) -> em.Study:
    study = em.Study.load(name)
    tables = study._definition.model_dump(exclude_defaults=True)
    if "name" in optimizer:
        tables["optimizer"].pop("options", None)
    tables["optimizer"] |= optimizer
    variant = em.Study(study.device, **tables)
    variant.name = name
    return variant


def _timed(study: em.Study, folder: Path) -> Speed:
    """Run and time a study.

    The search pauses while a sample of its designs is solved cold, so that both timings see the
    same load on the machine.
    """
    every = max(study._definition.budget // _COLD_SOLVES, 1)
    cold: list[float] = []
    paused, ended, count = 0.0, 0.0, 0

    def sample(*_: object) -> None:
        nonlocal paused, ended, count
        now, count = time.perf_counter(), count + 1
        ended = now - paused
        if count % every == 0:
            with open_store(folder) as store:
                evaluation = store.evaluation(count)
            if evaluation.ok and evaluation.work.solves:
                # The design is perturbed, so that no cache holds its geometry.
                design = {name: x * (1 + 1e-9) for name, x in evaluation.parameters.items()}
                before = time.perf_counter()
                em.evaluate(study.device, design, refine=evaluation.refine)
                cold.append(time.perf_counter() - before)
            paused += time.perf_counter() - now

    em.evaluate(study.device)  # This warm-up keeps imports out of the timing.
    run_study, began = em.run, time.perf_counter()
    run = run_study(study, folder, workers=0, figures=False, progress=sample)
    solved = [e.work.seconds for e in run.evaluations if e.work.solves]
    seconds = ended - began
    return Speed(seconds, seconds - sum(solved) + len(solved) * statistics.fmean(cold))
