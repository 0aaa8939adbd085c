"""Reading a stored run."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from pydantic import ValidationError

from emdesign.errors import InputError
from emdesign.fields.snapshot import Snapshot
from emdesign.runs.records import Design, Evaluation
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition
from emdesign.runs.spec.tables import validation_message
from emdesign.runs.spec.units import unit_warnings
from emdesign.runs.storage.database import FILE_NAME
from emdesign.runs.storage.evaluations import Evaluations
from emdesign.runs.storage.store import Store, Verification, open_store

# The fraction by which an objective may change on the finer mesh without a warning. It is a
# heuristic choice, well above the usual discretization error.
_MAX_MESH_SENSITIVITY = 0.05


def read_study(store: Store, directory: Path) -> dict[str, Any]:
    """Check a store for damage, and return its `study` table, which is empty in a new store."""
    with _reporting_damage(directory):
        if damage := store.damage():
            raise ValueError(damage)
        if study := store.study():
            if missing := {"name", "device", "definition", "files"} - study.keys():
                raise ValueError(f"it has no {min(missing)}")
            Definition(**study["definition"])
        store.phases()
        return study


@contextmanager
def _reporting_damage(directory: Path) -> Iterator[None]:
    """Report damaged JSON and arrays, which SQLite does not notice, as an InputError."""
    try:
        yield
    except InputError:
        raise
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        cause = validation_message(error) if isinstance(error, ValidationError) else error
        raise InputError(f"{directory / FILE_NAME} is damaged: {cause}") from None


class Run:
    """A stored run, read from its folder. `emdesign.Run` extends it, and documents it."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory)
        with open_store(self.directory) as store, _reporting_damage(self.directory):
            if not (study := read_study(store, self.directory)):
                raise InputError(f"{self.directory} holds no study yet")
            self._definition = Definition(**study["definition"])
            self._objectives = objectives = Objectives(self._definition)
            self.evaluations: Sequence[Evaluation] = Evaluations(store.rows())
            self._verifications, self._twins = store.verifications(), store.verifications(twin=True)
            self._analyses = store.analyses()
            phases, first = store.phases(), store.first_success()
            reported = store.solutions() or objectives.best_evaluations(
                store.ranked_successes(len(self.evaluations), self._definition.accuracy)
            )
        self.name: str = study["name"]
        self.finished: bool = study.get("finished", False)
        self.notes: list[str] = study.get("notes", [])
        self.versions = phases[-1].versions if phases else {}
        self._device: dict[str, Any] = study["device"]
        self._files: list[dict[str, str]] = study["files"]
        self._budget = phases[-1].budget if phases else 0

        designs = [self._design(number) for number in reported]
        self.start = self._design(first) if first else None
        self.best = designs[0] if designs else None
        self.solutions = [design for design in designs if not objectives.violations(design.outputs)]
        self.warnings: list[str] = study.get("file_warnings", []) + study.get("warnings", [])
        self.warnings += [
            f"the search could not be replayed as stored, so after evaluation "
            f"{phase.after_evaluation} it went on from its best design"
            for phase in phases
            if phase.restarted
        ]
        if (start := self.start) is not None:
            names = [*self._device["defaults"], *start.parameters, *start.outputs]
            self.warnings += unit_warnings(self._definition.units, names)
        if self.best is not None and not self.solutions:
            broken = ", ".join(objectives.violations(self.best.outputs))
            self.warnings.append(f"no design met the constraints; the nearest breaks {broken}")

    def __repr__(self) -> str:
        return f"Run({str(self.directory)!r})"

    def _design(self, number: int) -> Design:
        evaluation = self.evaluations[number - 1]
        verified, warnings, errors = self._verifications.get(number, Verification(None, []))
        if verified is not None and errors is None:  # The mesh was not adapted, or there is none.
            errors = {n: abs(x - evaluation.outputs.get(n, 0)) for n, x in verified.items()}
        if verified is not None and verified.keys() == evaluation.outputs.keys():
            violations = self._objectives.violations
            warnings = warnings + [
                f"on the finer mesh {name} breaks its constraint by {100 * fraction:.2g} %"
                for name, fraction in violations(verified).items()
                if name not in violations(evaluation.outputs)
            ]
            aims = {name.casefold() for name in self._definition.objectives}
            warnings += [
                f"on the finer mesh {name} is {verified[name]:.4g}, not {coarse:.4g}; "
                "if that matters, ask for more accuracy in the study"
                for name, coarse in evaluation.outputs.items()
                if name.casefold() in aims
                and not math.isclose(verified[name], coarse, rel_tol=_MAX_MESH_SENSITIVITY)
            ]
        parameters = {**evaluation.parameters, **self._definition.settings}
        twin, doubts, _ = self._twins.get(number, Verification(None, []))
        warnings = warnings + [f"in the twin design, {warning}" for warning in doubts]
        warnings += (self._analyses.get(number) or {}).get("warnings", [])
        checked = verified, tuple(warnings), twin, self._analyses.get(number)
        return Design(number, parameters, evaluation.outputs, *checked, errors)

    def _snapshot(self, number: int, twin: bool = False) -> Snapshot | None:
        with open_store(self.directory) as store:
            field = store.field(number, twin)
        with _reporting_damage(self.directory):
            return None if field is None else Snapshot.from_bytes(field)
