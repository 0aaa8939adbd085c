"""Repeat the experiments of the optimizers' papers, and print each as a table.

Run it as `make benchmark-optimizers`. docs/measurements.md gives the method and the results.
"""

import argparse
import time

from threadpoolctl import threadpool_limits

from benchmarks.optimizers import fronts, niches, overhead, race, strategies, surfaces

EXPERIMENTS = {
    "strategies": strategies.report,
    "fronts": fronts.report,
    "niches": niches.report,
    "surfaces": surfaces.report,
    "overhead": overhead.report,
    "short-fronts": fronts.few_evaluations,
    "classics": race.classics,
    "bbob": race.bbob,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; all by default")
    parser.add_argument(
        "--first-seed", type=int, default=0, help="the first seed of each experiment"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - EXPERIMENTS.keys():
        parser.error(f"there is no experiment {unknown.pop()!r}")
    began = time.perf_counter()
    with threadpool_limits(1):
        for name in arguments.names or EXPERIMENTS:
            EXPERIMENTS[name](
                lambda count: range(arguments.first_seed, arguments.first_seed + count)
            )
    print(f"\nThis took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
