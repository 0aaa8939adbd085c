"""The default optimizer, and the local and surrogate searches that it combines.

A constant that is called heuristic in this package has no recorded source or derivation. A stored
run resumes by replaying its optimizer, so changing one changes the designs of unfinished runs.
"""
