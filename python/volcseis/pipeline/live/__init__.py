"""Running jobs on data as it arrives."""
