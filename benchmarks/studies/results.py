"""The verified results of each shipped study. Each study's function yields lines of Markdown."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import emdesign as em
from benchmarks.studies.run_cache import RunCache
from benchmarks.tables import line
from emdesign.optimizers.measures import hypervolume, widest_gap
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.space import Array
from emdesign.runs.devices.device import load_device
from emdesign.runs.search.loop import make_optimizer
from emdesign.runs.spec.variables import Variables, starting_designs

Measure = Callable[[em.Run], float]
Lines = Iterator[str]

_row = partial(line, digits=4)

# The options of each method, and what Sareni and others report for it: the number of designs, the
# range of field levels in T and the mean objective.
GENETIC: dict[str, tuple[dict[str, Any], str]] = {
    "ga": ({}, "1 | 0.208 | 0.002"),
    "clearing 0.1": ({"radius": 0.1}, "14 | 0.098–0.427 | 0.014"),
    "clearing 0.4": ({"radius": 0.4}, "4 | 0.125–0.442 | 0.009"),
    "crowding": ({}, "20 | 0.117–0.563 | 0.011"),
    "sharing 0.1": ({"radius": 0.1}, "4 | 0.103–0.150 | 0.024"),
    "rts": ({}, "20 | 0.122–0.596 | 0.008"),
}
# The iterations that Ho and others report for each case, and the options that represent the case at
# our smaller budget.
TABU_CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "No sharing, count stop": (6500, {"sharing": False, "moves": 30}),
    "Sharing, density stop": (8946, {"density": 4}),
    "Sharing, count stop": (6500, {"moves": 30}),
    "Sharing, half the density": (5841, {"density": 2}),
}
_TABU_ARCHIVE, _TABU_BUDGET, _TABU_SEEDS = 10, 600, 1


def values(run: em.Run, *names: str) -> Array:
    """Return the named outputs, with a row for each design that is feasible on the finer mesh."""
    verified = [design.verified for design in run.solutions if design.verified]
    kept = [outputs for outputs in verified if not run._objectives.violations(outputs)]
    return np.array([[outputs[name] for name in names] for outputs in kept]).reshape(-1, len(names))


def _best(name: str) -> Measure:
    return lambda run: run.best.verified[name]


def _start(run: em.Run, *names: str) -> Array:
    return np.array([run.start.verified[name] for name in names])


def _table(runs: Sequence[em.Run], measures: Mapping[str, Measure]) -> Lines:
    yield f"| Over {len(runs)} seeds | Median | Least | Greatest |"
    yield "|---|--:|--:|--:|"
    for label, measure in measures.items():
        yield _row(label, *np.quantile([measure(run) for run in runs], [0.5, 0, 1]))
    yield ""


def _median(numbers: Iterable[float]) -> float:
    return float(np.median(list(numbers)))


def electromagnet(cache: RunCache) -> Lines:
    yield from _table(cache.runs("electromagnet"), {"`field_error`": _best("field_error")})
    with_auto = cache.runs("electromagnet", "auto", many=True, name="auto")
    yield from _table(with_auto, {"`field_error` with `auto`": _best("field_error")})


def clutch(cache: RunCache) -> Lines:
    measures = {"Torque, N·m": _best("torque"), "N·m/kg": _best("torque_per_mass")}
    yield from _table(cache.runs("clutch"), measures)
    with_auto = cache.runs("clutch", "auto", many=True, name="auto", budget=250)
    yield from _table(with_auto, {f"{k}, with `auto` in 250": v for k, v in measures.items()})


def shunt(cache: RunCache) -> Lines:
    def front(run: em.Run) -> Array:
        found = values(run, "loss", "volume")
        return found[pareto.nondominated(found)]

    def saving(name: str) -> Measure:
        return lambda run: _median(
            100 * (1 - d.verified[name] / d.twin[name]) for d in run.solutions
        )

    def volume(run: em.Run) -> float:
        return hypervolume(front(run) / _start(runs[0], "loss", "volume") / 2, [1, 1])

    runs = cache.runs("shunt")
    random = cache.runs("shunt", "random", name="latin-hypercube")
    rivals = {run.directory: rival for run, rival in zip(runs, random, strict=True)}
    default = _start(runs[0], "loss", "volume")
    measures: dict[str, Measure] = {
        "Designs on the front": lambda run: len(front(run)),
        "Ratio of the highest to the lowest loss": lambda run: _span(front(run)[:, 0]),
        "Designs that dominate the default design": lambda run: (front(run) < default).all(1).sum(),
        "Hypervolume, up to twice the default's objectives": volume,
        "Hypervolume of random designs": lambda run: volume(rivals[run.directory]),
        "Volume saved against the massive twin, %": saving("volume"),
        "Loss saved against the massive twin, %": saving("loss"),
    }
    yield from _table(runs, measures)


def magnetizer(cache: RunCache) -> Lines:
    def cells(runs: Sequence[em.Run]) -> list[object]:
        found = [values(run, "mean_field", "nonuniformity") for run in runs]
        least, most, mean = np.median(
            [(f[:, 0].min(), f[:, 0].max(), f[:, 1].mean()) for f in found if len(f)], axis=0
        )
        return [_median(map(len, found)), f"{least:.3f}–{most:.3f}", f"{mean:.3f}"]

    yield _row(
        f"Medians of {len(cache.seeds)} seeds",
        *(
            "Designs",
            "Levels, T",
            "Mean objective",
            "Paper: designs",
            "Levels, T",
            "Mean objective",
        ),
    )
    yield "|---|--:|--:|--:|--:|--:|--:|"
    for label, (options, published) in GENETIC.items():
        name = label.split()[0]
        variant = {} if name == "rts" else {"label": label, "name": name, "options": options}
        yield _row(
            label.replace(" ", ", σ "), *cells(cache.runs("magnetizer", **variant)), published
        )
    larger = cache.runs("magnetizer", "larger", budget=1500, options={"population": 100})
    yield _row("rts, 100 individuals, 15 generations", *cells(larger), " | |")
    yield ""
    yield from _table(
        larger,
        {
            "Highest level / lowest level, 100 individuals": lambda run: _span(
                values(run, "mean_field")
            )
        },
    )


def _span(numbers: Array) -> float:
    return float(numbers.max() / numbers.min())


def hydro_generator(cache: RunCache) -> Lines:
    def front(run: em.Run) -> Array:
        found = values(run, "fundamental", "distortion") * [-1, 1]
        return found[pareto.nondominated(found)]

    def better(run: em.Run) -> float:
        return (front(run) < _start(run, "fundamental", "distortion") * [-1, 1]).all(axis=1).sum()

    measures: dict[str, Measure] = {
        "Feasible Pareto designs": lambda run: len(front(run)),
        "Of these, designs that dominate the default": better,
        "Greatest fundamental, T": lambda run: -front(run)[:, 0].min(),
        "Least distortion, %": lambda run: front(run)[:, 1].min(),
    }
    yield from _table(cache.runs("hydro-generator"), measures)
    yield from _tabu_cases(cache)


def _tabu_cases(cache: RunCache) -> Lines:
    """Yield the table of tabu cases.

    A stopping rule only truncates a search, so each case is replayed from the start of a longer
    run.
    """
    cases = {}
    for label, (_, options) in TABU_CASES.items():
        sharing = options.get("sharing", True)
        shared = {"archive": _TABU_ARCHIVE, "sharing": sharing}
        budget = _TABU_BUDGET if sharing else 10 * options["moves"]
        runs = [
            cache.run("hydro-generator", seed, f"sharing {sharing}", budget=budget, options=shared)
            for seed in cache.seeds[:_TABU_SEEDS]
        ]
        cases[label] = [_stopped(run, shared | options) for run in runs]
    every = np.vstack([front for case in cases.values() for _, front in case])
    best = every[pareto.nondominated(every)]
    yield _row("Case", "Paper's iterations", "Evaluations", "Hypervolume", "Widest gap")
    yield "|---|--:|--:|--:|--:|"
    for label, case in cases.items():
        fronts = [pareto.scaled(front, best) for _, front in case]
        volume = _median(hypervolume(front, [1.1, 1.1]) for front in fronts)
        gap = _median(widest_gap(front, pareto.scaled(best, best)) for front in fronts)
        counted = _median(count for count, _ in case)
        yield _row(label, TABU_CASES[label][0], counted, f"{volume:.2f}", f"{gap:.2f}")
    yield ""


def _stopped(run: em.Run, options: dict[str, Any]) -> tuple[int, Array]:
    """Return the evaluations that the run would have taken with these options, and its front."""
    table = run._definition.optimizer.model_copy(update={"options": options})
    definition = run._definition.model_copy(update={"optimizer": table})
    starts = starting_designs(definition, load_device("hydro-generator"))
    optimizer = make_optimizer(definition, starts, definition.budget)
    stored, variables, counted = iter(run.evaluations), Variables(definition.variables), 0
    while not optimizer.finished:
        replayed = list(zip(designs := optimizer.ask(), stored, strict=False))
        assert all(variables.parameters(design) == e.parameters for design, e in replayed)
        optimizer.tell(
            designs[: len(replayed)], [run._objectives.outcome(e.outputs) for _, e in replayed]
        )
        counted += sum(e.counted for _, e in replayed)
        if len(replayed) < len(designs):
            break
    return counted, np.array([outcome.objectives for _, outcome in optimizer.solutions()])


def microchannel(cache: RunCache) -> Lines:
    yield from _table(cache.runs("microchannel"), {"Skew": _best("skew")})
    rival = cache.runs("microchannel", "one-plus-one", name="one-plus-one-es")
    yield from _table(rival, {"Skew with `one-plus-one-es`": _best("skew")})
    yield from _table(cache.runs("microchannel-pareto"), _front("skew", "deformation"))


def _front(first: str, second: str) -> dict[str, Measure]:
    return {
        "Designs on the front": lambda run: pareto.nondominated(values(run, first, second)).sum(),
        f"Least `{first}`": lambda run: values(run, first).min(),
        f"Least `{second}`": lambda run: values(run, second).min(),
    }


def team22(cache: RunCache) -> Lines:
    measures = {"Objective": _best("objective"), "Quench ratio": _best("quench_ratio")}
    yield from _table(cache.runs("team22"), measures)


def team25(cache: RunCache) -> Lines:
    yield from _table(cache.runs("team25"), {"Objective, T²": _best("objective")})


def team35(cache: RunCache) -> Lines:
    yield from _table(cache.runs("team35"), _front("field_error", "sensitivity"))


RESULTS: dict[str, Callable[[RunCache], Lines]] = {
    each.__name__.replace("_", "-"): each
    for each in (
        *(electromagnet, clutch, shunt, magnetizer, hydro_generator, microchannel),
        *(team22, team25, team35),
    )
}
