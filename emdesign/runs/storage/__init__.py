"""The SQLite database in which a run keeps every evaluation."""
