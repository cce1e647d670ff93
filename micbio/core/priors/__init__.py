"""The codes: what it costs to say which terms act on which responses."""
