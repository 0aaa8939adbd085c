"""Runs as on other systems: spawned workers, shares, no console, and files that are read-only."""

import os
import signal
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest
from test_stores import lose_privileges, outcome_apart
from troubles import in_background, linux_only, run, sweep

import emdesign as em
from emdesign.report.figures import write_figures
from emdesign.runs.storage import network_drives
from emdesign.runs.storage.database import uri_of
from emdesign.runs.workers import process

DEVICE = """\
import os, pathlib, helper
LIFT = int(pathlib.Path(__file__).with_name("lift.txt").read_text())
def dev(x=0):
    import late
    return os._exit(1) if x == 1 else {"f": x + helper.A + late.B + LIFT}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line(x=0):
    return {"f": x, "pid": os.getpid()}


@pytest.mark.parametrize("can_fork", {process.CAN_FORK, False})
@pytest.mark.parametrize("data", ["1", pytest.param("2", marks=pytest.mark.slow)])
def test_edits_during_a_run_are_kept_and_not_used(write, monkeypatch, can_fork, data):
    monkeypatch.setattr(process, "CAN_FORK", can_fork)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    files = {"dev.py": DEVICE, "helper.py": "A = 10", "late.py": "B = 100", "lift.txt": "1"}
    edits = {"dev.py": "# lost?", "helper.py": "A = 20", "late.py": "B = 200", "lift.txt": data}
    for name, text in files.items():
        write(name, text)
    time.sleep(0.02)

    def edit(counted, *_):
        for name, text in edits.items() if counted == 1 else ():
            write(name, text)

    finished = run(sweep("dev.py", 2), workers=1, progress=edit)
    assert finished.evaluations[2].outputs == {"f": 113}
    assert {p.name: p.read_text() for p in Path().iterdir() if p.name != "out"} == edits


@pytest.mark.slow
def test_a_spawned_worker_sees_a_module_as_the_script_has_altered_it(write, monkeypatch, tmp_path):
    write("altered.py", "LIFT = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(process, "CAN_FORK", False)
    import altered

    altered.LIFT = 5
    assert run(sweep(lambda x=0: {"f": x + altered.LIFT}, 1)).best.outputs == {"f": 5}


def test_a_spawned_worker_needs_no_console(monkeypatch):
    monkeypatch.setattr(process, "CAN_FORK", False)
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert run(sweep(lambda x=0: {"f": print(x) or x}, 1)).best.outputs == {"f": 0}


@linux_only
def test_a_worker_that_is_killed_while_idle_is_replaced():
    def attempt():
        def kill(counted, _, best):
            if counted == 1:
                os.kill(int(best.outputs["pid"]), signal.SIGKILL)

        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        run(sweep(line, 3), progress=kill)

    in_background(attempt).join()
    assert [e.status for e in em.Run("out").evaluations] == ["ok"] * 4


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\server\share\a b\run.sqlite", "file:////server/share/a%20b/run.sqlite"),
        (r"\\?\UNC\server\share\run.sqlite", "file:////server/share/run.sqlite"),
        (r"C:\#1\run.sqlite", "file:///C:/%231/run.sqlite"),
    ],
)
def test_a_windows_path_becomes_a_uri_without_a_host(path, uri):
    assert uri_of(PureWindowsPath(path)) == uri


@linux_only
def test_a_folder_may_have_any_name():
    assert run(sweep(line, 1), "a?b #c %41 ü").finished
    assert os.listdir() == ["a?b #c %41 ü"]  # noqa: PTH208


def test_on_a_network_a_run_has_no_log_and_is_read_meanwhile(monkeypatch):
    monkeypatch.setattr(network_drives, "mount_of", lambda _: ("nfs", {"nolock"}))
    seen = []

    def look(*_):
        seen.append((len(em.Run("out").evaluations), Path("out/run.sqlite-wal").exists()))

    run(sweep(line, 1), progress=look)
    assert seen == [(1, False), (2, False)]
    Path("out/run.host").write_text("node7")
    with pytest.raises(em.InputError, match="another run is writing to out, on node7"):
        run(sweep(line, 1))


@linux_only
def test_a_journal_left_by_a_killed_run_is_read_and_not_changed():
    def die():
        with closing(sqlite3.connect("out/run.sqlite")) as store:
            store.execute("PRAGMA cache_size = 1")
            store.execute("DELETE FROM evaluations")
            store.execute("INSERT INTO early VALUES ('', zeroblob(1000000))")
            os._exit(0)

    run(sweep(line, 3))
    in_background(die).join()
    files = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert (len(files), len(em.Run("out").evaluations)) == (2, 4)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == files


@linux_only
def test_figures_in_a_read_only_folder_give_a_plain_error():
    finished = run(sweep(line, 1))
    Path("out/front.png").touch()
    Path("out").chmod(0o555)
    error = outcome_apart(lose_privileges, lambda: write_figures(finished))
    Path("out").chmod(0o755)
    assert error == "cannot remove out/front.png: Permission denied"
