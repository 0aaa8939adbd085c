"""Describe the public interface of the emdesign that is imported.

`record_release.py` stores this description of the release, and the tests compare today's with it.
"""

import inspect
import json
import pkgutil
import shutil
from collections.abc import Iterator
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from typing import Any

import typer

import emdesign as em
from emdesign import cli, geometries, optimizers
from emdesign.optimizers import functions

RELEASED = Path(__file__).parent / "released"
OPERATORS = {
    f"__{name}__"
    for name in (
        *("abs", "add", "and", "call", "contains", "getitem", "iter", "len", "mul", "neg"),
        *("or", "radd", "rmul", "rsub", "sub", "truediv"),
    )
}

# Each command that prints JSON. They run in a folder that `prepare_commands` has filled.
COMMANDS = (
    "compare device-file.toml --optimizer auto,es --seeds 1 --budget 2 --workers 1",
    "drawing wire.dxf",
    "evaluate wire.py radius=2 --gradient",
    "export run table.csv",
    "list",
    "material m400-50a",
    "new",
    "plot run",
    "report run",
    "run device-file.toml --budget 6 --workers 1",
    "solve wire.fem --probe=3,0.5",
    "validate",
)


def modules() -> list[str]:
    devices = [module.name for module in pkgutil.iter_modules(geometries.__path__)]
    return [
        "emdesign",
        *(f"emdesign.optimizers{name}" for name in ("", ".functions", ".measures")),
        *(f"emdesign.geometries.{name}" for name in devices),
    ]


def offered_names(module: Any) -> list[str]:
    """Its `__all__`, or else the public functions, classes and test functions that it defines."""
    if hasattr(module, "__all__"):
        return list(module.__all__)
    return [
        name
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__
    ]


def signature(value: Any) -> list[str] | None:
    """Each parameter as Python writes it, without annotations. None if it cannot be called."""
    if not callable(value):
        return None
    if isinstance(value, type) and issubclass(value, BaseException):
        return ["*args"]
    words: list[str] = []
    for parameter in inspect.signature(value).parameters.values():
        is_first_keyword = not any(word.startswith("*") for word in words)
        if parameter.kind is parameter.KEYWORD_ONLY and is_first_keyword:
            words.append("*")
        words.append(str(parameter.replace(annotation=parameter.empty)))
    return words


def names() -> dict[str, list[str] | None]:
    return {
        f"{module.__name__}.{name}": signature(getattr(module, name))
        for module in map(import_module, modules())
        for name in offered_names(module)
    }


def samples() -> dict[str, Any]:
    """An object of each public class and of each kind of result. Writes in the current folder."""
    shutil.copytree(RELEASED / "project", ".", dirs_exist_ok=True)
    femm = em.read_femm("wire.fem")
    field = em.solve(femm)
    field.export("wire.dxf")
    section = em.read_dxf("wire.dxf")
    strip = em.ConductionModel("planar", unit="mm")
    strip.add("strip", em.rectangle(0, 0, 2, 1), "copper")
    strip.add_electrode("left", [(0, 0), (0, 1)], voltage=1)
    strip.add_electrode("right", [(2, 0), (2, 1)], voltage=0)
    study = em.Study(_parabola, variables={"x": (0, 1)}, objectives={"f": "minimize"})
    comparison = em.compare(study, ["es"], "compared", seeds=1, budget=2, workers=0, figures=False)
    run = comparison.standings[0].runs[0]
    problem = optimizers.Problem([(0, 1)])
    return {
        "Comparison": comparison,
        "Comparison.standings[0]": comparison.standings[0],
        "ConductionModel": strip,
        "ConductionSolution": em.solve(strip),
        "FemmModel": femm,
        "KnownFunction": functions.m5,
        "MagnetorheologicalFluid": em.material("mrf-132"),
        "Material": em.material("m400-50a"),
        "Material.curve": em.material("m400-50a").curve,
        "Model": em.Model("planar"),
        "Optimizer": optimizers.create("es", problem),
        "Outcome": optimizers.Outcome((1.0,)),
        "Problem": problem,
        "Result": optimizers.minimize(sum, [(0, 1)], "es", budget=2),
        "Run": run,
        "Run.best": run.best,
        "Run.evaluations": run.evaluations,
        "Run.evaluations[0]": run.evaluations[0],
        "Section": section,
        "Section.regions[0]": section.regions[0],
        "Shape": section.whole,
        "Solution": field,
        "Solution.along()": field.along([(2, 0.1), (3, 0.1)]),
        "Solution.over()": field.over(),
        "Study": study,
        "StudyFunction": em.StudyFunction(study),
        "Vector": field.B(3, 0.5),
    }


def _parabola(x: float = 0.5) -> dict[str, float]:
    return {"f": x * x}


def members(sample: Any) -> dict[str, list[str] | None]:
    """Its public methods with their signatures, and its attributes with None."""
    found = {}
    for name in dir(sample):
        if name in OPERATORS or not name.startswith("_"):
            static = inspect.getattr_static(sample, name)
            if inspect.ismethoddescriptor(static) and hasattr(static, "__objclass__"):
                continue  # a method of a built-in base class, such as tuple
            is_method = inspect.isfunction(static) or isinstance(static, classmethod | staticmethod)
            found[name] = signature(getattr(sample, name)) if is_method else None
    return found


def error_bases() -> dict[str, list[str]]:
    """For each error, the classes by which a program may catch it."""
    public = {name: getattr(em, name) for name in em.__all__}
    return {
        name: [base.__name__ for base in value.__mro__[1:]]
        for name, value in public.items()
        if isinstance(value, type) and issubclass(value, BaseException)
    }


def optimizer_options(kind: type) -> list[str]:
    """Its keyword-only arguments, with those that it passes on to its base classes."""
    options: dict[str, str] = {}
    for base in (base for base in kind.__mro__ if "__init__" in vars(base)):
        words = signature(vars(base)["__init__"]) or []
        for word in words[words.index("*") + 1 :] if "*" in words else []:
            if not word.startswith("**"):
                options.setdefault(word.partition("=")[0], word)
        if not words[-1].startswith("**"):
            break
    return ["*", *options.values()]


def command_line() -> dict[str, list[str]]:
    """The arguments and flags of each command, written as a signature."""
    root: Any = typer.main.get_command(cli.app)
    commands = {"emdesign": root} | {f"emdesign {n}": c for n, c in root.commands.items()}
    return {name: list(_command_words(command)) for name, command in commands.items()}


def _command_words(command: Any) -> Iterator[str]:
    def default(parameter: Any) -> str:
        return "" if parameter.required else f"={parameter.default}"

    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield from (f"argument{i}{default(p)}" for i, p in enumerate(arguments, start=1))
    yield "*"
    for option in (p for p in command.params if p not in arguments):
        takes = "" if option.is_flag else " VALUE..." if option.multiple else " VALUE"
        yield from (f"{flag}{takes}{default(option)}" for flag in option.opts)


def prepare_commands() -> None:
    """Fill the current folder with the files that `COMMANDS` read."""
    shutil.copytree(RELEASED / "project", ".", dirs_exist_ok=True)
    em.run("device-file.toml", "run", budget=1, workers=0, figures=False)
    em.export("run", "wire.dxf")


def json_keys(command: str) -> list[str]:
    """The path and the type of each value that a command prints."""
    with redirect_stdout(StringIO()) as printed:
        if status := cli.main([*command.split(), "--json"]):
            raise RuntimeError(f"`emdesign {command}` ended with status {status}")
    return sorted(set(_paths(json.loads(printed.getvalue()), "")))


def _paths(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path}: list"
        for item in value:
            if isinstance(item, dict):
                yield from _paths(item, f"{path}[]")
    else:
        kinds = {bool: "boolean", str: "text", type(None): "null"}
        yield f"{path}: {kinds.get(type(value), 'number')}"
