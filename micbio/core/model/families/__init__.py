"""The kinds of trait. Each is a regression: its residuals are searched, and it refits the loci."""
