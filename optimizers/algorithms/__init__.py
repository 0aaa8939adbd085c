"""The named optimization methods other than `auto`, with one module for each family."""
