"""Local workers: the same answer however many there are, and whatever befalls them or the run."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import pytest
from troubles import (
    MAGNET,
    UNRULY,
    UNRULY_STATUSES,
    history,
    in_background,
    linux_only,
    magnet_study,
    processes_in,
    run,
    stored,
    sweep,
    wait_until,
)

import emdesign as em
from emdesign.optimizers import METHODS
from emdesign.runs.workers import interface, parallel_calls, pool, process

pytestmark = linux_only


@pytest.fixture(autouse=True)
def folder(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("magnet.py", MAGNET)
    write("unruly.py", UNRULY)
    yield
    wait_until(lambda: not processes_in(tmp_path), seconds=5)


@pytest.fixture(params=["forked", pytest.param("spawned", marks=pytest.mark.slow)])
def either_start(request, monkeypatch):
    monkeypatch.setattr(process, "CAN_FORK", request.param == "forked")


both_starts = pytest.mark.usefixtures("either_start")


def log(x):
    with Path("calls").open("a") as file:
        print(x, file=file)


def calls():
    return Path("calls").read_text().splitlines() if Path("calls").exists() else []


def stop_at(count):
    def progress(counted, *_):
        if counted == count:
            raise KeyboardInterrupt

    return progress


def uneven(x=1.0, y=1.0, n: int = 0):
    """Some designs finish out of turn, and some are free."""
    time.sleep(0.002 * (hash(x) % 5 == 0))
    if x + y > 6:
        raise em.RejectedDesign("too large")
    return {"f": (x - 2) ** 2 + (y + 1) ** 2 + n * n}


@pytest.mark.parametrize("name", METHODS)
@both_starts
def test_every_optimizer_gives_one_answer_with_one_worker_or_two_or_resumed(name):
    study = em.Study(
        uneven,
        variables={"x": (-5, 5), "y": (-5, 5), "n": (-1, 1)},
        objectives={"f": "minimize"},
        optimizer={"name": name, "budget": 64, "seed": 3},
    )
    one, two = run(study, "one", workers=1), run(study, "two", workers=2)
    with pytest.raises(KeyboardInterrupt):
        run(study, workers=2, progress=stop_at(len(one.evaluations) // 2))
    resumed = run(study, workers=2)
    assert history(one) == history(two) == history(resumed)
    assert one.solutions == two.solutions == resumed.solutions
    assert (resumed.warnings, resumed.notes) == ([], one.notes)


@both_starts
def test_a_field_study_that_is_killed_at_random_gives_the_same_answer_and_repeats_nothing():
    plain = run(magnet_study(), "plain", workers=0)
    assert 1 < sum(e.work.new_meshes for e in plain.evaluations) < 30
    chance, before = random.Random(1), []
    for count in (0, 1, 8, 16, 24, 36):
        victim = in_background(run, magnet_study(), workers=2)
        wait_until(lambda: len(stored()) >= count)  # noqa: B023
        time.sleep(chance.uniform(0, 0.05))
        victim.kill()
        victim.join()
        after = stored()
        assert after[: len(before)] == before  # with their times, which a repetition would change
        before = after
    resumed = run(magnet_study(), workers=2)
    assert resumed.evaluations == before
    assert (history(resumed), resumed.solutions) == (history(plain), plain.solutions)


def stuck(x: int = 0):
    log(x)
    while x == 1 and Path("stuck").exists():
        subprocess.run(["sleep", "600"])
    return {"f": x}


@both_starts
def test_results_behind_a_slow_design_survive_a_kill_and_no_worker_does(tmp_path):
    Path("stuck").touch()
    victim = in_background(run, sweep(stuck, 9), workers=2)
    wait_until(lambda: "9" in calls())
    assert len(stored()) == 1
    time.sleep(0.2)
    victim.kill()
    victim.join()
    wait_until(lambda: not processes_in(tmp_path), seconds=5)
    Path("stuck").unlink()
    assert [e.outputs["f"] for e in run(sweep(stuck, 9)).evaluations] == list(range(10))
    assert Counter(calls()) == Counter("01123456789")


@pytest.mark.parametrize("workers", [1, 2])
@both_starts
def test_each_kind_of_failure_costs_one_design_and_has_its_reason(workers):
    finished = run(sweep("unruly.py", 8, time_limit=1), workers=workers)
    assert [e.status for e in finished.evaluations] == UNRULY_STATUSES
    assert finished.best.verified == {"f": -8}


@both_starts
def test_a_design_whose_worker_dies_once_is_tried_again():
    def unlucky(x: int = 0):
        log(x)
        if x == 1 and calls().count("1") == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return {"f": x}

    assert all(e.ok for e in run(sweep(unlucky, 2)).evaluations)


@both_starts
def test_without_a_time_limit_a_hang_is_told_by_the_other_designs(monkeypatch):
    monkeypatch.setattr(interface, "MIN_TIME_LIMIT", 0.5)
    Path("stuck").touch()
    statuses = [e.status[:9] for e in run(sweep(stuck, 2)).evaluations]
    assert statuses == ["ok", "timed out", "ok"]


@both_starts
def test_the_time_limit_holds_for_each_call_and_not_for_their_sum():
    def slow(x=0.0):
        time.sleep(0.4)
        return {"f": x}

    table = {"budget": 1, "time_limit": 1, "robust": "worst"}
    tables = {"objectives": {"f": "minimize"}, "tolerances": {"x": 0.1}, "optimizer": table}
    study = em.Study(slow, variables={"x": {"choices": [0.0]}}, **tables)
    compared = em.compare(study, ["one-plus-one-es"], "out", seeds=1, figures=False)
    assert compared.standings[0].runs[0].evaluations[0].work.seconds > 1


def test_a_device_that_always_crashes_stops_the_run_early():
    with pytest.raises(em.EmdesignError, match=r"all \d+ designs failed.*exited with status 4"):
        run(sweep(lambda x=0: os._exit(4), 1000))
    assert len(stored()) < 50


@both_starts
def test_a_crash_on_the_finer_mesh_is_a_warning():
    def frail(x=0.0):
        model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 5))
        model.add_coil("wire", em.circle((0, 0), 1), current=1)
        energy = em.solve(model).energy()
        return os._exit(5) if len(calls()) or log(x) else {"f": energy}

    study = em.Study(frail, variables={"x": (0, 1)}, objectives={"f": "minimize"})
    best = run(study, budget=1).best
    assert best.verified is None
    assert "finer mesh failed, crashed: the device exited with status 5" in best.warnings[0]


@pytest.mark.parametrize(("optimizer", "expected"), [("de", 2), ("one-plus-one-es", 1)])
def test_by_default_there_are_as_many_workers_as_a_batch_can_use(monkeypatch, optimizer, expected):
    def slow(x=0.0):
        time.sleep(0.02)
        return {"f": x, "worker": os.getpid()}

    monkeypatch.setattr(pool, "usable_cores", lambda: 2)
    study = em.Study(slow, variables={"x": (-5, 5)}, objectives={"f": "minimize"})
    evaluations = run(study, optimizer=optimizer, budget=30).evaluations
    assert len({e.outputs["worker"] for e in evaluations} - {os.getpid()}) == expected


def test_workers_that_are_not_forked_give_the_same_and_do_not_run_the_script(monkeypatch):
    plain = run(magnet_study(budget=8), "plain")
    monkeypatch.setattr(process, "CAN_FORK", False)
    spawned = run(magnet_study(budget=8), workers=1)
    assert (history(spawned), spawned.solutions) == (history(plain), plain.solutions)
    lift = 7
    assert run(sweep(lambda x=0: {"f": x + lift}, 1), "closure").best.outputs == {"f": 7}
    lock = threading.Lock()
    with pytest.raises(em.InputError, match=r"cannot be sent to a worker.*workers=0"):
        run(sweep(lambda x=0: {"f": lock.locked()}, 1), "locked")


@both_starts
def test_a_run_works_from_another_thread():
    thread = threading.Thread(target=run, args=(sweep(stuck, 3),), kwargs={"workers": 2})
    thread.start()
    thread.join()
    assert em.Run("out").finished


@both_starts
def test_an_exception_that_cannot_be_pickled_keeps_its_text_and_traceback():
    class Odd(Exception):
        pass

    def odd(x=0):
        raise Odd("very")

    with pytest.raises(RuntimeError, match="Odd: very") as caught:
        run(sweep(odd, 1))
    assert 'raise Odd("very")' in str(caught.value.__cause__)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda n: n.name)
def test_a_signal_stops_a_hung_run_that_can_be_read_meanwhile_and_not_run_twice(cli, write, number):
    write("hung.toml", HUNG)
    command = [sys.executable, "-m", "emdesign", "run", "hung.toml", "--out", "out"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        try:
            wait_until(lambda: len(stored()) == 2)
            assert not em.Run("out").finished
            assert cli("export", "out", "so-far.csv").status == 0
            assert len(Path("so-far.csv").read_text().splitlines()) == 3
            assert cli("report", "out").status == 0
            Path("out/report.html").unlink()
            second = cli("run", "hung.toml", "--out", "out")
            assert (second.status, second.err) == (2, "error: another run is writing to out\n")
            running.send_signal(number)
            assert running.wait(60) == 130
            assert running.stderr.read().startswith("interrupted")
        finally:
            running.kill()
    stopped = em.Run("out")
    assert (stopped.finished, stopped.best.verified) == (False, {"f": -8})
    assert Path("out/report.html").exists()


HUNG = """\
device = "unruly.py"
variables.x.choices = [0, 8, 4]
objectives.f = "minimize"
optimizer = { name = "grid", options.points = 3 }
"""


@both_starts
def test_an_interrupted_run_verifies_only_its_first_and_best_designs():
    tables = {"variables": {"height": (3.9, 4.1)}, "optimizer": {"name": "grid", "budget": 6}}
    study = em.Study("magnet.py", **tables)
    with pytest.raises(KeyboardInterrupt):
        run(study, progress=stop_at(4))
    assert [d.verified is None for d in em.Run("out").solutions] == [False, True, True, True]
    assert all(design.verified for design in run(study, workers=2).solutions)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--workers", 0], "--workers"),
        (["--workers", 10**6], "workers must be"),
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "not both"),
        (["--time-limit", "nan"], "time limit must be a positive"),
    ],
)
def test_impossible_resources_are_refused(cli, options, cause):
    answer = cli("run", "electromagnet", *options)
    assert (answer.status, answer.err.count("\n")) == (2, 1)
    assert cause in answer.err
    assert not Path("runs").exists()


def test_an_errand_that_fails_in_a_fork_raises_here(monkeypatch, tmp_path):
    monkeypatch.setattr(parallel_calls, "usable_cores", lambda: 2)
    files = [tmp_path / name for name in "abc"]
    parallel_calls.call_in_parallel([file.touch for file in files])
    assert all(file.exists() for file in files)
    with pytest.raises(FileNotFoundError):
        parallel_calls.call_in_parallel([files[0].touch, (tmp_path / "none" / "d").touch])
