"""The manual's links resolve, its reference lists what exists, and its code is tested."""

import re
import runpy

import pytest
from locations import ROOT, TESTS
from manual_pages import DOCS, EXAMPLES, PAGES, blocks

import emdesign as em
from emdesign import optimizers
from emdesign.formats.export import SUFFIXES
from emdesign.optimizers import functions
from emdesign.optimizers.options import options_of


def text_of(paths):
    return "".join(path.read_text("utf-8") for path in paths)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_table_has_a_heading_and_rows_of_equal_length(page):
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text("utf-8"), re.MULTILINE):
        rows = table.replace(r"\|", "").splitlines()
        assert re.fullmatch(r"[|:-]+", rows[1])
        assert len({row.count("|") for row in rows}) == 1


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_files_that_the_guides_for_maintainers_name_exist(page):
    paths = re.findall(r"`(\w+/[\w/]+(?:\.\w+)?)`", (ROOT / page).read_text("utf-8"))
    missing = {p for p in paths if not ((ROOT / p).exists() or (ROOT / "emdesign" / p).exists())}
    assert paths
    assert missing <= {"benchmarks/NAME", "build/docs"}


def test_every_example_is_shown_in_a_page_and_named_in_a_test():
    pages, tests = text_of(PAGES), text_of(TESTS.glob("*/test_*.py"))
    scripts = sorted(EXAMPLES.glob("*.py"))
    assert [script.name for script in scripts if script.name not in pages] == []
    assert [script.name for script in scripts if script.stem not in tests] == []


def test_every_page_with_python_or_toml_is_named_in_a_test():
    tests = text_of(TESTS.glob("*/test_*.py"))
    with_code = [p for p in DOCS.rglob("*.md") if blocks(p, "python") or blocks(p, "toml")]
    names = [page.relative_to(DOCS).as_posix() for page in with_code]
    assert [name for name in names if name not in tests] == []


def test_the_api_reference_lists_every_public_name():
    returned = runpy.run_path(str(ROOT / ".ci/check_docstrings.py"))["RETURNED"]
    devices = [path.stem for path in ROOT.glob("geometries/[a-z]*.py")]
    expected = {
        *em.__all__,
        *optimizers.__all__,
        *(name for name, f in vars(functions).items() if isinstance(f, functions.KnownFunction)),
        *(f"emdesign.{path.replace(':', '.')}" for path in returned),
        *(f"emdesign.geometries.{name}.{name}" for name in devices),
    }
    reference = text_of(DOCS.glob("reference/api/*.rst"))
    listed = re.findall(r"^(?:\.\. \w+::| {9}) ([\w.]+)$", reference, re.MULTILINE)
    assert expected - set(listed) == set()


def test_the_export_table_lists_every_format():
    table = (DOCS / "reference/commands.md").read_text("utf-8").split("## Export")[1]
    assert [suffix for suffix in SUFFIXES if f"`{suffix}`" not in table] == []


@pytest.mark.parametrize("method", optimizers.METHODS)
def test_the_reference_gives_every_option_with_its_default(method):
    page = (DOCS / "reference/optimizers.md").read_text("utf-8")
    sections = re.findall(r"^##+ (.*?)\n(.*?)(?=^##|\Z)", page, re.MULTILINE | re.DOTALL)
    text = "".join(body for title, body in sections if f"`{method}`" in title)
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", text, re.MULTILINE))
    options = options_of(optimizers.METHODS[method])
    assert listed.keys() == options.keys()
    for name, option in options.items():
        if option.default is not None:
            shown = listed[name].strip('`"')
            assert shown == str(option.default).lower() or float(shown) == option.default


def test_the_measurements_have_a_section_for_each_table_that_make_gallery_writes():
    page = (DOCS / "measurements.md").read_text("utf-8")
    devices = {path.stem.replace("_", "-") for path in ROOT.glob("geometries/[a-z]*.py")}
    assert set(re.findall(r"<!-- measured: (\S+) -->", page)) == {"speeds", *devices}
