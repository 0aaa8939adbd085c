"""The report, as a reader sees it in headless Chromium."""

import io
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pytest import approx

import emdesign as em
from emdesign.fields.snapshot import take_snapshot
from emdesign.plots.flux_lines import flux_lines
from emdesign.plots.palette import FIELD_COLOURS, blend
from emdesign.plots.view import subtriangles
from emdesign.report import wording
from emdesign.report.charts import Chart, Marks, Scale
from emdesign.report.page_writer import write_report
from emdesign.report.raster import rasterized

HOSTILE = "</script><img src=x onerror=alert(1)> {{ 7*7 }} $\\x$ &amp;"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    paths = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (path := next(filter(None, paths), None)):
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def read(browser):
    """Yield a function that opens a report, which must load no other file and raise no error."""
    pages, problems = [], []

    def open_report(run, width=1200, **options):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 900}, **options))
        url = (run.directory / "report.html").resolve().as_uri()
        page.on("request", lambda r: r.url.startswith((url, "data:")) or problems.append(r.url))
        for event in ("pageerror", "console", "dialog"):
            page.on(event, problems.append)
        page.goto(url)
        return page

    yield open_report
    for page in pages:
        page.close()
    assert problems == []


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reported(study, out="out"):
    run = em.run(study, out, figures=False, workers=1)
    write_report(run)
    return run


def numbers(locator):
    text = locator.inner_text().replace("−", "-")
    return [float(found) for found in re.findall(r"(?<![\w.])-?\d+\.?\d*", text)]


def row(page, table, name):
    return page.locator(f"table.{table}:visible tr").filter(has_text=re.compile(f"^{name}"))


def wire(radius: float = 4.0, current: float = 1000.0):
    """A round wire, of which a quarter is modelled.

    Args:
        radius (mm): The radius of the wire.

    Returns:
        B (mT): The field at the wire's surface.
        section (mm²): The area of the wire.
    """
    quarter = em.rectangle(0, 0, 50, 50)
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 30) & quarter)
    model.symmetry(x="natural", y="natural")
    model.add_coil("wire", em.circle((0, 0), radius) & quarter, current=current / 4)
    return {"B": 1e3 * em.solve(model).B(radius, 0).y, "section": np.pi * radius**2}


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    study = em.Study(
        wire,
        variables={"radius": (4, 10)},
        objectives={"B": "minimize", "section": "minimize"},
        twin={"current": 500},
        optimizer={"name": "grid", "options": {"points": 4}},
    )
    return reported(study, tmp_path_factory.mktemp("front"))


def test_the_page_opens_with_the_answer_and_needs_no_script(read):
    study = em.Study(
        wire,
        variables={"radius": (4, 8)},
        objectives={"B": "minimize"},
        constraints={"section": {"max": 250}},
        starts=[{"radius": 4}, {"radius": 8}],
        optimizer={"name": "es", "budget": 2},
    )
    page = read(reported(study), java_script_enabled=False)
    objective, constraint = page.locator("main > :first-child .cards > div").all()
    # μ0 I / 2πr is 50 mT at the start and 25 mT at the best design.
    assert numbers(objective) == approx([25, -50, 50], rel=0.01)
    assert "mT" in objective.inner_text()
    assert numbers(constraint) == approx([64 * np.pi, 100 - 6400 * np.pi / 250, 250], rel=0.01)
    assert numbers(row(page, "parameters", r"radius \(mm\)")) == [4, 8, 4, 8]
    assert "Active constraints: radius ≤ 8." in page.inner_text("main")
    assert page.locator(".maps figcaption").all_inner_texts()[:2] == ["Start", "Design 2"]


def test_a_map_shows_the_whole_device_in_the_colours_of_its_key(read, front):
    page = read(front)
    page.add_style_tag(content=".flux, .outline, .window { display: none }")
    maps = page.locator("section .maps:visible").nth(1)
    figure = maps.locator("figure").first  # This is the start, with a radius of 4 mm.
    picture = Image.open(io.BytesIO(figure.locator("svg").screenshot())).convert("RGB")
    bar = figure.locator(".length")
    per_mm = bar.locator("i").bounding_box()["width"] / numbers(bar)[0]
    tick = maps.locator("+ .key div span").last
    top = numbers(tick)[0] / float(tick.get_attribute("style").strip("left:%")) * 100
    shades = np.linspace(0, 1, 200)
    for place in (2, -2j, -6 + 0j, 6 + 8j, -6 - 8j, -9 + 12j):
        pixel = complex(*picture.size) / 2 + place * per_mm
        colour = picture.getpixel((int(pixel.real), int(pixel.imag)))
        shade = shades[abs(blend(FIELD_COLOURS, shades) - np.array(colour)).sum(1).argmin()]
        expected = 200 * min(abs(place) / 16, 1 / abs(place))
        assert shade * top == approx(expected, abs=0.04 * top)


def test_choosing_a_point_or_a_row_shows_that_design(read, front):
    page = read(front)

    def shown():
        (name,) = page.locator("section[id^=design]:visible").all()
        uses = page.locator("aside:visible .map > use").get_attribute("href")
        assert uses.startswith(f"#m{name.get_attribute('id').removeprefix('design-')}-")
        return numbers(row(page, "parameters", "radius"))[1]

    points = page.locator(".plot .front circle").all()
    for point, radius in zip(
        sorted(points, key=lambda p: p.bounding_box()["x"]), (10, 8, 6, 4), strict=True
    ):
        box = point.bounding_box()
        page.mouse.click(box["x"] - 5, box["y"] + 12)  # A click near the point selects it.
        assert shown() == radius
    page.click("tr[data-choose='2']")
    assert shown() == 6
    _, own, _, _, _, twin, _ = numbers(row(page, "outputs", "B"))
    assert (own, twin) == approx((200 / 6, 100 / 6), rel=0.01)
    assert page.locator("figcaption:visible", has_text="Its twin").count()
    page.keyboard.press("ArrowLeft")
    assert shown() == 8
    page.goto(f"{page.url}#design-4")
    assert shown() == 10


@pytest.mark.parametrize(("width", "media"), [(360, "screen"), (680, "print"), (1600, "screen")])
def test_nothing_is_wider_than_the_page(read, front, width, media):
    page = read(front, width)
    page.emulate_media(media=media)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert all(plot.bounding_box()["width"] > 240 for plot in page.locator(".plot:visible").all())


def test_several_optima_make_a_gallery(read):
    def twice(radius=4.0):
        return wire(radius) | {"miss": abs((radius - 5) * (radius - 9))}

    optimizer = {"name": "rts", "budget": 8, "options": {"population": 4}}
    tables = {"variables": {"radius": (4, 10)}, "objectives": {"miss": "minimize"}}
    run = reported(em.Study(twice, optimizer=optimizer, **tables))
    page = read(run)
    assert page.locator(".gallery .map").count() == len(run.solutions) > 1
    page.locator(".gallery button").last.click()
    radius = numbers(row(page, "parameters", "radius"))[1]
    assert radius == approx(run.solutions[-1].parameters["radius"], rel=1e-4)


def test_a_users_words_stay_text_and_failures_are_counted_by_reason(read):
    def device(x=0.0, kind="a"):
        if x > 6.5:
            raise em.RejectedDesign(f"{HOSTILE} at {x}" if x < 9.5 else "too far")
        return {HOSTILE: x, "other": -x}

    study = em.Study(
        device,
        description=HOSTILE,
        variables={"x": (0, 10), "kind": {"choices": [HOSTILE]}},
        objectives={HOSTILE: "minimize", "other": "minimize"},
        units={"x": HOSTILE},
        tolerances={"x": 0.1},
        optimizer={"name": "grid", "options": {"points": 11}},
    )
    run = em.run(study, "out")
    write_report(run)
    page = read(run)
    assert page.locator("img").count() == 0
    for place in (".lead", ".axis.across", ".designs thead", ".failures"):
        assert HOSTILE in page.locator(place).first.inner_text()
    assert page.locator(".failures td:nth-child(2)").all_inner_texts() == ["3", "1"]
    assert "<img src=x" not in run._repr_html_()
    again = em.Study(**tomllib.loads(page.inner_text("#study")))
    assert again._overridden(None, None, None) == study._overridden(None, 11, None)


def spring(stroke=0.0, rate=1.0, finish="bare"):
    return {"force": rate * stroke**2}


def test_a_grid_gives_a_curve_for_each_value_of_the_other_variable(read):
    variables = {"rate": {"choices": [1, 3]}, "stroke": (0, 4)}
    optimizer = {"name": "grid", "options": {"points": 5}}
    page = read(reported(em.Study(spring, variables=variables, optimizer=optimizer)))
    assert page.locator("#sweep .axis").all_inner_texts() == ["force", "stroke"]
    assert page.locator("#sweep figcaption span").all_inner_texts() == ["rate = 1", "rate = 3"]
    ticks = page.locator("#sweep text[text-anchor=end]")
    heights = [float(tick.get_attribute("y").rstrip("%")) for tick in ticks.all()]
    scale = np.polynomial.Polynomial.fit(heights, list(map(float, ticks.all_text_contents())), 1)
    for rate, curve in zip((1, 3), page.locator("#sweep .plot .curve path").all(), strict=True):
        ys = np.array(re.findall(r" ([\d.]+)", curve.get_attribute("d")), dtype=float)
        assert scale(ys / 10) == approx(rate * np.arange(5) ** 2, abs=0.02)


def test_a_hypercube_shows_each_output_against_each_variable(cli, read):
    variables = {"stroke": (0, 4), "rate": (1, 2), "finish": {"choices": ["bare", "black"]}}
    optimizer = {"name": "latin-hypercube", "options": {"samples": 60}}
    run = em.run(em.Study(spring, variables=variables, optimizer=optimizer), "out")
    assert Path("out/sweep.png").exists()
    Path("out/report.html").unlink()
    assert cli("report", "out", "--json").json == {"files": [str(Path("out/report.html"))]}
    assert read(run).locator("#sweep .across").all_inner_texts() == list(variables)


@pytest.mark.parametrize("value", [0.0, 5.0, -1e-200, 1e300])
def test_outputs_that_never_change_or_are_extreme_still_give_a_page(value):
    study = em.Study(
        lambda x=0.0: {"level": value, "steep": value * x},
        variables={"x": (-1, 1)},
        objectives={"level": "minimize"},
        constraints={"steep": {"max": 0}},
        optimizer={"name": "es", "budget": 5},
    )
    em.run(study, "out")
    assert not re.search(r"\b(nan|inf)\b", Path("out/report.html").read_text("utf-8"))


def test_a_run_in_which_all_failed_has_a_report(cli, read):
    def never(x=0.0):
        raise em.RejectedDesign("no")

    with pytest.raises(em.InputError):
        em.run(em.Study(never, variables={"x": (0, 1)}, objectives={"f": "minimize"}), "out")
    assert cli("report", "out").status == 0
    page = read(em.Run("out"))
    assert page.inner_text("#answer") == "No design could be evaluated"
    assert "rejected: no" in page.inner_text("#failures")


def test_a_scatter_of_any_size_is_thinned_but_keeps_its_outliers():
    x, y = np.random.default_rng(0).random((2, 100_000))
    y[777] = 1.2
    chart = Chart(Scale.over("x", x), Scale.over("y", y), [Marks("design", "", x, y)])
    (scatter,) = chart.drawn()
    assert 1000 < len(scatter.x) <= 5000
    assert scatter.y.max() == 1.2


def test_pixels_and_lines_are_those_of_the_field():
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 30))
    model.add_coil("wire", em.circle((0, 0), 5), current=1000)
    snapshot = take_snapshot(em.solve(model))
    triangles, nodes = subtriangles(snapshot.triangles), snapshot.nodes + 10 + 40j
    image = rasterized(nodes, 2 * nodes.real - nodes.imag, triangles, (50, 80))
    y, x = np.mgrid[:80, :50] + 0.5
    radii = np.hypot(x - 10, y - 40)
    assert image[radii < 29.5] == approx((2 * x - y)[radii < 29.5])
    assert np.isnan(image[radii > 30]).all()
    lines = flux_lines(snapshot, triangles, 2e-4 * np.log(30 / np.array([20, 10])))
    for line, radius in zip(lines, (20, 10), strict=True):
        assert line[0] == approx(line[-1])
        assert abs(line) == approx(radius, rel=0.01)


def test_notebook_displays(browser, front):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 30))
    model.add_coil(HOSTILE, em.circle((0, 0), 5), current=1000)
    page = browser.new_page()
    page.set_content(em.solve(model)._repr_html_())
    cells = page.locator("tr", has_text=HOSTILE).locator("td")
    assert numbers(cells.last) == approx([0.04], rel=0.1)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 300)") == [True]
    page.set_content(front._repr_html_())
    assert "A Pareto front of 4 designs" in page.inner_text("p")
    assert page.locator("tbody tr").count() == 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (wording.number(-1.23456e-7), "−1.235×10⁻⁷"),
        (wording.number(18310.4), "18,310"),
        (wording.number(9999.7), "10000"),
        (wording.significant(0.02), "0.02000"),
        (wording.change(2, 1), "−50\u00a0%"),
        (wording.change(2, 9), "×\u00a04.5"),
        (wording.change(1, 0.002), "÷\u00a0500"),
        (wording.change(-1, 2), "+3"),
        (wording.percent(0.9996), "99.96\u00a0%"),
    ],
)
def test_numbers(text, expected):
    assert text == expected
