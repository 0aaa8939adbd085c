"""The comparison of a computed value with its expected value."""

from typing import NamedTuple


class Check(NamedTuple):
    """A computed value and the value that it should have.

    Attributes:
        name: The case and the quantity.
        computed: The value from emdesign.
        expected: The reference value, in the same unit.
        tolerance: The largest relative error that passes.
        scale: The divisor of the relative error. It is needed if the expected value is zero.
    """

    name: str
    computed: float
    expected: float
    tolerance: float = 1e-3
    scale: float | None = None

    @property
    def error(self) -> float:
        """The absolute difference, relative to the scale or else to the expected value."""
        return float(abs(self.computed - self.expected) / abs(self.scale or self.expected))

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance."""
        return self.error <= self.tolerance
