"""The search for the shortest description, and the fits that it updates."""
