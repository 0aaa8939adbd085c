"""Run every shipped study over several seeds, and write the results and pictures into the manual.

Run it as `make gallery`. It takes about two hours on one core, and keeps its runs, so that it can
be stopped and started again.
"""

import argparse
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.studies import pictures
from benchmarks.studies.results import RESULTS
from benchmarks.studies.run_cache import RunCache, speed_of
from emdesign.runs.spec.study import shipped_studies

DOCS = Path(__file__).parents[2] / "docs"


def fill(section: str, lines: Iterable[str], page: Path = DOCS / "measurements.md") -> None:
    """Replace the text between the two comments that mark a measured section of the page."""
    start, end = f"<!-- measured: {section} -->", "<!-- end of measured -->"
    body = "\n".join(lines).strip()
    before, rest = page.read_text("utf-8").split(start)
    after = rest.split(end, 1)[1]
    page.write_text(f"{before}{start}\n{body}\n\n{end}{after}", "utf-8")


def speeds(cache: RunCache) -> Iterator[str]:
    yield "| Study | Optimizer | Designs | Seconds | Need a new mesh | Speed-up | Range |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    for study in shipped_studies():
        runs = cache.runs(study)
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
    cache = RunCache(arguments.out, range(1, arguments.seeds + 1))
    for device in arguments.devices or RESULTS:
        fill(device, RESULTS[device](cache))
        pictures.draw(cache.run(device, 1), device, DOCS / "images")
        if device == "microchannel":
            pictures.draw_front(cache.run("microchannel-pareto", 1), DOCS / "images")
        print(f"docs/measurements.md: {device}", flush=True)
    if not arguments.devices:
        fill("speeds", speeds(cache))


if __name__ == "__main__":
    main()
