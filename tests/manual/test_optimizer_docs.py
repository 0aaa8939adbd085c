"""The recipes run as they are printed, and the reference lists what exists."""

import re

import pytest
from locations import ROOT

import emdesign as em
from emdesign.optimizers import METHODS
from emdesign.optimizers.options import options_of

DOCS = ROOT / "docs"


def sections(page):
    text = (DOCS / page).read_text("utf-8")
    return dict(re.findall(r"^##+ (.*?)\n(.*?)(?=^##|\Z)", text, re.MULTILINE | re.DOTALL))


def executed(section):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", section, re.DOTALL):
        exec(code, names)
    return names


@pytest.mark.parametrize("library", ["SciPy", "pymoo", "Optuna"])
def test_a_recipe_improves_the_electromagnet_on_the_fast_path(library):
    names = executed(sections("recipes.md")[library])
    evaluations = names["study"].evaluations
    verified = em.evaluate("electromagnet", names["best"], refine=1)["field_error"]
    assert verified < em.evaluate("electromagnet")["field_error"]
    assert sum(e.work.new_meshes for e in evaluations) < len(evaluations) / 4


@pytest.mark.parametrize("library", ["pymoo", "Optuna"])
def test_a_recipe_keeps_a_constraint(write, library):
    write("line.py", "def line(x=0.9):\n    return {'f': x}\n")
    tables = 'variables.x = [0, 1]\nobjectives.f = "minimize"\nconstraints.f.min = 0.5'
    study = write("line.toml", f'device = "line.py"\n{tables}')
    recipe = sections("recipes.md")[library].replace('"electromagnet"', repr(str(study)))
    assert 0.5 <= executed(recipe)["best"]["x"] < 0.55


def test_the_example_of_minimize_finds_the_four_minima():
    result = executed(sections("optimizers.md")["Any Python function"])["result"]
    assert [value < 0.01 for _, value in result.solutions[:5]].count(True) == 4


@pytest.mark.parametrize("method", METHODS)
def test_the_reference_gives_every_option_with_its_default(method):
    text = "".join(
        body for title, body in sections("optimizers.md").items() if f"`{method}`" in title
    )
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", text, re.MULTILINE))
    options = options_of(METHODS[method])
    assert listed.keys() == options.keys()
    for name, option in options.items():
        if option.default is not None:
            shown = listed[name].strip('`"')
            assert shown == str(option.default).lower() or float(shown) == option.default
