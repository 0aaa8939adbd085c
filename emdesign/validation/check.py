"""One computed value beside the value that it should have."""

from typing import NamedTuple


class Check(NamedTuple):
    name: str
    computed: float
    expected: float
    tolerance: float = 1e-3
    scale: float | None = None
    """What the error is a share of, where the expected value is zero."""

    @property
    def error(self) -> float:
        return float(abs(self.computed - self.expected) / abs(self.scale or self.expected))

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance
