"""The shipped study files. This package holds data only."""
