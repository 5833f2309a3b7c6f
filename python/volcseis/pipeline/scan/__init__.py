"""Running jobs over an archive, a chunk at a time."""
