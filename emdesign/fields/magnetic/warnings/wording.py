"""Phrases that several warnings share."""

from collections.abc import Iterable

_MOST_NAMES = 3


def listed(names: Iterable[str], noun: str = "") -> str:
    """Return quoted names as a phrase after their noun. A long list is cut short with a count."""
    quoted = [repr(name) for name in dict.fromkeys(names)]
    if len(quoted) > _MOST_NAMES:
        quoted[_MOST_NAMES - 1 :] = [f"{len(quoted) - _MOST_NAMES + 1} others"]
    *first, last = quoted
    phrase = f"{', '.join(first)} and {last}" if first else last
    return f"{noun}{'s' * bool(first)} {phrase}" if noun else phrase
