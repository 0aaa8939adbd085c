"""Reading and running the manual's pages and example scripts."""

import re

from locations import ROOT

DOCS = ROOT / "docs"
EXAMPLES = DOCS / "examples"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    """Return the code blocks in one language, from a page that is named relative to docs/."""
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def execute(*sources):
    """Run pieces of Python in order, and return the names that they define."""
    names = {"__name__": "example"}
    for source in sources:
        exec(source, names)
    return names


def example(name):
    return (EXAMPLES / name).read_text("utf-8")
