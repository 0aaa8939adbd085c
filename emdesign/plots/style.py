"""What all figures share: colours, units and saving."""

import math
import os
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emdesign.errors import InputError

INK = "#1b1b24"
FAINT = "#8a8f99"
ACCENT = "#c2303f"
COPPER = "#b8642a"


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def tesla_unit(peak: float) -> tuple[str, float]:
    """The unit in which fields up to `peak` T read best, and its size in T."""
    thousands = min(3, max(0, math.ceil(-math.log10(peak / 0.2) / 3))) if peak > 0 else 0
    return ("T", "mT", "µT", "nT")[thousands], 1e-3**thousands


def chart(title: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set_title(plain(title), loc="left", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e6ea", linewidth=0.8)
    axes.set_axisbelow(True)
    return figure, axes


def save(figure: Figure, file: str | os.PathLike[str]) -> None:
    suffix = Path(file).suffix.lower()
    if suffix not in (".png", ".jpg", ".pdf", ".svg"):
        raise InputError(f"cannot save a figure as {file}: use .png, .jpg, .pdf or .svg")
    try:
        figure.savefig(file, dpi=170)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
