"""The experiments of the optimizers' papers, over many seeds."""
