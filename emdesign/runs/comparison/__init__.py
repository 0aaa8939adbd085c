"""The comparison of several optimizers on one study."""
