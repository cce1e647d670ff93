"""Readers for the files that labs have. `read` takes any of them."""

from micbio.io.reader import read

__all__ = ["read"]
