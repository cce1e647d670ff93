"""Results: their tables, their summaries, prediction, and the saved format."""

from micbio.results.result import Result, Scan, Selection, load

__all__ = ["Result", "Scan", "Selection", "load"]
