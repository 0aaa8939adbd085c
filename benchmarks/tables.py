"""Printing of results as Markdown tables, row by row, and of progress on standard error."""

import sys


def line(*cells: object, digits: int = 3) -> str:
    texts = (f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return f"| {' | '.join(texts)} |"


def row(*cells: object) -> None:
    print(line(*cells), flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" + "|--:" * (len(names) - 1) + "|")


def log_progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
