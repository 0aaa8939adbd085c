"""A run's folder: as earlier versions wrote it, and on disks that are full or read-only."""

import csv
import math
import os
import pickle
import re
import shutil
import sqlite3
from contextlib import closing
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import meshio
import numpy as np
import pytest
from locations import TESTS
from pytest import approx
from troubles import history, in_background, linux_only, run, sweep

import emdesign as em
from emdesign.runs.storage.database import FORMAT_VERSION

STORED = TESTS / "stored"
FORMATS = range(1, FORMAT_VERSION + 1)
TRAP = "open('sprung', 'w').close()"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def alter(statement, *values):
    with closing(sqlite3.connect("out/run.sqlite")) as connection, connection:
        connection.execute(statement, values)


def energy(radius, current=10):
    return em.MU0 * current**2 / (4 * math.pi) * (0.25 + math.log(5 / radius)) / 12


@pytest.mark.parametrize("version", FORMATS)
def test_a_run_of_every_format_opens_whole(cli, version):
    shutil.copytree(STORED / f"format-{version}", "out")
    old = em.Run("out")
    assert (old.name, old.finished, old.warnings) == ("wire", True, [])
    assert old.notes
    assert old.versions["cvxopt"]
    assert [e.parameters["radius"] for e in old.evaluations] == [1, 1.5, 2, 2.5, 3, 3.5, 4]
    assert old.evaluations[-1].status == "rejected: it is too near the sheath"
    energies = [e.outputs["energy"] for e in old.evaluations[:-1]]
    assert energies == approx([energy(r / 2) for r in range(2, 8)], rel=2e-3)
    assert (old.start.number, old.solutions) == (1, [old.best])
    assert old.best.verified["energy"] == approx(energy(3.5), rel=1e-3)
    assert old.best.twin["energy"] == approx(energy(3.5, current=20), rel=1e-3)
    assert old.best.analysis["tolerances"]["yield"] == approx(0.5, abs=0.02)

    for name in ("all.csv", "best.vtu", "best.msh", "best.dxf"):
        assert cli("export", "out", name).status == 0
    with Path("all.csv").open() as file:
        assert [float(row["energy"]) for row in list(csv.DictReader(file))[:-1]] == energies
    peak = np.linalg.norm(meshio.read("best.vtu").point_data["B"], axis=1).max()
    assert peak == approx(em.MU0 * 10 / (2 * math.pi * 3.5e-3), rel=0.01)
    assert cli("report", "out").status == 0


@pytest.mark.parametrize("version", FORMATS)
def test_a_run_of_every_format_is_resumed_elsewhere(version):
    shutil.copytree(STORED / f"format-{version}", "out")
    before = em.Run("out")
    after = run(STORED / "wire.toml")
    assert (after.evaluations, after.solutions) == (before.evaluations, before.solutions)


class Trap:
    def __reduce__(self):
        return exec, (TRAP,)


def test_nothing_in_a_run_is_executed_or_unpickled(cli, write):
    shutil.copytree(STORED / "format-1", "out")
    write("out/wire.py", TRAP)
    device = "json_set(value, '$.source', ?, '$.reference', ?)"
    alter(f"UPDATE study SET value = {device} WHERE key = 'device'", TRAP, "out/wire.py:wire")
    for command in (["report", "out"], ["export", "out", "a.csv"], ["export", "out", "a.vtu"]):
        assert cli(*command).status == 0
    np.savez(archive := BytesIO(), header=np.array([Trap()]))
    for field in (archive.getvalue(), pickle.dumps(Trap())):
        alter("UPDATE verifications SET field = ?", field)
        assert "is damaged" in cli("export", "out", "a.vtu").err
    assert not Path("sprung").exists()


def line(x=0):
    return {"f": x}


def test_a_store_that_is_cut_anywhere_is_named_and_left_alone():
    run(sweep(line, 200))
    store = Path("out/run.sqlite")
    whole = store.read_bytes()
    for size in (0, 1, 50, 100, 4096, len(whole) // 2, len(whole) - 4096, len(whole) - 1):
        store.write_bytes(whole[:size])
        for use in (lambda: em.Run("out"), lambda: run(sweep(line, 200))):
            with pytest.raises(em.InputError, match=r"run\.sqlite is (damaged|not an emdesign)"):
                use()
        assert {path: path.read_bytes() for path in Path("out").iterdir()} == {store: whole[:size]}


def outcome_apart(prepare, function):
    """The error that a function gives, in a process that is hampered first."""

    def attempt():
        with Path("outcome").open("w") as file:
            prepare()
            try:
                function()
            except em.EmdesignError as error:
                file.write(str(error))

    process = in_background(attempt)
    process.join()
    assert process.exitcode == 0
    return Path("outcome").read_text()


@linux_only
@pytest.mark.parametrize("room", [2000, 300_000])
def test_a_full_disk_is_named_and_the_run_goes_on_when_there_is_room(room):
    def fill():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    error = outcome_apart(fill, lambda: run(sweep(line, 200)))
    assert error.startswith("cannot write out/run.sqlite")
    assert "full" in error
    kept = list(em.Run("out").evaluations) if room > 2000 else []
    assert (room > 2000) == (0 < len(kept) < 201)
    resumed = run(sweep(line, 200))
    assert resumed.evaluations[: len(kept)] == kept
    assert history(resumed) == history(run(sweep(line, 200), "plain"))


def lose_privileges():
    """Even root must then obey the permissions of its own files."""
    import ctypes

    header, nothing = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    assert ctypes.CDLL(None).capset(header, nothing) == 0


@linux_only
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_read_only_run_is_read_and_not_written(is_killed):
    die = lambda counted, *_: is_killed and counted == 5 and os._exit(1)  # noqa: E731
    in_background(run, sweep(line, 9), budget=5, progress=die).join()
    for path in (*Path("out").iterdir(), Path("out")):
        path.chmod(0o555)
    files = {path: path.read_bytes() for path in Path("out").iterdir()}
    for out in ("out", "out/new"):
        error = outcome_apart(lose_privileges, lambda: run(sweep(line, 9), out))  # noqa: B023
        assert re.fullmatch(
            f"cannot use {out} as a run folder: (Permission.*|it is read-only)", error
        )
    assert outcome_apart(lose_privileges, lambda: em.export("out", "all.csv")) == ""
    assert len(Path("all.csv").read_text().splitlines()) == 6
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == files
    Path("out").chmod(0o755)


def test_the_evaluations_are_a_sequence_that_outlives_its_folder():
    finished = run(sweep(line, 4))
    shutil.rmtree("out")
    evaluations = finished.evaluations
    assert [e.number for e in reversed(evaluations)] == [5, 4, 3, 2, 1]
    assert [e.number for e in evaluations[-2::-2]] == [4, 2]
    assert pickle.loads(pickle.dumps(evaluations)) == list(evaluations) != evaluations[1:]
    with pytest.raises(IndexError):
        evaluations[5]


def test_a_run_records_whether_large_systems_were_factored_by_cvxopt():
    assert (run(sweep(line, 1)).versions["cvxopt"] == "absent") == (find_spec("cvxopt") is None)
