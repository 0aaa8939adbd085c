"""The experiments of the optimizers' papers, repeated over many seeds."""
