"""What a model costs, and what a pair saves."""
