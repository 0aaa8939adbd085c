"""Validation cases with known answers.

Every expected value comes from a formula, a publication or an independent solver.
"""

from collections.abc import Callable, Iterator

from emdesign.validation import conduction, eddy_currents, magnetostatics, team
from emdesign.validation.check import Check

Case = Callable[[], Iterator[Check]]

CASES: tuple[Case, ...] = (
    *magnetostatics.CASES,
    *eddy_currents.CASES,
    *conduction.CASES,
    *team.CASES,
)
