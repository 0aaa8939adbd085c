"""Warnings about what was read from users' files, for a solution to pass on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from emdesign.geometry.section import DrawnOutline
from emdesign.materials.material import Material
from emdesign.model.parts import METRES, Region


class Note(NamedTuple):
    """One finding. Those with the same remedy are of one kind."""

    finding: str
    remedy: str


@dataclass(frozen=True, eq=False, kw_only=True)
class FileMaterial(Material):
    """A material from a file, with the warnings that its reader gave.

    Attributes:
        notes: Those that hold in every model.
        alternating_notes: Those that hold only in a model with a frequency.
    """

    notes: tuple[str, ...] = ()
    alternating_notes: tuple[str, ...] = ()


def summarize(notes: Iterable[Note]) -> tuple[str, ...]:
    """One warning of each kind: its first finding, the count of the others, and the remedy."""
    kinds: dict[str, list[str]] = {}
    for finding, remedy in dict.fromkeys(notes):
        kinds.setdefault(remedy, []).append(finding)
    return tuple(
        f"{first} (one of {len(others) + 1} such cases); {remedy}"
        if others
        else f"{first}; {remedy}"
        for remedy, (first, *others) in kinds.items()
    )


def input_notes(regions: Iterable[Region], unit: str, frequency: float = 0.0) -> tuple[str, ...]:
    """The warnings about the shapes and materials from files in a model of this unit."""
    warnings: dict[str, None] = {}
    for region in regions:
        if isinstance(material := region.material, FileMaterial):
            warnings.update(dict.fromkeys(material.notes))
            warnings.update(dict.fromkeys(material.alternating_notes if frequency else ()))
        for outline in region.shape._outlines():
            if isinstance(outline, DrawnOutline) and outline.unit != unit:
                warning = (
                    f"the shapes of {outline.file} are in {outline.unit} but the model is in "
                    f"{unit}, so they have {METRES[unit] / METRES[outline.unit]:g} times their "
                    f'size; read the file with to="{unit}", or with unit="{unit}" if it was '
                    "drawn in that"
                )
                warnings[warning] = None
    return tuple(warnings)
