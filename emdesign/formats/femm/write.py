"""The writer of .fem files."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emdesign.errors import InputError
from emdesign.fields.snapshot import Snapshot
from emdesign.files.code_pages import WESTERN
from emdesign.formats.femm.document import FemmDocument
from emdesign.formats.femm.importer.conventions import export_notes
from emdesign.formats.femm.keys import CHOICES, HEADER, SECTIONS, TABLES
from emdesign.model.input_notes import summarize

_log = logging.getLogger("emdesign")


def write_femm(snapshot: Snapshot, path: Path) -> None:
    """Write a snapshot's model as a .fem file, and warn of circuits whose turns were scaled."""
    if isinstance(snapshot.femm_document, str):
        raise InputError(f"cannot write {path.name}: {snapshot.femm_document}")
    document = FemmDocument.from_json(snapshot.femm_document)
    write_document(document, path)
    for warning in summarize(export_notes(document)):
        _log.warning("%s: %s", path.name, warning)


def write_document(document: FemmDocument, path: Path, encoding: str = WESTERN) -> None:
    """Write a document in the given code page, or as UTF-8 if that cannot encode its names.

    FEMM displays names in the code page of the computer on which it runs.
    """
    text = "".join(f"{line}\r\n" for line in _lines(document))
    try:
        data = text.encode(encoding)
    except UnicodeEncodeError:
        data = text.encode(errors="replace")
    path.write_bytes(data)


def _lines(document: FemmDocument) -> Iterator[str]:
    yield "[Format] = 4.0"
    for key, field in HEADER.items():
        if document.problem.outer_radius or not key.startswith("ext"):
            yield f"[{key}] = {_text(document.problem, field)}"
    for name, section in SECTIONS.items():
        yield f"[{name}] = {len(properties := getattr(document, section.table))}"
        for each in properties:
            yield f"  <Begin{section.tag}>"
            yield from (
                f"    <{key}> = {_text(each, field)}" for key, field in section.keys.items()
            )
            if section.tag == "Block":
                yield f"    <BHPoints> = {len(each.B)}"
                yield from (f"      {b!r}\t{h!r}" for b, h in zip(each.B, each.H, strict=True))
            yield f"  <End{section.tag}>"
    contents: tuple[Any, ...] = (
        document.nodes,
        [link for link in document.links if not link.angle],
        [link for link in document.links if link.angle],
        [label for label in document.labels if not label.block],
        [label for label in document.labels if label.block],
    )
    for (name, table), rows in zip(TABLES.items(), contents, strict=True):
        yield f"[{name}] = {len(rows)}"
        for row in rows:
            columns = table.columns + ("formula",) * bool(getattr(row, "formula", ""))
            yield "\t".join(_text(row, column) for column in columns)


def _text(record: Any, field: str) -> str:
    value = getattr(record, field)
    if field in CHOICES:
        return next(word for word, meaning in CHOICES[field].items() if meaning == value)
    if isinstance(value, str):
        return '"' + " ".join(value.splitlines()) + '"'
    return repr(float(value)).removesuffix(".0")
