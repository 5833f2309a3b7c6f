"""The SQLite file of results."""
