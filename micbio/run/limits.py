"""Size limits, checked before the memory is taken."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

from micbio.errors import InputError

MAX_TEXT_BYTES = 2 * 2**30
"""Of a table or R data file, after decompression."""
MAX_EXPANSION = 400
"""Past `TRUSTED_BYTES`, a compressed file may grow to this many times its size."""
TRUSTED_BYTES = 2**27
MAX_COVARIANCE_RESPONSES = 500
"""A covariance that is not diagonal costs h² for each feature at each step."""

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _machine_bytes() -> int:
    import psutil

    limits = [psutil.virtual_memory().total]
    for file in map(Path, _CGROUP_LIMITS):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))


def memory_bytes() -> float:
    """The machine's or the job's memory, unless MICBIO_MEMORY_GB says otherwise."""
    stated = os.environ.get("MICBIO_MEMORY_GB")
    try:
        return float(stated) * 1e9 if stated else _machine_bytes()
    except ValueError:
        raise InputError(f"MICBIO_MEMORY_GB must be a number, not {stated!r}.") from None


def check_memory(needed: float, what: str, way_out: str) -> None:
    if needed > memory_bytes():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.2f} GB of memory, and the limit here is "
            f"{memory_bytes() / 1e9:,.2f} GB (MICBIO_MEMORY_GB overrides it). {way_out}"
        )
