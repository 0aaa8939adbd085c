"""A stored run, read back."""

from __future__ import annotations

import os
from pathlib import Path

from emdesign.errors import InputError
from emdesign.fields.snapshot import Snapshot
from emdesign.runs.objectives import Objectives
from emdesign.runs.records import Design, Evaluation
from emdesign.runs.store import open_store
from emdesign.runs.study import Definition


class Run:
    """What a run's folder holds now, finished or not. Opening it runs no device.

    Attributes:
        directory: The folder.
        name: The study's name.
        evaluations: Every evaluation, in order.
        start: The first design that could be evaluated.
        best: The best design, or the one that breaks the constraints least.
        solutions: The feasible optima, best first.
        warnings: What to keep in mind about the run as a whole.
        versions: Of emdesign and the libraries that last ran it.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory)
        with open_store(self.directory) as store:
            study, phases = store.study(), store.phases()
            reported, self._verifications = store.solutions(), store.verifications()
            self.evaluations: list[Evaluation] = list(store.evaluations())
        if not study:
            raise InputError(f"{self.directory} holds no study yet")
        self.name: str = study["name"]
        self.versions = phases[-1].versions if phases else {}
        self._device = study["device"]
        self._definition = Definition(**study["definition"])
        self._objectives = objectives = Objectives(self._definition)

        solved = [evaluation for evaluation in self.evaluations if evaluation.ok]
        if solved and not reported:
            reported = [min(solved, key=lambda e: objectives.outcome(e.outputs).rank).number]
        designs = [self._design(number) for number in reported]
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
        parameters = {**evaluation.parameters, **self._definition.settings}
        return Design(number, parameters, evaluation.outputs, verified, tuple(warnings))

    def _snapshot(self, number: int) -> Snapshot | None:
        with open_store(self.directory) as store:
            field = store.field(number)
        return None if field is None else Snapshot.from_bytes(field)
