"""A run's figures, made from its store alone."""
