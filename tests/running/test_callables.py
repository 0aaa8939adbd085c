"""A device that is passed as a callable is refused once it is edited, however it was given."""

import shutil
from pathlib import Path

import pytest
from troubles import run, sweep

import emdesign as em

BODY = "return {'f': abs(x - PLACE)}"
PLAIN = "def dev(x=0): return {'f': abs(x - %s)}\n"
WRAPPER = "def deco(f):\n %s\n def w(x=0): return f(x)\n return w\n@deco\ndef dev(x=0): " + BODY
KINDS = {
    "function": f"def dev(x=0): {BODY}",
    "lambda": "dev = lambda x=0: {'f': abs(x - PLACE)}",
    "method": f"class M:\n def dev(self, x=0): {BODY}\ndev = M().dev",
    "attribute": "class M:\n def __init__(self, p): self.p = p\n"
    " def __call__(self, x=0): return {'f': abs(x - self.p)}\ndev = M(PLACE)",
    "class": "class dev(dict):\n def __init__(self, x=0): self['f'] = abs(x - PLACE)",
    "partial": "dev = functools.partial(lambda p, x=0: {'f': abs(x - p[0])}, [PLACE])",
    "cached": f"@functools.cache\ndef dev(x=0): {BODY}",
    "decorated": WRAPPER % "",
    "wraps": WRAPPER % "@functools.wraps(f)",
    "closure": "dev = (lambda p: lambda x=0: {'f': abs(x - p)})(PLACE)",
    "list": "P = [PLACE]\n" + PLAIN % "P[0]",
    "dict with a counter": "C = {'p': PLACE, 'n': 0}\n"
    "def dev(x=0):\n C['n'] += 1\n return {'f': abs(x - C['p'])}",
    "dataclass": "@dataclasses.dataclass\nclass C:\n p: int\nc = C(PLACE)\n" + PLAIN % "c.p",
    "shape": "s = em.circle((0, 0), PLACE)\n" + PLAIN % "(s is not None)",
    "model": "m = em.Model('planar', depth=PLACE)\n" + PLAIN % "(m is not None)",
    "material": "m = em.Material('m', permeability=PLACE)\n" + PLAIN % "len(m.name)",
}
# The device also writes to the name `p`, but in another object. PLACE may be zero.
SAME_NAMES = {
    "global": "p = PLACE\ndef dev(x=0):\n o = types.SimpleNamespace()\n o.p = p\n"
    " return {'f': abs(x - o.p)}",
    "key": "P = {'p': PLACE}\ndef dev(x=0):\n o = {}\n o['p'] = P['p']\n"
    " return {'f': abs(x - o['p'])}",
    "copy": "P = {'p': PLACE}\ndef dev(x=0):\n o = P.copy()\n o['p'] -= x\n"
    " return {'f': abs(o['p'])}",
    "helper's object": "c = types.SimpleNamespace(p=PLACE)\n"
    "def new(): return types.SimpleNamespace()\n"
    "def dev(x=0):\n o = new()\n o.p = c.p\n return {'f': abs(x - o.p)}",
    "list with a counter": "P = [PLACE, 0]\ndef dev(x=0):\n P[1] += 1\n"
    " return {'f': abs(x - P[0])}",
}
# These edits cannot be told from the device's own changes, or may not matter.
UNCERTAIN = {
    "list": "P = [PLACE]\ndef dev(x=0):\n P.append(x)\n return {'f': abs(x - P[0])}",
    "cache": "P = {'p': PLACE}\ndef dev(x=0):\n P[x] = 1\n return {'f': abs(x - P['p'])}",
    "parameter": "P = {'p': PLACE}\ndef put(o): o['p'] = 5\n"
    "def dev(x=0):\n put({})\n return {'f': abs(x - P['p'])}",
    "getattr": "c = types.SimpleNamespace(p1=PLACE)\n" + PLAIN % "getattr(c, f'p{len([x])}')",
    "globals": "p1 = PLACE\n" + PLAIN % "globals()[f'p{len([x])}']",
    "environment": "name = 'HOME'\n" + PLAIN % "len(os.environ.get(name, ''))",
}
NOTES = {
    "defaultdict": "import collections\nL = collections.defaultdict(list)\n"
    "def dev(x=0):\n L['a'].append(x)\n return {'f': x}",
    "alias": "log = []\ndef dev(x=0):\n mine = log\n mine.append(x)\n return {'f': x}",
    "nested log": "S = {'log': []}\ndef dev(x=0):\n S['log'].append(x)\n return {'f': x}",
    "default": "def h(x, memo={}): return memo.setdefault(x, x)\n" + PLAIN % "h(0)",
    "closure": "def make():\n n = 0\n def dev(x=0):\n  nonlocal n\n  n += 1\n  return {'f': x}\n"
    " return dev\ndev = make()",
    "histogram": "H = [0] * 4\ndef dev(x=0):\n H[x if x else 0] += 1\n return {'f': x}",
    "lazy object": "M = None\ndef dev(x=0):\n global M\n M = M or em.Material('m')\n"
    " return {'f': x}",
    "getattr": "c = types.SimpleNamespace(p1=0)\n" + PLAIN % "getattr(c, f'p{len([x])}')",
    "environment": PLAIN % "len(os.getenv('HOME', '') * ('USER' in os.environ))",
    "tally": "c = {}\ndef dev(x=0):\n c['n'] = c.get('n', 0) + 1\n return {'f': x}",
    "log": "log = []\ndef dev(x=0):\n log.append(x)\n return {'f': x}",
    "counter": "n = 0\ndef dev(x=0):\n global n\n n += 1\n return {'f': x}",
    "attribute": "class M:\n n = 0\n def dev(self, x=0):\n  self.n += 1\n  return {'f': x}\n"
    "dev = M().dev",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def typed(text, place=1):
    """The device as if it was typed at a prompt, where it has no source file."""
    names = {"__name__": "__main__"}
    exec(
        "import dataclasses, functools, os, types, emdesign as em\n"
        + text.replace("PLACE", str(place)),
        names,
    )
    return sweep(names["dev"], 3)


@pytest.mark.parametrize("kind", KINDS)
def test_an_edit_is_refused_and_a_comment_is_not(kind):
    run(typed(KINDS[kind]), budget=2, workers=0)
    with pytest.raises(em.InputError, match=r"different run.*has changed"):
        run(typed(KINDS[kind], place=2))
    resumed = run(typed("# A comment\n" + KINDS[kind]), workers=0)
    assert (resumed.best.parameters, resumed.warnings) == ({"x": 1}, [])


@pytest.mark.parametrize("kind", NOTES)
def test_a_device_with_notes_of_its_own_resumes(kind):
    study = typed(NOTES[kind])
    for budget, each in ((2, study), (3, study), (4, typed(NOTES[kind]))):
        resumed = run(each, budget=budget, workers=0)
        assert (len(resumed.evaluations), resumed.warnings) == (budget, [])


@pytest.mark.parametrize("kind", SAME_NAMES)
@pytest.mark.parametrize("places", [(0, 2), (2, 0), (1, 2)])
def test_a_write_to_the_same_name_elsewhere_does_not_hide_an_edit(kind, places):
    run(typed(SAME_NAMES[kind], places[0]), budget=2, workers=0)
    with pytest.raises(em.InputError, match="has another value"):
        run(typed(SAME_NAMES[kind], places[1]))


@pytest.mark.parametrize("kind", UNCERTAIN)
@pytest.mark.parametrize("first", [0, 1])
def test_an_edit_that_cannot_be_known_gets_a_warning(kind, first):
    run(typed(UNCERTAIN[kind], first), budget=2, workers=0)
    (warning,) = run(typed(UNCERTAIN[kind], place=2), workers=0).warnings
    assert warning.startswith("it cannot be known whether the device was edited")


@pytest.mark.parametrize("in_a_file", [False, True])
@pytest.mark.parametrize("reading", ["os.environ['SHIFT']", "os.getenv('SHIFT', 0)"])
def test_a_changed_environment_variable_is_refused(write, monkeypatch, reading, in_a_file):
    text = "import os\n" + PLAIN % f"float({reading})"
    write("dev.py", text)
    study = sweep("dev.py", 3) if in_a_file else typed(text)
    monkeypatch.setenv("SHIFT", "0")
    run(study, budget=2, workers=0)
    monkeypatch.setenv("UNRELATED", "1")
    assert run(study, budget=3, workers=0).warnings == []
    monkeypatch.setenv("SHIFT", "1")
    with pytest.raises(em.InputError, match=r"os\.environ\['SHIFT'\] has another value"):
        run(study)


def test_a_requeued_job_resumes_with_a_warning(write, monkeypatch):
    write("dev.py", "import os\n" + PLAIN % "0 * len(os.environ['SLURM_JOB_ID'])")
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    run(sweep("dev.py", 3), budget=2, workers=0)
    monkeypatch.setenv("SLURM_JOB_ID", "2")
    resumed = run(sweep("dev.py", 3), budget=3, workers=0)
    assert len(resumed.evaluations) == 3
    assert "SLURM_JOB_ID" in resumed.warnings[0]


def test_a_changed_global_solution_is_refused():
    text = (
        "m = em.Model('planar', domain=em.circle((0, 0), 5))\n"
        "m.add_coil('c', em.circle((0, 0), 1), current=PLACE)\nREF = em.solve(m)\n"
        "def dev(x=0): return {'f': REF.B(x, 2).x}"
    )
    run(typed(text), budget=2, workers=0)
    assert run(typed(text), budget=3, workers=0).warnings == []
    with pytest.raises(em.InputError, match="REF has another value"):
        run(typed(text, place=2))


@pytest.mark.parametrize("edit", ["M.set_current('wire', x + 1)", "M.depth = x + 1", "pass"])
def test_a_device_that_uses_a_global_model_is_extended(edit):
    shutil.copy(Path(__file__).parents[1] / "stored/released/project/wire.fem", ".")
    text = f"M = em.read_femm('wire.fem')\ndef dev(x=0):\n {edit}\n"
    study = typed(text + " return {'f': em.solve(M).energy()}")
    run(study, budget=1, workers=0)
    em.evaluate(study.device, {"x": 7})
    extended = run(study, budget=2, workers=0)
    assert (len(extended.evaluations), extended.warnings) == (2, [])

    study.device.__globals__["M"].frequency = 50
    if edit == "pass":
        with pytest.raises(em.InputError, match=r"changed: M has another value"):
            run(study, budget=2)
    else:
        assert "edited since the run began (in M)" in run(study, budget=2, workers=0).warnings[0]
    with pytest.raises(em.InputError, match="it is an input of the run"):
        em.export("out", "wire.fem")


def test_the_stored_state_does_not_depend_on_private_names():
    study = typed(KINDS["model"])
    run(study, budget=2, workers=0)
    model = study.device.__globals__["m"]
    model.__dict__ = {f"{k}_renamed" if k[0] == "_" else k: v for k, v in vars(model).items()}
    model.__class__ = type("Renamed", (type(model),), {"__module__": "emdesign.moved"})
    assert run(study, workers=0).warnings == []
