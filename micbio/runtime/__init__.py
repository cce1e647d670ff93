"""Threads, Dask, progress, interrupts, limits and output files."""
