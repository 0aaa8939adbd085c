"""A stored run as users receive it, with its display in notebooks."""

from emdesign.runs import results


class Run(results.Run):
    __doc__ = results.Run.__doc__

    def _repr_html_(self) -> str:
        from emdesign.report.notebook import run_html  # Matplotlib is slow to load.

        return run_html(self)
