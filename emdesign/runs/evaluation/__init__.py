"""The evaluation of one design, with its warm start, gradient and tolerances."""
