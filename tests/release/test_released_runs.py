"""Runs that the release 32c11de stored, finished or killed, open, report, export and resume.

The expected values are those that the release itself read from the same files.
"""

import csv
import json
import math
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import meshio
import pytest
from PIL import Image
from pytest import approx
from stored.interface import RELEASED
from stored.stored_runs import RUNS, contents, field_summary, unpack

import emdesign as em

RECORDS = {file.stem: json.loads(file.read_text("utf-8")) for file in sorted(RUNS.glob("*.json"))}
KILLED = [name for name in RECORDS if name.endswith("-killed")]
WITH_FIELDS = [name for name, record in RECORDS.items() if record["fields"]]


def cases(names, quick):
    return [pytest.param(n, marks=[] if n in quick else [pytest.mark.slow]) for n in names]


@pytest.fixture
def record(name, tmp_path, monkeypatch):
    """Unpacks the run as `out` in the current folder, and gives what the release read from it."""
    monkeypatch.chdir(tmp_path)
    unpack(name, Path("out"))
    return RECORDS[name]


def assert_holds(today, released, path="run"):
    """Today's data may have more keys, and must have all of the release's with the same values."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in today, f"{path}.{key}"
            assert_holds(today[key], value, f"{path}.{key}")
    elif path.endswith(".warnings"):
        assert len(today) >= len(released), path
    elif isinstance(released, list):
        assert len(today) == len(released), path
        for index, pair in enumerate(zip(today, released, strict=True)):
            assert_holds(*pair, f"{path}[{index}]")
    else:
        assert today == released, path


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_run_was_stored_with_its_write_ahead_log(name):
    with zipfile.ZipFile(RUNS / f"{name}.zip") as archive:
        assert archive.getinfo("run.sqlite-wal").file_size > 0
    assert not RECORDS[name]["run"]["finished"]


@pytest.mark.parametrize("name", RECORDS)
def test_it_opens_whole(record):
    assert_holds(contents(Path("out")), record["run"])


@pytest.mark.parametrize("name", RECORDS)
def test_its_evaluations_are_exported(cli, record):
    assert cli("export", "out", "all.csv").status == 0
    with Path("all.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    for row, evaluation in zip(rows, record["run"]["evaluations"], strict=True):
        values = evaluation["parameters"] | evaluation["outputs"]
        assert {key: float(row[key]) for key in values} == values
        assert row["status"] == evaluation["status"]


@pytest.mark.parametrize("name", WITH_FIELDS)
def test_its_fields_are_exported_in_every_format(name, cli, record):
    for design, released in record["fields"].items():
        for suffix in ("vtu", "msh", "dxf"):
            assert cli("export", "out", f"a.{suffix}", "--design", design).status == 0
        summary = field_summary(Path("a.vtu"))
        assert {key: summary[key] for key in released} == approx(released, rel=1e-6, abs=0)
        triangles = meshio.read("a.msh", "gmsh").cells_dict["triangle6"]
        assert len(triangles) == released["elements"]
        assert em.read_dxf("a.dxf").regions

    exported = cli("export", "out", "a.fem", "--design", "start")
    verified = record["run"]["start"]["verified"]
    if name == "built-in":  # FEMM's magnetics files cannot hold a steady current
        assert exported.status == 2
    elif name == "script":
        assert em.solve(em.read_femm("a.fem")).joule_loss() == approx(verified["loss"], rel=5e-3)
    else:
        assert em.solve(em.read_femm("a.fem")).energy() == approx(verified["energy"], rel=5e-3)


@pytest.mark.parametrize("name", cases(RECORDS, quick=["device-file-killed"]))
def test_it_is_reported_and_plotted(cli, record):
    (report,) = cli("report", "out", "--json").json["files"]
    page = Path(report).read_text("utf-8")
    assert all(output in page for output in record["run"]["best"]["outputs"])
    assert ("data:image/png" in page) == bool(record["fields"])
    figures = [Path(file) for file in cli("plot", "out", "--json").json["files"]]
    expected = {"convergence.png", *(f"field_{design}.png" for design in record["fields"])}
    assert expected <= {figure.name for figure in figures}
    for figure in figures:
        with Image.open(figure) as image:
            assert image.convert("L").getextrema()[0] < 100
    assert_holds(contents(Path("out")), record["run"])


def resume(record, budget):
    shutil.copytree(RELEASED / "project", ".", dirs_exist_ok=True)
    if record["study"].endswith(".py"):
        command = [sys.executable, record["study"], "out", str(budget)]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    else:
        em.run(record["study"], "out", budget=budget, figures=False)
    after, stored = contents(Path("out")), record["run"]["evaluations"]
    assert_holds(after["evaluations"][: len(stored)], stored)
    assert after["finished"]
    assert not any("mended" in warning for warning in after["warnings"])
    return after


@pytest.mark.parametrize("name", cases(KILLED, quick=["femm-killed", "script-killed"]))
def test_a_killed_run_goes_on(record):
    after = resume(record, record["budget"])
    assert len(after["evaluations"]) > len(record["run"]["evaluations"])
    assert after["best"]["verified"] == approx(after["best"]["outputs"], rel=0.1)


@pytest.mark.parametrize("name", cases(sorted(RECORDS.keys() - KILLED), quick=["device-file"]))
def test_a_finished_run_is_kept_and_extended(record):
    kept = resume(record, record["budget"])
    assert_holds(kept["start"], record["run"]["start"])
    assert len(resume(record, record["budget"] + 2)["evaluations"]) > len(kept["evaluations"])


@pytest.mark.parametrize("name", ["device-file-killed"])
def test_old_and_new_evaluations_of_a_resumed_run_obey_one_formula(record):
    for evaluation in resume(record, record["budget"])["evaluations"]:
        if evaluation["status"] == "ok":
            radius, current = (evaluation["parameters"][key] for key in ("radius", "current"))
            energy = em.MU0 * current**2 / (4 * math.pi) * (0.25 + math.log(5 / radius)) / 12
            assert evaluation["outputs"]["energy"] == approx(energy, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "file", "old", "new"),
    [
        ("device-file-killed", "wire.py", "current / 12", "current / 6"),
        ("device-file", "sheath.txt", "5", "6"),
        ("femm-killed", "wire.fem", "<Sigma> = 58", "<Sigma> = 35"),
    ],
)
def test_an_edited_device_is_still_refused(record, file, old, new):
    shutil.copytree(RELEASED / "project", ".", dirs_exist_ok=True)
    Path(file).write_text(Path(file).read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(em.InputError, match="holds a different run"):
        em.run(record["study"], "out", figures=False)
    assert_holds(contents(Path("out")), record["run"])
