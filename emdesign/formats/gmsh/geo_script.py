"""Rewriting a .geo file, with the files that it includes, as one script that only draws.

gmsh cannot be given the file itself. `Exit` would end the process, `Save` would write a file at
every design, and a parameter that the file overwrites would be ignored in silence. gmsh also leaves
each included file open, and keeps macros from one session to the next.
"""

import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from emdesign import files
from emdesign.errors import InputError
from emdesign.formats.gmsh.geo_syntax import (
    MACRO_HEADS,
    Statement,
    closing_bracket,
    constant_names,
    is_string,
    statements,
)

MAX_BYTES = 50_000_000

MACRO_PREFIX = "\0"
"""The placeholder before each macro's name, which each run replaces with a prefix of its own."""
NEEDS_FILE = "emdesign needs "
"""The start of an error that asks for a file. A place, a colon and the file's name follow."""
INPUT_FAULT = "emdesign refuses: "
"""The start of an error that no other parameter values would mend."""

# These commands mesh, write files or drive the user interface, and are left out.
_SKIPPED_COMMANDS = frozenset(
    {"Mesh", "AdaptMesh", "OptimizeMesh", "PartitionMesh", "RecombineMesh", "RefineMesh"}
    | {"RelocateMesh", "RenumberMeshElements", "RenumberMeshNodes", "ReorientMesh", "SetOrder"}
    | {"Save", "Print", "Printf", "CreateDir", "Plugin", "OnelabRun"}
    | {"BoundingBox", "Draw", "Sleep", "SetChanged", "SetName"}
)
_SKIPPED_OPTIONS = frozenset(("General", "Print", "Solver", "PostProcessing", "View"))
_FILE_FUNCTIONS = frozenset(("ShapeFromFile", "ListFromFile"))
_LOCATION_WORDS = frozenset(("CurrentDir", "CurrentDirectory", "CurrentFileName", "FileExists"))
_SCRIPT_SUFFIXES = (".geo", ".geo_unrolled", ".opt", ".inc", ".txt", "")


class Script(NamedTuple):
    """A script for gmsh, and what is needed to run it.

    Attributes:
        text: The source text, with `MACRO_PREFIX` before the names of macros.
        places: The file and line from which each line of the text came, such as "core.geo, line 3".
        data_files: The other files that the script opens, by the names that it gives them.
        options: The names of the gmsh options that the script sets.
        declared: The variables that parameters can replace.
        assigned: The variables that get a plain assignment, each with the place of the first one.
    """

    text: str
    places: tuple[str, ...]
    data_files: tuple[tuple[str, files.File], ...]
    options: frozenset[str]
    declared: tuple[str, ...]
    assigned: tuple[tuple[str, str], ...]


def build_script(
    file: files.File, parameters: Mapping[str, float], requests: Collection[str] = ()
) -> Script:
    """Return the script that draws a .geo file with these values of its parameters.

    Args:
        file: The .geo file.
        parameters: The values, by the name of the variable.
        requests: What followed `NEEDS_FILE` in the errors of earlier runs. The name of a file that
            the script computes can be learnt only in this way.
    """
    builder = _Builder(parameters, requests)
    builder.add_file(file)
    return Script(
        "\n".join(builder.lines) + "\n",
        tuple(builder.places),
        tuple((name, data) for data, name in builder.data_names.items()),
        frozenset(builder.options),
        tuple(builder.declared),
        tuple(builder.assigned.items()),
    )


def overwritten_message(name: str) -> str:
    """Return the explanation of why a variable with a plain assignment cannot be a parameter."""
    return (
        f"{name} is assigned with a plain =, so a parameter cannot replace it; "
        f"declare it as DefineConstant[ {name} = ... ]"
    )


class _Builder:
    """The lines of a script so far, and the position in the files that is being rewritten."""

    def __init__(self, parameters: Mapping[str, float], requests: Collection[str]) -> None:
        self.lines: list[str] = []
        self.places: list[str] = []
        self.data_names: dict[files.File, str] = {}
        self.options: set[str] = set()
        self.declared: dict[str, None] = {}
        self.assigned: dict[str, str] = {}
        self._parameters, self._requests = parameters, requests
        self._open_files: list[Path] = []
        self._file_name, self._line = "", 0
        self._conditions: list[tuple[str, ...]] = []
        self._loop_depth = 0

    def add_file(self, file: files.File) -> None:
        """Add all the statements of a file."""
        if file.path in self._open_files:
            self._fail(f'"{INPUT_FAULT}{self._place}: {file.path.name} includes itself"')
            return
        caller = self._file_name, self._line
        self._open_files.append(file.path)
        self._file_name = file.path.name
        for statement in statements(file):
            self._line = statement.line
            if not "".join(statement.tokens).isascii():
                self._check_characters(statement)
            if not _LOCATION_WORDS.isdisjoint(statement.tokens):
                statement = _with_true_location(statement, file.path)
            self._add_statement(statement)
        self._open_files.pop()
        self._file_name, self._line = caller

    @property
    def _place(self) -> str:
        return f"{self._file_name}, line {self._line}"

    def _write(self, text: str) -> None:
        for offset, line in enumerate(text.split("\n")):
            self.lines.append(line)
            self.places.append(f"{self._file_name}, line {self._line + offset}")

    def _fail(self, message_expression: str) -> None:
        # gmsh never unwinds a loop that is aborted, and allows only so many nested loops.
        self._write(f"Error({message_expression}); {'' if self._loop_depth else 'Abort;'}")

    def _check_characters(self, statement: Statement) -> None:
        """Refuse characters outside ASCII, which gmsh would quote in a broken encoding."""
        for token in statement.tokens:
            if not (token.isascii() or is_string(token)):
                raise InputError(
                    f"{self._place}: syntax error ({token}); "
                    "only strings and comments may have characters outside ASCII"
                )

    def _add_statement(self, statement: Statement) -> None:
        tokens = statement.tokens
        head, second = tokens[0], tokens[1] if len(tokens) > 1 else ""
        if second == "=":
            self._add_assignment(statement)
        elif second == "." or (head == "View" and second == "["):
            self._add_option(statement)
        elif head in _SKIPPED_COMMANDS or tokens[:2] == ("Coherence", "Mesh"):
            pass
        elif head == "Exit":
            self._write("Abort;")
        elif head == "NewModel" or tokens[:2] == ("Delete", "All"):
            self._write("Delete Model;")  # The original would also delete the user's own models.
        elif head in ("Include", "Merge", "MergeWithBoundingBox") and tokens[-1] == ";":
            self._for_file(statement, 1, len(tokens) - 1, partial(self._include, head))
        elif head == "DefineConstant":
            for name in constant_names(tokens):
                self._declare(name)
            self._write(statement.text())
        elif (head in MACRO_HEADS or head == "Call") and second:
            self._write(_with_macro_prefix(statement))
        else:
            self._follow_control_flow(tokens)
            self._add_plain(statement)

    def _follow_control_flow(self, tokens: tuple[str, ...]) -> None:
        match tokens:
            case ("If", *condition):
                if condition[1:3] == ["!", "Exists"] and len(condition) == 7:
                    self._declare(condition[4])  # This is the idiom for gmsh's flag -setnumber.
                self._conditions.append(tokens)
            case ("ElseIf", *_) if self._conditions:
                self._conditions[-1] += tokens
            case ("EndIf",) if self._conditions:
                self._conditions.pop()
            case ("For", name, *_):
                self._note_assignment(name)
                self._loop_depth += 1
            case ("EndFor",) if self._loop_depth:
                self._loop_depth -= 1

    def _declare(self, name: str) -> None:
        self.declared[name] = None
        if name in self._parameters:
            self._write(f"If(!Exists({name})) {name} = {self._parameters[name]!r}; EndIf")

    def _add_assignment(self, statement: Statement) -> None:
        name, _, *value = statement.tokens
        if value.count("DefineNumber") == 1:
            self.declared[name] = None
            if name in self._parameters:
                start = statement.tokens.index("DefineNumber")
                stop = closing_bracket(statement.tokens, start + 1) + 1
                statement = statement.replaced(start, stop, f"({self._parameters[name]!r})")
        elif name not in value and not any(name in tokens for tokens in self._conditions):
            # An assignment that depends on the value, to scale or limit it, does not discard it.
            self._note_assignment(name)
        self._add_plain(statement)

    def _note_assignment(self, name: str) -> None:
        self.assigned.setdefault(name, self._place)
        if name in self._parameters:
            self._fail(f'"{INPUT_FAULT}{self._place}: {overwritten_message(name)}"')

    def _add_option(self, statement: Statement) -> None:
        category, _, name = (*statement.tokens, "")[:3]
        if category not in _SKIPPED_OPTIONS and name != "Color":
            self.options.add(f"{category}.{name}")
            self._write(statement.text())

    def _add_plain(self, statement: Statement) -> None:
        tokens = statement.tokens
        if _FILE_FUNCTIONS.isdisjoint(tokens):
            self._write(statement.text())
            return
        opening = 1 + next(i for i, token in enumerate(tokens) if token in _FILE_FUNCTIONS)
        start, stop = opening + 1, closing_bracket(tokens, opening)

        def add_with(file: files.File) -> None:
            self._write(statement.replaced(start, stop, f'"{self._data_name(file)}"').text())

        self._for_file(statement, start, stop, add_with)

    def _include(self, command: str, file: files.File) -> None:
        if command == "Include":
            self.add_file(file)
        elif file.path.suffix.lower() in _SCRIPT_SUFFIXES:
            self.add_file(file)
            self._write("SyncModel;")
        elif file.path.suffix.lower() != ".pro":  # Merging a .pro file starts the solver GetDP.
            self._write(f'Merge "{self._data_name(file)}";')

    def _data_name(self, file: files.File) -> str:
        name = f"data{len(self.data_names)}{file.path.suffix.lower()}"
        return self.data_names.setdefault(file, name)

    def _for_file(
        self, statement: Statement, start: int, stop: int, add: Callable[[files.File], None]
    ) -> None:
        """Call `add` with each file that the tokens from `start` up to `stop` are known to name."""
        expression, place = statement.text(start, stop).strip(), self._place
        if stop == start + 1 and is_string(expression):
            try:
                file = self._read(expression[1:-1])
            except InputError:  # The statement may be in a branch that is never taken.
                pass
            else:
                add(file)
                return
        self._write("If(0)")
        for request in self._requests:
            if (name := request.removeprefix(f"{place}:")) != request:
                try:
                    file = self._read(name)
                except InputError as error:
                    raise InputError(f"{place}: {error}") from None
                self._write(f'ElseIf(!StrCmp({expression}, "{name}"))')
                add(file)
        self._write("Else")
        self._fail(f'StrCat("{NEEDS_FILE}{place}:", {expression})')
        self._write("EndIf")

    def _read(self, name: str) -> files.File:
        """Read a file whose name is relative to the file that names it, as in gmsh."""
        return files.read(self._open_files[-1].parent / name.replace("\\", "/"), MAX_BYTES)


def _with_macro_prefix(statement: Statement) -> str:
    head, name = statement.tokens[:2]
    if name.isidentifier() and "(" not in statement.tokens:
        return statement.replaced(1, 2, MACRO_PREFIX + name).text()
    stop = len(statement.tokens) - (head == "Call")
    return statement.replaced(
        1, stop, f' StrCat("{MACRO_PREFIX}", {statement.text(1, stop)})'
    ).text()


def _with_true_location(statement: Statement, path: Path) -> Statement:
    """Make a statement refer to the original file's folder, since gmsh runs a copy elsewhere."""
    folder = f'"{os.fspath(path.parent).replace(os.sep, "/")}/"'
    for index in reversed(range(len(statement.tokens))):
        token = statement.tokens[index]
        if token == "FileExists":
            stop = closing_bracket(statement.tokens, index + 1)
            name = statement.text(index + 2, stop)
            either = f"(FileExists({name}) || FileExists(StrCat({folder}, {name})))"
            statement = statement.replaced(index, stop + 1, either)
        elif token in _LOCATION_WORDS:
            value = f'"{path.name}"' if token == "CurrentFileName" else folder
            statement = statement.replaced(index, index + 1, value)
    return statement
