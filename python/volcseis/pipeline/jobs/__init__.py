"""What a configuration can run, and the data that each job needs."""
