"""Cases with known answers. Every expected value is from a formula or a published figure."""

from collections.abc import Callable, Iterator

from emdesign.validation import alternating, flow, statics, team
from emdesign.validation.check import Check

Case = Callable[[], Iterator[Check]]

CASES: tuple[Case, ...] = (*statics.CASES, *alternating.CASES, *flow.CASES, *team.CASES)
