"""Devices that misbehave, and the means to watch the processes that run them."""

import multiprocessing
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import emdesign as em

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="forks and signals processes")

MAGNET = """\
import emdesign as em

def magnet(height=4.0, radius=4.0, steel="low-carbon-steel"):
    model = em.Model("axisymmetric", unit="mm", domain=em.rectangle(0, 0, 20, 20))
    model.add_coil("coil", em.rectangle(6, 3, 9, 8), current=30000)
    model.add("core", em.rectangle(0, 2, radius, 2 + height), material=steel)
    return {"B": em.solve(model).B(0, 12).z}
"""

UNRULY = """\
import ctypes, faulthandler, os, resource, subprocess, sys

def unruly(x: int = 0):
    if x == 1:
        faulthandler.disable()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)
    if x == 2:
        sys.exit(3)
    if x == 3:
        os._exit(0)
    if x == 4:  # in C, holding the interpreter, and with a child of its own
        subprocess.Popen(["sleep", "600"])
        ctypes.PyDLL(None).sleep(600)
    return {5: {"f": float("nan")}, 6: {"f": "small"}, 7: {"g": 1}}.get(x, {"f": -x})
"""

UNRULY_STATUSES = [
    "ok",
    "crashed: the device was ended by SIGSEGV (segmentation fault)",
    "crashed: the device exited with status 3",
    "crashed: the device exited with status 0",
    "timed out: no result within the time_limit of 1 s",
    "bad output: output 'f' is nan",
    "bad output: output 'f' is a str, not a number",
    "bad output: unknown output 'f'; choose from g",
    "ok",
]


def run(study, out="out", **arguments):
    return em.run(study, out, figures=False, **arguments)


def sweep(device, last, **table):
    """Return a study that sweeps x over 0, 1, ... last."""
    return em.Study(
        device,
        variables={"x": {"min": 0, "max": last, "integer": True}},
        objectives={"f": "minimize"},
        optimizer={"name": "grid", "options": {"points": last + 1}, **table},
    )


def magnet_study(device="magnet.py", budget=36, **tables):
    """Return a study of a saturated magnet, in which some designs need a new mesh."""
    return em.Study(
        device,
        variables={"height": (2, 9), "radius": (2, 7)},
        objectives={"B": "maximize"},
        optimizer={"name": "de", "budget": budget, "options": {"population": 6}},
        **tables,
    )


def history(run):
    return [
        (e.parameters, e.outputs, e.status, e.counted, e.duplicate_of, e.anchors, e.refine, e.base)
        for e in run.evaluations
    ]


def in_background(function, *arguments, **keywords):
    process = multiprocessing.get_context("fork").Process(
        target=function, args=arguments, kwargs=keywords
    )
    process.start()
    return process


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def stored(out="out"):
    with suppress(em.InputError):
        return list(em.Run(out).evaluations)
    return []


def processes_in(folder):
    """Return the other live processes that work in this folder, including orphans."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.pid != os.getpid() and Path(process.cwd()).is_relative_to(folder):
                found.append(process)
    return found
