"""From the user's inputs to one aligned, checked, numeric problem."""
