"""The electromagnet study compared with three peers, on one core and at equal accuracy.

Run it as `make benchmark`. docs/measurements.md gives the method and the results.
"""

import argparse
import math
import statistics
from typing import Any

from benchmarks import contenders
from benchmarks.contenders import PEERS, Case, Outputs, Replay
from benchmarks.isolation import in_new_process, use_one_core
from benchmarks.peers.problem import Curve
from benchmarks.tables import log_progress

CASES = Case(340.0, 0.02), Case(24_000.0, 1.2)
# Every tenth design is compared with the reference.
CHECKED = slice(None, None, 10)
# The scale factors that are tried for a peer's element sizes, coarsest first.
SIZES = [round(1.5 * 0.96**k, 3) for k in range(40)]
# The moved-mesh replay is short and so sensitive to other load. It runs four times in each round.
REPLAY_ORDER = [peer for peer in PEERS for _ in range(4 if "moved" in peer else 1)]


def error(outputs: list[Outputs], exact: list[Outputs], case: Case) -> float:
    """Return the rms error of the three outputs over the designs, relative to the gap's field."""
    squares = []
    for got, wanted in zip(outputs, exact, strict=True):
        for name, value in wanted.items():
            tesla = (got[name] - value) * (1 if name == "mean_field" else case.target_field)
            squares.append((tesla / wanted["mean_field"]) ** 2)
    return math.sqrt(statistics.fmean(squares))


def coarsest_size(
    peer: str, curve: Curve, case: Case, designs: list[Any], exact: list[Outputs], limit: float
) -> float:
    """Return the largest element size at which the peer's error is within the limit.

    The error is not monotone in the size, so a peer benefits from any mesh that is accurate by
    chance.
    """
    has_warm_start = "moved" in peer
    for size in SIZES:
        tried = designs if has_warm_start else designs[CHECKED]
        outputs = in_new_process(contenders.replay, peer, curve, case, size, tried).outputs
        if error(outputs[CHECKED] if has_warm_start else outputs, exact, case) <= limit:
            return size
    raise SystemExit(f"{peer} does not reach an error of {limit:.1e} on any mesh")


def measure(case: Case, seed: int, rounds: int) -> None:
    curve = contenders.steel()
    designs, first, _, new_meshes = in_new_process(contenders.search, case, seed)
    log_progress(f"{case.ampere_turns:g} ampere-turns: solving the references")
    exact = in_new_process(contenders.references, curve, case, designs[CHECKED])
    limit = error(first.outputs[CHECKED], exact, case)
    log_progress("choosing the peers' meshes")
    sizes = {peer: coarsest_size(peer, curve, case, designs, exact, limit) for peer in PEERS}

    replays: dict[str, list[Replay]] = {name: [] for name in ("emdesign", *PEERS)}
    with_check = []
    for number in range(rounds):
        log_progress(f"round {number + 1} of {rounds}")
        # Peers alternate with emdesign, so that other load on the machine slows both alike.
        for peer in REPLAY_ORDER:
            search = in_new_process(contenders.search, case, seed)
            replays["emdesign"].append(search.replay)
            with_check.append(search.seconds_with_check)
            replays[peer].append(
                in_new_process(contenders.replay, peer, curve, case, sizes[peer], designs)
            )

    ours = statistics.median(replay.seconds for replay in replays["emdesign"])
    print(
        f"\n{case.ampere_turns:g} ampere-turns, {len(designs)} designs, {new_meshes} new meshes\n"
    )
    print("| | Unknowns | Error | ms per design | Range | Ratio |\n|---|--:|--:|--:|--:|--:|")
    for name, runs in replays.items():
        times = [1e3 * run.seconds / len(designs) for run in runs]
        ratio = statistics.median(run.seconds for run in runs) / ours
        print(
            f"| {name} | {runs[0].unknowns:,} | {error(runs[0].outputs[CHECKED], exact, case):.1e} "
            f"| {statistics.median(times):.1f} | {min(times):.1f}–{max(times):.1f} | {ratio:.1f} |"
        )
    check = statistics.median(with_check) - ours
    print(f"\nThe search took {ours:.2f} s, and the check on a finer mesh {check:.2f} s more.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seed", type=int, default=1, help="the study's seed; the shipped one is 1"
    )
    parser.add_argument("--rounds", type=int, default=3, help="the number of timed rounds")
    arguments = parser.parse_args()
    use_one_core()
    for case in CASES:
        measure(case, arguments.seed, arguments.rounds)


if __name__ == "__main__":
    main()
