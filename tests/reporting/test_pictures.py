"""The PNG figures of a run, and the drawing that they rest on."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import emdesign as em
from emdesign.fields.snapshot import take_snapshot
from emdesign.plots.palette import FIELD_COLOURS, blend
from emdesign.plots.view import View
from emdesign.report.charts import Chart, Marks, Scale
from emdesign.report.png import text
from emdesign.report.png.canvas import Canvas, Pen
from emdesign.report.png.chart_picture import chart_picture
from emdesign.report.png.field_picture import field_picture


def ink(canvas):
    return 1 - np.asarray(canvas.image.convert("L")) / 255


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 4, 2])
@pytest.mark.parametrize("width", [0.5, 2])
def test_a_line_covers_its_area(angle, width):
    canvas, pixels = Canvas(200, 200), width * text.POINT
    canvas.stroke([100.3 + 99.8j + np.array([-80, 80]) * np.exp(1j * angle)], Pen("black", width))
    # Pixels sample the line's profile, which can be off by an eighth of a pixel on a diagonal.
    assert ink(canvas).sum() == approx(160 * pixels + np.pi * pixels**2 / 4, abs=160 / 8)


def test_lines_are_clipped_to_their_box_and_broken_where_not_finite():
    canvas = Canvas(100, 100)
    lines = [np.array([-1e9, 40, np.nan, 60, 1e9]) + 50.5j, np.array([-5 - 5j, -5 + 500j])]
    canvas.stroke(lines, Pen("black", 0.5), (10, 10, 90, 90))
    rows, columns = np.nonzero(ink(canvas) > 0.6)
    assert set(rows) == {50}
    assert set(columns) == {*range(10, 40), *range(60, 90)}


def test_a_map_shows_the_field_of_a_wire_in_all_its_mirror_images():
    quarter = em.rectangle(0, 0, 40, 40)
    model = em.Model("planar", unit="mm", domain=quarter & em.circle((0, 0), 30))
    model.symmetry(x="natural", y="natural")
    model.add_coil("wire", quarter & em.circle((0, 0), 4), current=250)
    view = View((-20, -20, 20, 20), 0.05, np.empty(0))
    pixels = np.asarray(field_picture("", take_snapshot(em.solve(model)), [view])).astype(int)
    # The frame's sides are the longest dark rows and columns, and the colour bar lies beyond.
    is_dark = pixels.max(axis=2) < 60
    rows, columns = (np.flatnonzero(is_dark.sum(axis=k) > 870) for k in (1, 0))
    size, shades = rows[-1] - rows[0] - 1, np.linspace(0, 1, 500)
    for place in (2, -3j, -6, 6 + 8j, -6 - 8j, -9 + 12j):
        pixel = complex(columns[1], rows[1]) + (np.conj(place) + 20 + 20j) * size / 40
        colour = pixels[int(pixel.imag), int(pixel.real)]
        shade = shades[abs(blend(FIELD_COLOURS, shades) - colour).sum(axis=1).argmin()]
        assert shade * 0.05 == approx(0.2 * min(abs(place) / 16, 1 / abs(place)), abs=0.001)


def test_a_marker_lies_at_its_value():
    marks = [Marks("front", "", [0, 3, 10], [1, 10, 1000])]
    chart = Chart(Scale("x", -1, 11), Scale("y", 0.5, 2000, is_log=True), marks)
    pixels = np.asarray(chart_picture("", [chart])).astype(int)
    rows, columns = np.nonzero(pixels[..., 0] - pixels[..., 1] > 100)
    groups = np.digitize(columns, columns.min() + np.ptp(columns) * np.array([0.15, 0.6]))
    for along, fraction in ((columns, 0.3), (rows, 1 / 3)):
        first, second, third = np.bincount(groups, along) / np.bincount(groups)
        assert (second - first) / (third - first) == approx(fraction, abs=0.002)


@given(st.lists(st.floats(allow_nan=True), min_size=1, max_size=3), st.booleans())
def test_any_values_get_a_few_ticks_and_can_be_drawn(values, may_be_log):
    scale = Scale.over("y", values, log_above_ratio=10 if may_be_log else np.inf)
    assert len(scale.ticks()) <= 9
    assert all(scale.low <= value <= scale.high for value in scale.ticks())
    assert chart_picture("", [Chart(scale, scale, [Marks("curve", "", values, values)])]).width


def test_ticks_are_round():
    assert list(Scale("", -0.05, 0.33).ticks().values()) == ["0", "0.1", "0.2", "0.3"]
    assert list(Scale("", 0, 2, is_integer=True).ticks()) == [0, 1, 2]
    assert list(Scale("", 0.9, 60, is_log=True).ticks()) == [1, 2, 5, 10, 20, 50]


def test_text_in_fallback_fonts_has_the_same_size_and_baseline():
    words = "Torque $5 and $6 (µN·m)"
    plain, fallback = text.text_mask(words), text._mask_by_matplotlib(words, 10, False)
    assert fallback.getbbox()[1::2] == approx(plain.getbbox()[1::2], abs=2)
    assert fallback.width == approx(plain.width, rel=0.03)


def test_a_run_with_its_figures_loads_no_matplotlib(tmp_path):
    code = """
import sys
from emdesign.cli import main
assert main(["run", "electromagnet", "--budget", "2", "--out", "out"]) == 0
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "out/field_best.png").exists()
