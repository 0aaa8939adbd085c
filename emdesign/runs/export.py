"""Exporting a run's evaluations as a spreadsheet, and the field of a chosen design."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

from emdesign.errors import InputError, resolve_name
from emdesign.fields.snapshot import Snapshot
from emdesign.runs.devices.device import load_device
from emdesign.runs.devices.inputs import Inputs, is_input
from emdesign.runs.identity import same_source
from emdesign.runs.results import Run
from emdesign.runs.runner import verify


def refuse_to_overwrite_input(run: Run, path: Path) -> None:
    """Raise an InputError if a file is one that the run's device reads."""
    read_by_script = (run._device.get("state") or {}).get("files", ())
    if path.is_file() and (
        is_input(path, run._files)
        or any(Path(name).is_file() and path.samefile(name) for name in read_by_script)
    ):
        raise InputError(f"cannot export to {path}: it is an input of the run; name another file")


def write_csv(run: Run, path: Path) -> None:
    """Write a row for each evaluation: its number, status, variables, settings and outputs.

    If the run adapted its meshes, a last column has their accuracy.
    """
    definition = run._definition
    parameters = [*definition.variables, *definition.settings]
    outputs = list({name: None for evaluation in run.evaluations for name in evaluation.outputs})
    header = ["evaluation", "status"]
    for kind, names in (("parameter", parameters), ("output", outputs)):
        header += [f"{name} ({kind})" if name in header else name for name in names]

    is_adapted = any(e.accuracy and e.work.solves for e in run.evaluations)
    header += ["accuracy (mesh)" if "accuracy" in header else "accuracy"] * is_adapted

    def rows() -> Iterator[Sequence[object]]:
        yield header
        for e in run.evaluations:
            values = {**e.parameters, **definition.settings}
            cells = [*map(values.get, parameters), *map(e.outputs.get, outputs)]
            yield [e.number, e.status, *cells, *[e.accuracy] * is_adapted]

    # Excel reads UTF-8 only after a byte-order mark, and plain ASCII is safest without one.
    is_ascii = all(cell.isascii() for row in rows() for cell in row if isinstance(cell, str))
    try:
        with path.open("w", newline="", encoding="utf-8" if is_ascii else "utf-8-sig") as file:
            csv.writer(file).writerows(map(_as_text, row) for row in rows())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _as_text(cell: object) -> object:
    """Escape text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def chosen_field(run: Run, choice: str) -> Snapshot:
    """Return the field of "best", "start" or the evaluation with this number.

    The device is loaded and solved only for a number whose field is not stored.
    """
    if not choice.isdecimal():
        which = resolve_name(choice, ("best", "start"), "design")
        if (design := run.best if which == "best" else run.start) is None:
            raise InputError(f"no design in {run.directory} could be evaluated")
        if (snapshot := run._snapshot(design.number)) is not None:
            return snapshot
        if not run.evaluations[design.number - 1].work.solves:
            raise InputError(f"{run._device['name']} solves no model, so it has no field")
        raise InputError(
            f"the field of the {which} design is not stored; "
            f"to solve it, use --design {design.number}"
        )
    number = int(choice)
    if not 1 <= number <= len(run.evaluations):
        raise InputError(f"there is no evaluation {number}; the run has {len(run.evaluations)}")
    return run._snapshot(number) or _solved_again(run, number)


def _solved_again(run: Run, number: int) -> Snapshot:
    evaluation, stored = run.evaluations[number - 1], run._device
    if not evaluation.ok:
        raise InputError(f"evaluation {number} has no field, as it failed ({evaluation.status})")
    if not stored["reference"]:
        raise InputError(f"{stored['name']} was given as a Python function, and cannot be loaded")
    device = load_device(stored["reference"])
    if not same_source(stored["source"], device.source):
        raise InputError(f"{stored['reference']} has changed since the run")
    inputs = Inputs(device.home or Path(), 0.0)
    if changes := inputs.resume(run._files):
        raise InputError(f"{changes[0]} since the run, so evaluation {number} cannot be repeated")
    verification, field = verify(evaluation, run._definition, device)
    if field is None:
        raise InputError("; ".join([f"evaluation {number} has no field", *verification.warnings]))
    return Snapshot.from_bytes(field)
