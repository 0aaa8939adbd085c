"""Studies: their files, the loop that runs them, and the store that keeps every evaluation."""
