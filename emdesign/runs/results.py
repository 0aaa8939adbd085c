"""A stored run, read back."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

from pydantic import ValidationError

from emdesign.errors import InputError
from emdesign.fields.snapshot import Snapshot
from emdesign.runs.objectives import Objectives
from emdesign.runs.records import Design, Evaluation, finest
from emdesign.runs.store import FILE_NAME, Phase, Store, Verification, open_store
from emdesign.runs.study import Definition
from emdesign.runs.tables import one_line

_DOUBT = 0.05  # the share by which an objective may change on the finer mesh without a warning


class Contents(NamedTuple):
    """All of a store but its fields."""

    name: str
    device: dict[str, str]
    definition: Definition
    phases: list[Phase]
    evaluations: list[Evaluation]
    verifications: dict[int, Verification]
    solutions: list[int]
    notes: list[str]


def read_contents(store: Store, directory: Path) -> Contents | None:
    """Read and check a store. It is None if no study was begun."""
    with _reporting_damage(directory):
        if not (study := store.study()):
            return None
        # Before the evaluations, so that a run still going cannot name one that was not read.
        solutions, verifications = store.solutions(), store.verifications()
        evaluations = list(store.evaluations())
        if max([*solutions, *(e.number for e in evaluations)], default=0) != len(evaluations):
            raise ValueError("evaluations are missing")
        described = study["name"], study["device"], Definition(**study["definition"])
        return Contents(
            *described, store.phases(), evaluations, verifications, solutions, store.notes()
        )


@contextmanager
def _reporting_damage(directory: Path) -> Iterator[None]:
    """SQLite notices damage to its pages, but not to the JSON and arrays within them."""
    try:
        yield
    except (BadZipFile, EOFError, KeyError, ValueError) as error:
        cause = one_line(error) if isinstance(error, ValidationError) else error
        raise InputError(f"{directory / FILE_NAME} is damaged: {cause}") from None


class Run:
    """What a run's folder holds now, finished or not. Opening it runs no device.

    Attributes:
        directory: The folder.
        name: The study's name.
        evaluations: Every evaluation, in order.
        start: The first design that could be evaluated.
        best: The best design, or the one that breaks the constraints least.
        solutions: The optimum, the distinct designs or the Pareto set: all feasible, best first.
        warnings: What to keep in mind about the run as a whole.
        notes: What the optimizer chose, and why.
        versions: Of emdesign and the libraries that last ran it.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory)
        with open_store(self.directory) as store:
            contents = read_contents(store, self.directory)
        if contents is None:
            raise InputError(f"{self.directory} holds no study yet")
        phases, reported = contents.phases, contents.solutions
        self.name, self.evaluations = contents.name, contents.evaluations
        self.notes = contents.notes
        self.versions = phases[-1].versions if phases else {}
        self._device, self._definition = contents.device, contents.definition
        self._budget = phases[-1].budget if phases else 0
        self._verifications = contents.verifications
        self._objectives = objectives = Objectives(self._definition)

        solved = [evaluation for evaluation in self.evaluations if evaluation.ok]
        designs = [self._design(n) for n in reported or objectives.leaders(finest(solved))]
        self.start = self._design(solved[0].number) if solved else None
        self.best = designs[0] if designs else None
        self.solutions = [design for design in designs if not objectives.violations(design.outputs)]
        self.warnings = [
            f"the search could not be replayed as stored, so after evaluation "
            f"{phase.after_evaluation} it went on from its best design"
            for phase in phases
            if phase.restarted
        ]
        if self.best is not None and not self.solutions:
            broken = ", ".join(objectives.violations(self.best.outputs))
            self.warnings.append(f"no design met the constraints; the nearest breaks {broken}")

    def __repr__(self) -> str:
        return f"Run({str(self.directory)!r})"

    def _design(self, number: int) -> Design:
        evaluation = self.evaluations[number - 1]
        verified, warnings = self._verifications.get(number, (None, []))
        if verified is not None and verified.keys() == evaluation.outputs.keys():
            violations = self._objectives.violations
            warnings = warnings + [
                f"on the finer mesh {name} breaks its constraint by {100 * share:.2g} %"
                for name, share in violations(verified).items()
                if name not in violations(evaluation.outputs)
            ]
            aims = {name.casefold() for name in self._definition.objectives}
            warnings += [
                f"on the finer mesh {name} is {verified[name]:.4g}, not {seen:.4g}; "
                f"if that matters, solve with refine={evaluation.refine + 1}"
                for name, seen in evaluation.outputs.items()
                if name.casefold() in aims
                and not math.isclose(verified[name], seen, rel_tol=_DOUBT)
            ]
        parameters = {**evaluation.parameters, **self._definition.settings}
        return Design(number, parameters, evaluation.outputs, verified, tuple(warnings))

    def _snapshot(self, number: int) -> Snapshot | None:
        with open_store(self.directory) as store:
            field = store.field(number)
        with _reporting_damage(self.directory):
            return None if field is None else Snapshot.from_bytes(field)
