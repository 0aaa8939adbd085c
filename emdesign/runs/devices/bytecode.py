"""What a function's compiled code does, read without its source text."""

import ast
import dis
import hashlib
import linecache
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType

_FILLERS = {"CACHE", "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PRECALL", "PUSH_NULL", "RESUME"}


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@lru_cache(maxsize=1024)
def digest(code: CodeType) -> str:
    """It ignores comments and positions, but differs between versions of Python."""
    instructions = [i for i in dis.get_instructions(code) if i.opname not in _FILLERS]
    words = [repr(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])]
    for instruction in instructions:
        value = instruction.argval
        if instruction.opcode in dis.hasjrel:
            value = sum(other.offset < value for other in instructions)
        elif isinstance(value, CodeType):
            value = digest(value)
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        words.append(f"{instruction.opname.replace('LOAD_METHOD', 'LOAD_ATTR')} {value!r}")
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
        for code in nested_code(compile(tree, "", "exec", dont_inherit=True)):
            if len(matches := nodes.get((code.co_name, code.co_firstlineno), [])) == 1:
                found[digest(code)] = ast.unparse(matches[0])
    return found
