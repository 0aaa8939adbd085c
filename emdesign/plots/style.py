"""The style and the saving that all matplotlib figures share."""

import os
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emdesign.errors import InputError
from emdesign.plots.fonts import MultilingualFigure, fallback_fonts
from emdesign.plots.palette import GRID


def escape_math(text: str) -> str:
    """Escape dollar signs, so that matplotlib does not read a user's text as mathematics."""
    return text.replace("$", r"\$")


def chart(title: str) -> tuple[Figure, Axes]:
    """Return a new figure with one set of axes in the common style."""
    figure = MultilingualFigure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set_title(escape_math(title), loc="left", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=GRID, linewidth=0.8)
    axes.set_axisbelow(True)
    return figure, axes


def save(figure: Figure, file: str | os.PathLike[str]) -> None:
    """Save a figure in the format that the file's suffix names."""
    suffix = Path(file).suffix.lower()
    if suffix not in (".png", ".jpg", ".pdf", ".svg"):
        raise InputError(f"cannot save a figure as {file}: use .png, .jpg, .pdf or .svg")
    try:
        with fallback_fonts(figure):
            figure.savefig(file, dpi=170)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
