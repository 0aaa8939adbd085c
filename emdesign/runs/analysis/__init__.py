"""The verification and analysis of the best designs after a search."""
