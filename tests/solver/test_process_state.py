"""A solve leaves its process as it was, and needs no optional library."""

import subprocess
import sys

import pytest

STATE = """
import ctypes, locale, os, resource, signal, subprocess, sys, threading

def state():
    variables = subprocess.run(["env"], capture_output=True, text=True).stdout.splitlines()
    paths = sorted(line for line in variables if line.startswith(("PATH=", "PYTHONPATH=")))
    return paths, locale.setlocale(locale.LC_ALL), resource.getrlimit(resource.RLIMIT_STACK)

import emdesign as em

caught = []
for number in (signal.SIGTERM, signal.SIGHUP):
    signal.signal(number, lambda number, _: caught.append(number))
before = state()
if sys.argv[1] == "thread":
    thread = threading.Thread(target=em.evaluate, args=["electromagnet"])
    thread.start()
    thread.join()
else:
    em.evaluate("electromagnet")
assert "gmsh" in sys.modules
assert state() == before, (before, state())
signal.raise_signal(signal.SIGTERM)
signal.raise_signal(signal.SIGHUP)
assert caught == [signal.SIGTERM, signal.SIGHUP]
reader, writer = os.pipe()
os.close(reader)
try:
    os.write(writer, b"x")
except BrokenPipeError:
    print("survived")
"""

WITHOUT_QDLDL = """
import sys
sys.modules["qdldl"] = None
import emdesign as em

def wires(distance=20.0):
    model = em.Model("planar", unit="mm")
    model.add_coil("go", em.circle((0, 0), 2), current=100)
    model.add_coil("back", em.circle((distance, 0), 2), current=-100)
    return {"force": em.solve(model).force("back").x}

print(em.evaluate(wires)["force"], em.gradient(wires)["force"]["distance"])
"""


def output_of(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
@pytest.mark.parametrize("where", ["main", "thread"])
def test_gmsh_leaves_signals_paths_locale_and_limits_alone(where):
    assert output_of(STATE, where) == "survived\n"


def test_scipy_factors_where_qdldl_is_missing():
    force, slope = map(float, output_of(WITHOUT_QDLDL).split())
    assert force == pytest.approx(2e-7 * 100**2 / 0.02, rel=2e-3)
    assert slope == pytest.approx(-force / 20, rel=0.01)
