"""Warnings about the shapes and materials that were read from files, which a solution reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from emdesign.geometry.section import DrawnOutline
from emdesign.materials.material import Material
from emdesign.model.parts import METRES, Region


class Note(NamedTuple):
    """A finding and its remedy. Notes with the same remedy are merged into one warning."""

    finding: str
    remedy: str


@dataclass(frozen=True, eq=False, kw_only=True)
class FileMaterial(Material):
    """A material from a file, with the warnings that its reader gave.

    Attributes:
        notes: The warnings that apply to every model.
        alternating_notes: The warnings that apply only to a time-harmonic model.
    """

    notes: tuple[str, ...] = ()
    alternating_notes: tuple[str, ...] = ()


def summarize(notes: Iterable[Note]) -> tuple[str, ...]:
    """Return one warning for each remedy, with its first finding and the number of findings."""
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
    """Return the warnings about shapes and materials from files, for a model in this unit."""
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
                    f'size; give the model unit="{outline.unit}", or read the file with '
                    f'to="{unit}" (DXF, .msh) or unit="{unit}" (STEP, IGES). If the file was '
                    f'really drawn in {unit}, read it with unit="{unit}"'
                )
                warnings[warning] = None
    return tuple(warnings)
