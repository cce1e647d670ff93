"""Let a Dask worker reuse the memory of its arrays while it runs one of our tasks.

Dask starts its workers with a low MALLOC_TRIM_THRESHOLD_. glibc then asks the system for every
array of more than 128 KiB and hands it back, which can take as long as the arithmetic.
"""

from __future__ import annotations

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
"""mallopt's names for them."""
_FIRST_MMAP_BYTES, _MOST_MMAP_BYTES = 2**17, 2**25
"""Left alone, glibc raises that threshold from the first to the second, and trims at twice it."""


@contextmanager
def reusing_memory() -> Iterator[None]:
    """The worker's own settings come back afterwards, for its other tasks."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    tuned = "MALLOC_MMAP_THRESHOLD_" in os.environ  # by someone who knows what they want
    if not trim.isdigit() or tuned or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP_THRESHOLD, _MOST_MMAP_BYTES)
    libc.mallopt(_TRIM_THRESHOLD, 2 * _MOST_MMAP_BYTES)
    try:
        yield
    finally:
        libc.mallopt(_MMAP_THRESHOLD, _FIRST_MMAP_BYTES)
        libc.mallopt(_TRIM_THRESHOLD, int(trim))
        libc.malloc_trim(int(trim))
