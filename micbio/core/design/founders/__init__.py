"""Genotypes that were not called: from a cross's map, or from linked markers."""
