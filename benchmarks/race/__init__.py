"""The wall time to reach a fixed target, compared with NGSolve under other optimizers."""
