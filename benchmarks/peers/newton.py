"""The damped Newton iteration of all peers, so that they stop on the same rule."""

from collections.abc import Callable

from .problem import Array

MAX_STEPS = 50
MAX_HALVINGS = 20
# A step is halved while the energy rises at its end by more than this share of its first slope.
OVERSHOOT = 0.5


def default_tolerance(ampere_turns: float, warm: bool = False) -> float:
    """The loosest tolerance that left the outputs within 1e-6 of the field of converged ones.

    Measured along an optimisation at 340 and at 24,000 ampere-turns. Saturated iron needs a
    tighter one, and so would cost needless steps at the low current if one value served both.
    """
    if abs(ampere_turns) <= 340:
        return 1e-2
    return 5e-4 if warm else 2e-3


def newton(
    a: Array,
    load: Array,
    residual: Callable[[Array], Array],
    solve_tangent: Callable[[Array], Array],
    tolerance: float,
) -> Array:
    """Iterate from `a` until a step d has sqrt(|d.r| / |a.f|) <= tolerance; d is still applied.

    `solve_tangent(r)` solves with the tangent at the point last given to `residual`.
    """
    r = residual(a)
    for _ in range(MAX_STEPS):
        d = -solve_tangent(r)
        descent = abs(d @ r)
        if descent <= tolerance**2 * abs((a + d) @ load):
            return a + d
        # The energy is convex and its slope along d is d.r, so the search needs only residuals,
        # and an accepted full step costs nothing: the next iteration needs that residual anyway.
        t = 1.0
        r = residual(a + d)
        for _ in range(MAX_HALVINGS):
            if d @ r <= OVERSHOOT * descent:
                break
            t /= 2
            r = residual(a + t * d)
        a = a + t * d
    raise RuntimeError(f"Newton's method did not reach {tolerance} in {MAX_STEPS} steps")
