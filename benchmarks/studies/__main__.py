"""Run every shipped study over several seeds, and write the results and pictures into the manual.

Run it as `make gallery`. It takes about two hours on one core, and keeps its runs, so that it can
be stopped and started again.
"""

import argparse
import re
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.studies import pictures
from benchmarks.studies.results import RESULTS
from benchmarks.studies.shelf import Shelf, speed_of
from emdesign.runs.spec.study import shipped_studies

DOCS = Path(__file__).parents[2] / "docs"


def fill(page: Path, lines: Iterable[str]) -> None:
    """Replace what stands between the page's two marks."""
    before, _, after = re.split(r"<!-- (?:end of )?measured -->", page.read_text("utf-8"))
    body = "\n".join(lines).strip()
    page.write_text(f"{before}<!-- measured -->\n{body}\n<!-- end of measured -->{after}", "utf-8")


def speeds(shelf: Shelf) -> Iterator[str]:
    yield "| Study | Optimizer | Designs | Seconds | Need a new mesh | Times as fast | Range |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    for study in shipped_studies():
        runs = shelf.runs(study)
        ratios = [speed.cold_seconds / speed.seconds for speed in map(speed_of, runs)]
        seconds = statistics.median(speed_of(run).seconds for run in runs)
        solved = [e.work for run in runs for e in run.evaluations if e.work.solves]
        share = statistics.fmean(work.new_meshes > 0 for work in solved)
        definition = runs[0]._definition
        yield (
            f"| `{study}` | `{definition.optimizer.name}` | {definition.budget:,} | {seconds:.0f} "
            f"| {100 * share:.0f} % | {statistics.median(ratios):.2f} "
            f"| {min(ratios):.1f}–{max(ratios):.1f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", nargs="*", help="by default all, and the table of speeds")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("runs/gallery"), help="for the runs")
    arguments = parser.parse_args()
    shelf = Shelf(arguments.out, range(1, arguments.seeds + 1))
    for device in arguments.devices or RESULTS:
        fill(DOCS / "devices" / f"{device}.md", RESULTS[device](shelf))
        pictures.draw(shelf.run(device, 1), device, DOCS / "images")
        if device == "microchannel":
            pictures.draw_front(shelf.run("microchannel-pareto", 1), DOCS / "images")
        print(f"docs/devices/{device}.md", flush=True)
    if not arguments.devices:
        fill(DOCS / "performance.md", speeds(shelf))


if __name__ == "__main__":
    main()
