"""The digest and the source text of a function's compiled code."""

import ast
import dis
import hashlib
import linecache
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType

# These instructions depend on the layout of the source or on the interpreter, and compute nothing.
_FILLERS = {"CACHE", "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PRECALL", "PUSH_NULL", "RESUME"}


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield this code, and the code of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@lru_cache(maxsize=1024)
def digest(code: CodeType) -> str:
    """Return a digest that ignores comments and layout, but differs between versions of Python."""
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
    """Return the code's text without comments, or "" if its file is absent or has been edited."""
    linecache.checkcache(code.co_filename)
    return _sources("".join(linecache.getlines(code.co_filename))).get(digest(code), "")


@lru_cache(maxsize=16)
def _sources(text: str) -> dict[str, str]:
    """Return the text of each function in a module, by the digest of its code."""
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
