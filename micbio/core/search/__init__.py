"""The forward and adaptive searches, and the fits that they update."""
