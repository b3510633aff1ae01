"""Reports from the live book, or from the state of `run`."""
