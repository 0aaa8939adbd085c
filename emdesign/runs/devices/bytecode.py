"""What a function's compiled code does, read without its source text."""

import ast
import dis
import hashlib
import linecache
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_FILLERS = {"CACHE", "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PRECALL", "PUSH_NULL", "RESUME"}
_MUTATORS = {"add", "append", "appendleft", "clear", "extend", "insert", "pop", "setdefault"}
_MUTATORS |= {"update", "heappush", "insort", "popleft", "remove"}


class Usage(NamedTuple):
    """
    Attributes:
        names: The globals, attributes and string constants that the code mentions.
        written: The names and constant keys that it assigns or changes in place.
        keys: The constant keys with which it subscripts.
        imports: The modules that it imports when it runs.
        writes_aliases: Whether it changes a container through a local variable.
    """

    names: set[str]
    written: set[str]
    keys: set[str]
    imports: set[str]
    writes_aliases: bool


def nested(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@lru_cache(maxsize=1024)
def digest(code: CodeType) -> str:
    """It ignores comments and positions, but differs between versions of Python."""
    steps = [i for i in dis.get_instructions(code) if i.opname not in _FILLERS]
    words = [repr(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])]
    for step in steps:
        value = step.argval
        if step.opcode in dis.hasjrel:
            value = sum(other.offset < value for other in steps)
        elif isinstance(value, CodeType):
            value = digest(value)
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        words.append(f"{step.opname.replace('LOAD_METHOD', 'LOAD_ATTR')} {value!r}")
    return hashlib.sha256("\n".join(words).encode(errors="replace")).hexdigest()


def source(code: CodeType) -> str:
    """The code's text without comments, or nothing if its file is absent or was edited since."""
    linecache.checkcache(code.co_filename)
    return _sources("".join(linecache.getlines(code.co_filename))).get(digest(code), "")


@lru_cache(maxsize=16)
def _sources(text: str) -> dict[str, str]:
    found = {}
    with suppress(SyntaxError, ValueError):
        tree = ast.parse(text)
        nodes: dict[tuple[str, int], list[ast.AST]] = {}
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                line = min([node.lineno, *(each.lineno for each in node.decorator_list)])
                nodes.setdefault((node.name, line), []).append(node)
            elif isinstance(node, ast.Lambda):
                nodes.setdefault(("<lambda>", node.lineno), []).append(node)
        for code in nested(compile(tree, "", "exec", dont_inherit=True)):
            if len(matches := nodes.get((code.co_name, code.co_firstlineno), [])) == 1:
                found[digest(code)] = ast.unparse(matches[0])
    return found


@lru_cache(maxsize=1024)
def usage(code: CodeType) -> Usage:
    names, written, keys, imports = set[str](), set[str](), set[str](), set[str]()
    writes_aliases = False
    for part in nested(code):
        names |= {*part.co_names, *(each for each in part.co_consts if isinstance(each, str))}
        steps = [i for i in dis.get_instructions(part) if i.opname not in _FILLERS]
        for index, step in enumerate(steps):
            before, target = steps[index - 1], None
            if step.opname in ("STORE_GLOBAL", "STORE_ATTR") or (
                step.opname == "STORE_DEREF" and step.argval in code.co_freevars
            ):
                written.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                imports.add(step.argval)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS:
                target = steps[index - 2] if _is_subscript(before) else before
            elif step.opname == "STORE_SUBSCR":
                target = _assigned(step, steps[:index])
            elif _is_subscript(step) and before.opname == "LOAD_CONST":
                keys.add(str(before.argval))
            if target is not None:
                name = target.argval
                written.add(str(name[-1] if isinstance(name, tuple) and name else name))
                writes_aliases |= "LOAD_FAST" in target.opname or "heap" in str(name)
    return Usage(names, written, keys, imports, writes_aliases)


def _is_subscript(step: dis.Instruction) -> bool:
    return step.opname == "BINARY_SUBSCR" or step.argrepr == "[]"


def _assigned(store: dis.Instruction, earlier: list[dis.Instruction]) -> dis.Instruction | None:
    """For `a.b[key] = ...`, the instruction that loads the key if it is a string, or else `b`."""
    span, found = store.positions, None
    for step in earlier:
        if span and (place := step.positions) and "LOAD" in step.opname:
            is_root = (place.lineno, place.col_offset) == (span.lineno, span.col_offset)
            is_key = (place.end_lineno, (place.end_col_offset or 0) + 1) == span[1::2]
            if is_root or (is_key and step.opname == "LOAD_CONST" and isinstance(step.argval, str)):
                found = step
    return found
