"""FEMM's model files."""
