import json
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from locations import ROOT
from pytest import approx

import emdesign as em

LINKED = ("geometries", "optimizers", "studies")


def python(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    "code", ["from emdesign.cli import main; main(['--help'])", "import emdesign.optimizers"]
)
def test_light_uses_load_no_heavy_library(tmp_path, code):
    done = python(tmp_path, "-c", f"{code}; import sys; print(*sys.modules)")
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "emdesign" in loaded
    assert not loaded & {"gmsh", "skfem", "matplotlib", "cma"}


def test_a_checkout_without_symbolic_links_works(tmp_path):
    for name in ("emdesign", *LINKED):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns(*LINKED))
    for name in LINKED:
        (tmp_path / "emdesign" / name).write_text(f"../{name}")
    code = f"""
import importlib, json, emdesign as em
files = [importlib.import_module("emdesign." + name).__file__ for name in {LINKED}]
print(json.dumps([files, em.evaluate(em.Study.load("electromagnet").device)]))
"""
    done = python(tmp_path, "-c", code)
    assert done.returncode == 0, done.stderr
    files, outputs = json.loads(done.stdout)
    assert [Path(file).parent for file in files] == [tmp_path / name for name in LINKED]
    assert outputs["mean_field"] == approx(0.019774, rel=0.005)


@pytest.mark.parametrize("command", ["evaluate", "run"])
def test_a_gmsh_that_cannot_load_gives_the_install_line(tmp_path, write, command):
    write("gmsh.py", "raise OSError('libGLU.so.1: cannot open shared object file')")
    done = python(tmp_path, "-m", "emdesign", command, "electromagnet")
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "libGLU.so.1" in line
    assert "apt-get install libglu1-mesa" in line


def test_every_package_is_listed_for_the_wheel():
    found = {
        ".".join(("emdesign", *path.parent.relative_to(ROOT).parts)).replace(".emdesign", "")
        for name in ("emdesign", *LINKED)
        for path in (ROOT / name).rglob("__init__.py")
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    assert found == set(project["tool"]["setuptools"]["packages"])


@pytest.mark.parametrize("package", ["emdesign", "emdesign.optimizers"])
def test_every_public_name_resolves(package):
    module = import_module(package)
    assert [name for name in module.__all__ if not hasattr(module, name)] == []


def test_no_name_is_public_by_accident():
    assert sorted(" ".join(em._HOMES.values()).split()) == sorted(em.__all__)
    assert not hasattr(em, "sovle")
