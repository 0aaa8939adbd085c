"""Wall time to a near-optimal design, beside NGSolve under other optimizers."""
