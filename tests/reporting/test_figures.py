"""Flux lines and text in the figures, and in the report's maps."""

import io
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from PIL import Image
from pytest import approx

import emdesign as em
from emdesign.fields.snapshot import take_snapshot
from emdesign.plots import fonts
from emdesign.plots.field_map import field_figure
from emdesign.plots.view import View
from emdesign.report.maps import Frame, field_map


def lines_of_figure(snapshot, view=None):
    (lines,) = (
        field_figure(snapshot, view=view).axes[0].findobj(lambda a: a.get_gid() == "flux-lines")
    )
    return [line @ [1, 1j] for line in lines.get_segments()]


def lines_of_report(snapshot):
    """Return the SVG paths of the report's map with all their copies, in model coordinates."""
    frame = Frame(View.of([snapshot]), snapshot)
    drawn = field_map(snapshot, frame, 50)
    origin, unit = frame.to_svg(np.array([0, 1]))
    lines = []
    for path in drawn.flux.split("M")[1:]:
        x, y = np.array(re.findall(r"-?\d+", path), dtype=float).reshape(-1, 2).cumsum(axis=0).T
        for copy in drawn.copies:
            a, b, c, d, e, f = map(float, copy[len("matrix(") : -1].split())
            placed = a * x + c * y + e + 1j * (b * x + d * y + f)
            lines.append(((placed - origin) / (unit - origin)).conj())
    return lines


DRAWINGS = pytest.mark.parametrize("lines_of", [lines_of_figure, lines_of_report])


@DRAWINGS
@pytest.mark.parametrize(("antiperiodic", "angle"), [(True, None), (True, 37), (False, 110)])
def test_flux_lines_are_continuous_at_the_seams_of_a_sector(lines_of, antiperiodic, angle):
    pole = em.circle((0, 0), 40) & em.rectangle(0, 0, 50, 50)
    iron = em.Material("iron", permeability=50)
    model = em.Model("planar", unit="mm", domain=pole)
    model.periodic([(0, 0), (40, 0)], [(0, 0), (0, 40)], antiperiodic=antiperiodic)
    model.add("stator", pole - em.circle((0, 0), 22), iron)
    model.add_coil("slot", em.circle((30, 0), 3).rotate(25), current=300)
    model.add_coil("bar", em.circle((13, 0), 3).rotate(60), current=-700)
    if angle is not None:
        model.rotor(20, angle)
    lines = lines_of(take_snapshot(em.solve(model)))

    # B has no sources, so each line that ends must go on in another.
    ends = np.array([line[[0, -1]] for line in lines]).ravel()
    distances = abs(ends[:, None] - ends)
    np.fill_diagonal(distances, np.inf)
    assert (abs(ends.imag) < 0.05).sum() >= 4
    on_rotor_circle = abs(abs(ends) - 20) < 0.3  # Two meshes meet here.
    assert distances.min(axis=1)[~on_rotor_circle].max() < 0.06
    assert distances.min(axis=1).max() < 0.5


@pytest.fixture(scope="module")
def heated_billet():
    model = em.Model("axisymmetric", unit="mm", frequency=10e3)
    model.symmetry(z="natural")
    model.add("billet", em.rectangle(0, 0, 20, 20), "low-carbon-steel")
    model.add_coil("coil", em.rectangle(28, 0, 36, 25), turns=2, current=1000)
    return take_snapshot(em.solve(model))


@DRAWINGS
def test_there_are_no_specks_behind_a_saturated_skin(lines_of, heated_billet):
    lines = lines_of(heated_billet)
    inside = [line for line in lines if max(abs(line.real).max(), abs(line.imag).max()) < 20]
    assert [line for line in inside if abs(line - line[0]).max() < 2] == []
    assert any(19 < point.real < 20 and abs(point.imag) < 10 for point in np.concatenate(lines))


def test_loops_round_a_thin_wire_are_kept_in_an_alternating_field():
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 30), frequency=50)
    model.add_coil("wire", em.circle((0, 0), 0.05), current=1)
    snapshot = take_snapshot(em.solve(model))
    lines = lines_of_figure(snapshot, View.of([snapshot], (-30, -30, 30, 30)))
    radii = np.sort([abs(line).mean() for line in lines])
    # A falls with the logarithm of the radius, by 1/2 + ln(30 / 0.05) in 14 steps.
    step = (0.5 + np.log(600)) / 14
    assert radii[-13:] == approx(30 * np.exp(-step * (np.arange(13)[::-1] + 0.5)), rel=0.03)


def test_a_constant_potential_has_no_lines(heated_billet):
    potential = np.full(len(heated_billet.potential), 0.1)
    constant = replace(heated_billet, axisymmetric=False, potential=potential)
    assert lines_of_figure(constant) == []


# These are private-use characters, which no system font has.
IN_TEST_FONT, IN_NO_FONT = "\U0010ffe0", "\U0010fff0\U0010fff1"


@pytest.fixture
def new_font(tmp_path, monkeypatch):
    """Install a font after matplotlib has listed the fonts. Its one glyph is a black square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in [(0, 900), (900, 900), (900, 0)]:
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap({ord(IN_TEST_FONT): "square"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    builder.setupHorizontalHeader(ascent=900, descent=-100)
    builder.setupNameTable({"familyName": "Squares", "styleName": "Regular", "psName": "Squares"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(file := str(tmp_path / "squares.ttf"))
    (damaged := tmp_path / "damaged.ttf").write_text("not a font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [file, str(damaged)])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    fonts._register_new_fonts.cache_clear()


def test_an_installed_font_draws_what_the_default_lacks(new_font, caplog, tmp_path):
    model = em.Model("planar")
    model.add(f"core {IN_TEST_FONT}", em.rectangle(0, 0, 1, 1), "copper")
    figure = model.plot()
    figure.text(0.5, 0.4, IN_TEST_FONT, size=100, color="red", ha="center", weight="bold")
    figure.savefig(png := io.BytesIO(), dpi=72)
    red = (np.asarray(Image.open(png).convert("RGB")) == (255, 0, 0)).all(axis=2)
    assert red.sum() == approx(90**2, rel=0.05)
    for suffix in ("pdf", "svg"):
        model.plot(tmp_path / f"model.{suffix}")
    assert caplog.text == ""


def test_a_run_warns_once_of_characters_that_no_font_has(tmp_path):
    code = f"""
import emdesign as em
names = {IN_NO_FONT!a}
objectives = dict.fromkeys(names, "minimize")
device = lambda x=0.5: dict(zip(names, (x, 1 - x)))
study = em.Study(device, variables={{"x": (0, 1)}}, objectives=objectives)
em.run(study, "out", budget=3, workers=0)
"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr
    (line,) = [line for line in done.stderr.splitlines() if "font cache" not in line]
    assert "install a font" in line
    assert (tmp_path / "out/front.png").exists()
