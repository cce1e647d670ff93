"""What is read from a model: tests, false-discovery rates, sets and intervals."""
