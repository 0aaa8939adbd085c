"""The colours, unit prefixes and saving that all figures share."""

import math
import os
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emdesign.errors import InputError
from emdesign.fields.snapshot import Snapshot
from emdesign.plots.fonts import MultilingualFigure, fallback_fonts

INK = "#1b1b24"
FAINT = "#8a8f99"
ACCENT = "#c2303f"
COPPER = "#b8642a"


def escape_math(text: str) -> str:
    """Escape dollar signs, so that matplotlib does not read a user's text as mathematics."""
    return text.replace("$", r"\$")


def field_scale(snapshot: Snapshot, peak: float) -> tuple[str, float]:
    """Return an axis label with a unit prefix that suits `peak`, and that unit's size in SI."""
    # The unit is 1000 ** -thousands. Tesla takes no prefix larger than one.
    lowest = 0 if snapshot.physics.derivative_unit == "T" else -2
    thousands = min(3, max(lowest, math.ceil(-math.log10(peak / 0.2) / 3))) if peak > 0 else 0
    unit = ("", "m", "µ", "n", "M", "k")[thousands] + snapshot.physics.derivative_unit
    kind = "peak " if np.iscomplexobj(snapshot.derivative) else ""
    return f"{kind}|{snapshot.physics.symbols[1]}| ({unit})", 1e-3**thousands


def chart(title: str) -> tuple[Figure, Axes]:
    """Return a new figure with one set of axes in the common style."""
    figure = MultilingualFigure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set_title(escape_math(title), loc="left", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e6ea", linewidth=0.8)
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
