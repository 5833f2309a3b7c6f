"""The HTML page of a results file."""
