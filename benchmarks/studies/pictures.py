"""A study's pictures for the manual."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image, ImageOps

import emdesign as em
from emdesign.plots.drawing import drawing_figure
from emdesign.plots.field_map import field_figure
from emdesign.report.figures import figures_of
from emdesign.report.png.text import DPI
from emdesign.runs.devices.device import load_device
from emdesign.runs.evaluation.calls import call_device


def draw(run: em.Run, device: str, folder: Path) -> None:
    """Save the default design's drawing, the best design's field, and the front or convergence."""
    figures = dict(figures_of(run))
    shown = call_device(load_device(device), {})[1].shown
    assert shown is not None
    _save(
        drawing_figure(shown._layout, f"{device}: the default design"),
        folder / f"{device}-drawing.png",
    )
    _save(figures["field_best.png"](), folder / f"{device}-field.png")
    _save(figures.get("front.png", figures["convergence.png"])(), folder / f"{device}-result.png")
    thumbnail = field_figure(run._snapshot(run.best.number))
    _save(thumbnail, folder / f"{device}-small.png", dpi=60)


def draw_front(run: em.Run, folder: Path) -> None:
    _save(dict(figures_of(run))["front.png"](), folder / f"{run.name}-result.png")


def _save(figure: Figure | Image.Image, file: Path, dpi: int = 100) -> None:
    """Save a PNG with a palette of 256 colours, which cuts its size to about a third."""
    if isinstance(figure, Figure):
        figure.savefig(buffer := io.BytesIO(), dpi=dpi)
        image = Image.open(buffer).convert("RGB")
    else:
        image = ImageOps.scale(figure, dpi / DPI, Image.Resampling.LANCZOS)
    image.quantize(256).save(file, optimize=True)
