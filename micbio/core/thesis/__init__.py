"""The searches and scans of Tomasik (2009), as published."""
