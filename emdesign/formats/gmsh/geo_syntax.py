"""The statements of a .geo file, found without running it."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from emdesign import files

_TOKEN = re.compile(
    r"""(?P<gap>(?:\s+|//[^\n]*|/\*.*?\*/)+)
    | "[^"]*" | '[^']*' | [A-Za-z_]\w* | \d+\.?\d*(?:[eE][-+]?\d+)? | [-+*/=!<>]= | .""",
    re.VERBOSE | re.DOTALL,
)
# These statements end without a semicolon.
_BARE_WORDS = frozenset(("Else", "EndIf", "EndFor", "Return"))
_BRACKETED_HEADS = frozenset(("If", "ElseIf", "For"))
MACRO_HEADS = frozenset(("Macro", "Function"))

_OPENING, _CLOSING = frozenset("([{"), frozenset(")]}")


class Statement(NamedTuple):
    """A statement, or the part of a compound statement that ends at a semicolon or a brace.

    Attributes:
        line: The line on which the statement begins, from 1.
        tokens: The words, numbers, strings and punctuation marks.
        gaps: The white space before each token. Comments are removed, but their line breaks stay.
    """

    line: int
    tokens: tuple[str, ...]
    gaps: tuple[str, ...]

    def text(self, start: int = 0, stop: int | None = None) -> str:
        """Return the source text of the tokens from `start` up to `stop`."""
        return "".join(map(str.__add__, self.gaps[start:stop], self.tokens[start:stop]))

    def replaced(self, start: int, stop: int, text: str) -> "Statement":
        """Return the statement with `text` in place of the tokens from `start` up to `stop`."""
        tokens = *self.tokens[:start], text, *self.tokens[stop:]
        gaps = *self.gaps[:start], "".join(self.gaps[start:stop]), *self.gaps[stop:]
        return Statement(self.line, tokens, gaps)


@lru_cache(maxsize=64)
def statements(file: files.File) -> tuple[Statement, ...]:
    """Split a .geo file into statements. Syntax errors are left for gmsh to find."""
    found: list[Statement] = []
    tokens: list[str] = []
    gaps: list[str] = []
    line, first_line, gap = 1, 1, ""
    for match in _TOKEN.finditer(file.text(lenient=True).replace("\0", " ")):
        text = match[0]
        if match["gap"]:
            gap = "\n" * text.count("\n") or " "
        else:
            if tokens and _is_complete(tokens, text):
                found.append(Statement(first_line, tuple(tokens), tuple(gaps)))
                tokens, gaps = [], []
            if not tokens:
                first_line, gap = line, ""
            tokens.append(text)
            gaps.append(gap)
            gap = ""
        line += text.count("\n")
    if tokens:
        found.append(Statement(first_line, tuple(tokens), tuple(gaps)))
    return tuple(found)


def closing_bracket(tokens: Sequence[str], opening: int) -> int:
    """Return the index of the bracket that closes the one at `opening`, or else the token count."""
    depth = 0
    for index in range(opening, len(tokens)):
        depth += (tokens[index] in _OPENING) - (tokens[index] in _CLOSING)
        if depth <= 0:
            return index
    return len(tokens)


def constant_names(tokens: Sequence[str]) -> list[str]:
    """Return the names of the single numbers that a DefineConstant statement declares."""
    names, index = [], 2
    while index < len(tokens) - 2:
        if tokens[index] in _OPENING:
            index = closing_bracket(tokens, index)
        elif index == 2 or tokens[index - 1] == "," or tokens[index + 1] == "=":
            name, following, *value = tokens[index : index + 4]
            first = next((token for token in value if token != "{"), "")
            is_text = is_string(first) or (first.startswith(("Str", "Sprintf")) and "(" in value)
            if name.isidentifier() and (following in ",])" or (following == "=" and not is_text)):
                names.append(name)
        index += 1
    return names


def is_string(token: str) -> bool:
    """Return whether a token is a string in quotes."""
    return len(token) > 1 and token[0] in "\"'"


def _is_complete(tokens: list[str], following: str) -> bool:
    head, last = tokens[0], tokens[-1]
    if last == ";" or head in _BARE_WORDS:
        return True
    if last == "}" and following.isidentifier():
        return sum(map(tokens.count, "([")) <= sum(map(tokens.count, ")]"))
    if head in MACRO_HEADS and len(tokens) == 2 and following not in "(~":
        return True
    if (head in _BRACKETED_HEADS or head in MACRO_HEADS) and last in _CLOSING:
        return sum((token in _OPENING) - (token in _CLOSING) for token in tokens) <= 0
    return False
