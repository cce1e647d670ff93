"""An analysis under way: threads, Dask, progress, interrupts, limits and output files."""
