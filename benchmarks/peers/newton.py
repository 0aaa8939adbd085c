"""The damped Newton iteration that all peers share, so that they have the same stopping rule."""

from collections.abc import Callable

from .problem import Array

MAX_STEPS = 50
MAX_HALVINGS = 20
# A step is halved while the energy's slope at its end exceeds this fraction of the initial descent
# rate. The value is a heuristic: a smaller one costs more residuals.
OVERSHOOT = 0.5


def default_tolerance(ampere_turns: float, warm: bool = False) -> float:
    """Return the loosest tolerance that keeps the outputs within 1e-6 of the converged field.

    The values were measured along an optimization at 340 and at 24,000 ampere-turns. Saturated iron
    needs a tighter tolerance, which would cost needless steps at the low current.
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
