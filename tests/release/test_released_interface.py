"""Whatever the release 32c11de offered is still offered, and may only have been added to."""

import json
from contextlib import chdir
from importlib import import_module

import pytest
from stored import interface

import emdesign as em
from emdesign.optimizers import METHODS

RELEASE = json.loads((interface.RELEASED / "interface.json").read_text("utf-8"))

# Programs get these from functions. Their constructors take internal objects.
NOT_CONSTRUCTED = {"ConductionSolution", "FemmModel", "KnownFunction", "Section", "Solution"}


def parameters(words):
    """A signature's positional and keyword-only parameters with their defaults, and its stars."""
    positional, keywords, stars = {}, {}, set()
    table = positional
    for word in words:
        if word.startswith("*"):
            table = keywords
            stars |= {"**"} if word.startswith("**") else {"*"} if word != "*" else set()
        else:
            name, _, default = word.partition("=")
            table[name] = default
    return positional, keywords, stars


def breaks(old, new):
    """The ways in which a call that suited the signature `old` fails or differs with `new`."""
    if old is None:
        return []
    if new is None:
        return ["it cannot be called"]
    old_positional, old_keywords, old_stars = parameters(old)
    new_positional, new_keywords, new_stars = parameters(new)
    before, after = old_positional | old_keywords, new_positional | new_keywords
    found = [f"{star} is gone" for star in old_stars - new_stars]
    kept = list(new_positional)[: None if "*" in old_stars else len(old_positional)]
    if kept != list(old_positional):
        found.append(f"the positional parameters were {list(old_positional)}")
    for name, default in before.items():
        if name not in after:
            found.append(f"{name} is gone")
        elif default and after[name] != default:
            found.append(f"the default of {name} was {default}")
    return found + [f"{name} is required" for name in after.keys() - before if not after[name]]


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 * e=4 c=2", True),
        ("a b=1 c=2", True),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("x b=1 * c=2", False),
        ("a b=2 * c=2", False),
        ("a b * c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_the_comparison_of_signatures(new, is_compatible):
    assert (breaks(["a", "b=1", "*", "c=2"], new.split()) == []) == is_compatible


def broken(released, today):
    """For each entry of a recorded table, what is wrong with it today."""
    found = {
        key: breaks(words, today[key]) if key in today else ["it is gone"]
        for key, words in released.items()
    }
    return {key: reasons for key, reasons in found.items() if reasons}


def test_names_and_their_signatures():
    today = {}
    for path, words in RELEASE["names"].items():
        module_name, _, name = path.rpartition(".")
        module = import_module(module_name)
        if hasattr(module, name) and name in getattr(module, "__all__", [name]):
            value = getattr(module, name)
            today[path] = words if name in NOT_CONSTRUCTED else interface.signature(value)
    assert broken(RELEASE["names"], today) == {}


def test_methods_and_attributes(tmp_path):
    with chdir(tmp_path):
        today = {
            f"{kind}: {name}": words
            for kind, sample in interface.samples().items()
            for name, words in interface.members(sample).items()
        }
    assert broken(RELEASE["members"], today) == {}
    attributes = [key for key, words in RELEASE["members"].items() if words is None]
    assert [key for key in attributes if today[key] is not None] == []


def test_errors_are_caught_by_the_same_classes():
    today = interface.error_bases()
    for name, bases in RELEASE["errors"].items():
        assert set(bases) <= set(today[name]), name


def test_optimizers_and_their_options():
    today = {name: interface.optimizer_options(kind) for name, kind in METHODS.items()}
    assert broken(RELEASE["optimizers"], today) == {}


def test_commands_and_their_flags():
    assert broken(RELEASE["commands"], interface.command_line()) == {}


@pytest.mark.slow
@pytest.mark.parametrize("device", RELEASE["outputs"])
def test_outputs_of_the_built_in_devices(device):
    assert set(RELEASE["outputs"][device]) <= set(em.evaluate(device))


@pytest.fixture(scope="module")
def command_folder(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("commands")):
        interface.prepare_commands()
    return folder


def command_case(command):
    name = command.split()[0]
    marks = [pytest.mark.slow] if name in ("compare", "plot", "validate") else []
    return pytest.param(command, id=name, marks=marks)


@pytest.mark.parametrize("command", [command_case(command) for command in RELEASE["json"]])
def test_json_keys(command_folder, command):
    """The keys of `list` are the names of the devices, studies, optimizers and materials."""
    with chdir(command_folder):
        today = interface.json_keys(command)
    assert set(RELEASE["json"][command]) - set(today) == set()
