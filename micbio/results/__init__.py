"""Results: their tables, their summaries, prediction, and the saved format."""

from micbio.results.result import Mediation, Result, Scan, Selection, load

__all__ = ["Mediation", "Result", "Scan", "Selection", "load"]
