"""FEMM's magnetics files: read as models that can be edited, and written from any solution."""
