"""A device that is passed as a callable is refused once it is edited, however it was given."""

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
    "material": "m = em.Material('m', permeability=PLACE)\n" + PLAIN % "len(m.name)",
}
NOTES = {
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
        "import dataclasses, functools, emdesign as em\n" + text.replace("PLACE", str(place)), names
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


def test_a_list_that_the_device_both_reads_and_changes_gets_a_warning():
    text = "P = [PLACE]\ndef dev(x=0):\n P.append(x)\n return {'f': abs(x - P[0])}"
    run(typed(text), budget=2)
    (warning,) = run(typed(text, place=2)).warnings
    assert warning.startswith("it cannot be known whether the device was edited")
