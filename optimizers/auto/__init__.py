"""The default optimizer, and the local and surrogate searches that it combines."""
