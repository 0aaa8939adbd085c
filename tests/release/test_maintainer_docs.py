"""The pages for maintainers describe the repository as it is."""

import re
import tomllib

from locations import ROOT


def test_every_path_in_the_guide_for_contributors_exists():
    text = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    paths = re.findall(r"`((?:emdesign|optimizers|tests|docs)/[\w./-]+)`", text)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_architecture_page_lists_the_layers_and_the_folders_of_runs():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    packages, folders = (
        [re.findall(r"`(\w+)`", row.split("|")[1]) for row in table.splitlines()[2:]]
        for table in re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE)[:2]
    )
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    assert packages == [layer.split(" | ") for layer in layers]
    present = {path.parent.name for path in (ROOT / "emdesign/runs").glob("*/__init__.py")}
    assert {name for (name,) in folders} == present
