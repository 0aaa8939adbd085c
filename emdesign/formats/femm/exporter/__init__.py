"""The conversion of a solved model into a FEMM document."""
