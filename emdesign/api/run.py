"""A stored run as users receive it, with its display in notebooks."""

from emdesign.runs import results


class Run(results.Run):
    """The contents of a run's folder, whether the run has finished or not.

    Opening a run never runs its device.

    Args:
        directory: The run's folder.

    Attributes:
        directory: The run's folder.
        name: The study's name.
        finished: Whether the run has ended normally, and is neither still going nor interrupted.
        evaluations: Every evaluation, in order.
        start: The first design that could be evaluated, or None.
        best: The best design or, if none is feasible, the one that violates the constraints least.
            It is None if no design could be evaluated.
        solutions: The optimum, the distinct optima or the Pareto set. All are feasible, and the
            best comes first.
        warnings: The warnings about the run as a whole.
        notes: The choices that the optimizer made, with their reasons.
        versions: The versions of emdesign, Python and the libraries that last continued the run.

    Raises:
        InputError: The folder holds no run, or its store is damaged or needs a newer emdesign.
    """

    def _repr_html_(self) -> str:
        from emdesign.report.notebook import run_html  # Only a notebook needs this.

        return run_html(self)
