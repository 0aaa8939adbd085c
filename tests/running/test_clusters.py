"""Runs on a real Dask scheduler and real workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from troubles import (
    MAGNET,
    UNRULY,
    UNRULY_STATUSES,
    history,
    linux_only,
    magnet_study,
    processes_in,
    run,
    stored,
    sweep,
    wait_until,
)

import emdesign as em

pytestmark = linux_only

# On a worker it runs in a copy of its folder, in which a file that was not sent is missing.
IMPORTING = """\
from pathlib import Path
import numpy as np
from shapes.magnet import magnet

def device(height=4.0, radius=4.0, steel=""):
    import late
    gain = np.loadtxt(Path(__file__).parent / "../data/gain.txt")
    assert Path(late.__file__).parent == Path(__file__).parent
    is_sent = "emdesign-" in __file__
    return {"B": late.SIGN * gain * magnet(height, radius, steel)["B"], "is_sent": is_sent}
"""

# Each worker gets a design that sleeps, since an idle process would stay for a minute.
SLOW = """\
device = "slow.py"
variables.x = { min = 0, max = 7, integer = true }
optimizer = { name = "grid", options.points = 8 }
"""


class Dask:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []

    def start(self, role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1"]
        command += ["--scheduler-file", self.file, "--no-dashboard", *options]
        with (self.folder / "log").open("a") as log:
            self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=log))
        return self.processes[-1]

    def add_worker(self):
        options = "--nthreads", "1", "--no-nanny", "--local-directory", self.folder
        return self.start("worker", *options, "--dashboard-address", "127.0.0.1:0")

    @property
    def address(self):
        return json.loads(self.file.read_text())["address"]

    def helpers(self):
        """The processes that Dask's own have started."""
        own = {process.pid for process in self.processes}
        return [process for process in processes_in(self.folder) if process.pid not in own]


@contextmanager
def started(folder, workers):
    dask = Dask(folder)
    try:
        dask.start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        wait_until(lambda: dask.file.exists() and dask.file.read_text().endswith("}"))
        for _ in range(workers):
            dask.add_worker()
        wait_until(lambda: (folder / "log").read_text().count("Registered to") >= workers)
        yield dask
    finally:
        for process in dask.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with started(tmp_path_factory.mktemp("cluster"), workers=2) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_a_field_study_is_sent_with_its_files_and_gives_the_same_answer(dask, write, tmp_path):
    for name in ("project/shapes", "data"):
        (tmp_path / name).mkdir(parents=True)
    write("project/device.py", IMPORTING)
    write("project/late.py", "SIGN = 1")
    write("project/shapes/magnet.py", MAGNET)
    write("data/gain.txt", "2")
    write("steel.csv", "H (A/m),B (T)\n200,0.8\n1000,1.4\n10000,1.8\n100000,2.1\n")
    study = magnet_study("project/device.py", budget=18, settings={"steel": "steel.csv"})
    plain, far = run(study, "plain"), run(study, scheduler=dask.address)

    def without_origin(rows, is_sent):
        return [row for row in rows if row[1].pop("is_sent") == is_sent]

    assert without_origin(history(far), True) == without_origin(history(plain), False) != []
    assert far.best.verified["B"] == plain.best.verified["B"]
    wait_until(lambda: not dask.helpers(), seconds=5)
    assert not list(dask.folder.rglob("steel.csv"))
    write("data/gain.txt", "3")
    with pytest.raises(em.InputError, match=r"\.\./data/gain\.txt has changed"):
        run(study)


@pytest.mark.slow
def test_failures_have_the_same_reasons_and_spare_the_dask_workers(dask, write):
    write("unruly.py", UNRULY)
    study = em.Study(
        "unruly.py",
        variables={"x": {"choices": [0, 1, 4, 5, 8]}},
        objectives={"f": "minimize"},
        optimizer={"name": "grid", "options": {"points": 5}, "time_limit": 1},
    )
    evaluations = run(study, scheduler=str(dask.file)).evaluations
    assert [e.status for e in evaluations] == [UNRULY_STATUSES[x] for x in (0, 1, 4, 5, 8)]
    assert all(process.poll() is None for process in dask.processes)
    wait_until(lambda: not dask.helpers(), seconds=5)


def test_a_bug_comes_back_with_its_traceback(dask):
    with pytest.raises(ZeroDivisionError) as caught:
        run(sweep(lambda x=0: {"f": 1 / (2 - x)}, 4), scheduler=dask.address)
    assert "in <lambda>" in str(caught.value.__cause__)
    assert "evaluation 3 of <lambda>, with x=2" in caught.value.__notes__[0]
    assert len(stored()) == 2


def test_an_interrupt_ends_the_designs_that_are_running(dask):
    def stop(counted, *_):
        if counted == 2:
            raise KeyboardInterrupt

    study = sweep(lambda x=0: {"f": time.sleep(600 * (x > 1)) or x}, 5)
    with pytest.raises(KeyboardInterrupt):
        run(study, scheduler=dask.address, progress=stop)
    wait_until(lambda: not dask.helpers(), seconds=5)


@pytest.mark.slow
def test_a_run_that_is_killed_frees_the_cluster_and_resumes_on_it(dask, write):
    write("slow.py", "import time\ndef slow(x=0): return {'f': time.sleep(600 * (x > 1)) or x}")
    write("slow.toml", SLOW)
    command = [sys.executable, "-m", "emdesign", "run", "slow.toml", "--out", "out"]
    with subprocess.Popen([*command, "--scheduler", dask.address]) as victim:
        try:
            wait_until(lambda: len(stored()) == 2 and len(dask.helpers()) == 2)
            time.sleep(0.5)
        finally:
            victim.kill()
    wait_until(lambda: not dask.helpers(), seconds=10)
    before = stored()
    after = run("slow.toml", scheduler=dask.address, time_limit=0.2).evaluations
    assert after[:2] == before
    assert [e.status[:9] for e in after[2:]] == ["timed out"] * 6


# This one ends the cluster, and so comes last of those that use it.
@pytest.mark.slow
def test_killing_a_worker_changes_nothing_and_killing_the_scheduler_loses_nothing(dask, tmp_path):
    flag = str(tmp_path / "killed")

    def deadly(x=0):
        if x == 5 and not os.path.exists(flag):  # noqa: PTH110
            Path(flag).touch()
            os.kill(os.getppid(), 9)
            time.sleep(600)
        return {"f": x * x}

    evaluations = run(sweep(deadly, 9), scheduler=dask.address).evaluations
    assert [e.outputs for e in evaluations] == [{"f": x * x} for x in range(10)]
    assert sorted(str(process.poll()) for process in dask.processes) == ["-9", "None", "None"]
    wait_until(lambda: not dask.helpers(), seconds=5)

    def kill(counted, *_):
        if counted == 3:
            dask.processes[0].kill()

    with pytest.raises(em.EmdesignError, match="lost the scheduler"):
        run(sweep(deadly, 99), "cut", scheduler=dask.address, progress=kill)
    assert 3 <= len(stored("cut")) < 100
    assert len(run(sweep(deadly, 99), "cut").evaluations) == 100


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_named_and_no_folder_made(cli):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        closed = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for address, cause in [
            (closed, f"no Dask scheduler answers at {closed}"),
            ("absent.json", "no scheduler file"),
            ("tcp://127.0.0.1:port", "is not like tcp://host:8786"),
        ]:
            answer = cli("run", "electromagnet", "--scheduler", address)
            assert (answer.status, answer.err.count("\n")) == (2, 1), answer.err
            assert cause in answer.err
    assert not Path("runs").exists()
