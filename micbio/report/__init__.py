"""A result as one self-contained web page."""

from micbio.report.page import render, write

__all__ = ["render", "write"]
