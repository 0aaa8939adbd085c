"""Check that every public callable documents its arguments, units, shapes, result and errors.

Ruff checks the form of all docstrings. This checks the content of those that users read. A callable
that takes arguments and has no way to fail says so with the comment `# raises nothing`.
Arguments to this script limit the report to the files whose paths contain one of them.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import Any

import docstring_parser

import emdesign
from emdesign import optimizers
from emdesign.optimizers import functions, measures

# Users get these classes from public functions, and never construct them.
RETURNED = (
    "fields.samples:Profile",
    "fields.samples:Samples",
    "geometry.section:Part",
    "optimizers.interface:Solution",
    "runs.comparison.runner:Comparison",
    "runs.comparison.runner:Standing",
    "runs.records:Design",
    "runs.records:Evaluation",
)
NOT_CONSTRUCTED = {"ConductionSolution", "FemmModel", "Section", "Shape", "Solution"}

PHYSICAL_TYPE = re.compile(r"\b(float|complex|ArrayLike|Point|Reals|Vector)\b")
ARRAY_TYPE = re.compile(r"\b(ArrayLike|Array|Reals|Vector|NDArray)\b")
UNIT = re.compile(
    r"\b(units?|degrees|radians|dimensionless|fraction|factor|ratio|relative|per kelvin|seconds"
    r"|(in|,) (m|s|T|A|V|W|J|N|H|Hz|Wb|kg|Pa|S|ohms|rad|metres))\b|°C|m²|m³"
)
SHAPE = re.compile(r"shape|scalar|number|array|matrix|\(\w+, ?\w*\)", re.IGNORECASE)


def public_objects() -> Iterator[tuple[Any, bool]]:
    """Yield each public function and class, with whether users call it."""
    for module in (emdesign, optimizers):
        for name in module.__all__:
            yield getattr(module, name), name not in NOT_CONSTRUCTED
    for module in (functions, measures):
        for name, value in vars(module).items():
            is_own = inspect.isroutine(value) or inspect.isclass(value)
            if is_own and value.__module__ == module.__name__ and not name.startswith("_"):
                yield value, True
    for path in RETURNED:
        module_name, name = path.split(":")
        yield getattr(import_module(f"emdesign.{module_name}"), name), False


def public_callables() -> Iterator[tuple[Any, str]]:
    """Yield each public callable with its kind: function, class, record or property."""
    for value, is_called in public_objects():
        if inspect.isfunction(value):
            yield value, "function"
        elif inspect.isclass(value):
            yield value, "class" if is_called and not issubclass(value, Exception) else "record"
            for name in dir(value):
                if not name.startswith("_") or name in ("__call__", "__getitem__"):
                    yield from _member(inspect.getattr_static(value, name))


def _member(member: Any) -> Iterator[tuple[Any, str]]:
    if isinstance(member, property | cached_property):
        function, kind = member.fget if isinstance(member, property) else member.func, "property"
    else:
        function, kind = getattr(member, "__func__", member), "function"
    if inspect.isfunction(function) and function.__module__.startswith("emdesign"):
        yield function, kind


def faults(value: Any, kind: str) -> Iterator[str]:
    """Yield what the docstring of one callable lacks."""
    if not (text := inspect.getdoc(value)):
        yield "it has no docstring"
        return
    try:
        parsed = docstring_parser.parse(text, docstring_parser.Style.GOOGLE)
    except docstring_parser.ParseError as error:
        yield f"its sections cannot be read: {error}"
        return
    described = {p.arg_name.lstrip("*"): p.description or "" for p in parsed.params}
    if kind == "record":
        fields = (name for name in inspect.get_annotations(value) if not name.startswith("_"))
        yield from (f"{name} is not under Attributes" for name in fields if name not in described)
    if kind in ("record", "property"):
        return
    is_physical = not value.__module__.startswith(("emdesign.optimizers", "emdesign.runs"))
    signature = inspect.signature(value)
    parameters = [p for p in signature.parameters.values() if p.name not in ("self", "cls")]
    for parameter in parameters:
        if parameter.name not in described:
            yield f"{parameter.name} is not under Args"
        else:
            missing = _lacks(parameter.annotation, described[parameter.name], is_physical)
            yield from (f"{parameter.name} has no {what}" for what in missing)
    if kind == "function":
        for name in described.keys() - signature.parameters.keys():
            yield f"{name} is under Args, but is no argument"
        if signature.return_annotation not in (None, "None"):
            if parsed.returns is None:
                yield "it has no Returns section"
            else:
                result = " ".join(
                    filter(None, (parsed.returns.type_name, parsed.returns.description))
                )
                missing = _lacks(signature.return_annotation, result, is_physical)
                yield from (f"the result has no {what}" for what in missing)
    if parameters and not parsed.raises and "# raises nothing" not in inspect.getsource(value):
        yield "it has no Raises section"


def _lacks(annotation: Any, description: str, is_physical: bool) -> Iterator[str]:
    written = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    written = re.sub(r"numpy\.(ndarray|_typing)\b", "Reals", written)
    description = " ".join(description.split())
    if is_physical and PHYSICAL_TYPE.search(written) and not UNIT.search(description):
        yield "unit"
    if ARRAY_TYPE.search(written) and not SHAPE.search(description):
        yield "shape"


def main() -> int:
    """Print each fault with its file, and return the exit status."""
    found = {
        f"{inspect.getsourcefile(value)}: {value.__qualname__}: {fault}"
        for value, kind in public_callables()
        for fault in faults(value, kind)
    }
    shown = sorted(line for line in found if any(part in line for part in sys.argv[1:] or [""]))
    print("\n".join(shown) or "Every public callable is documented.")
    return bool(shown)


if __name__ == "__main__":
    sys.exit(main())
