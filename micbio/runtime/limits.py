"""Size limits, checked before the memory is taken."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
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
MAX_EXACT_SAMPLES = 4000
"""The exact mixed model takes time in n³. Past this, it is solved in the markers' space."""
MAX_LOW_RANK = 6000
"""The markers of that kinship. What the others add to it is only estimated, from spare ones."""
MAX_KINSHIP_MARKERS = 12_500
MAX_KINSHIP_VALUES = 2 * 10**8
"""The kinship matrix is made from an even sample of the markers within both limits."""
MAX_INTERACTING_LOCI, MAX_OWN_LOCI, MAX_PARTNERS = 2000, 40, 200
"""Interactions are sought among the strongest loci: in all, of each response, and of the others."""
MAX_PAIRS_OF_LOCI, MAX_INTERACTION_TESTS = 5_000_000, 200_000_000
"""For a search of the whole genome; the second counts each pair once for every response."""
MAX_CROSSED_COLUMNS = 20_000
"""Products of the markers with a covariate's levels, unless those are few."""
MAX_FOUNDER_COLUMNS = 56_000
"""Loci times founders. A denser map is thinned to this after its probabilities are found."""

CGROUP_ROOT, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in either version."""
    own = [line.split(":", 2) for line in _words(OWN_CGROUPS) if line.count(":") >= 2]
    for _, controllers, path in [*own, ("0", "", "/"), ("0", controller, "/")]:
        if not controllers or controller in controllers.split(","):
            inner = Path(path.lstrip("/"))
            for folder in (inner, *inner.parents):
                yield CGROUP_ROOT / (controller if controllers else "") / folder


@cache
def cores() -> int:
    """The cores that this process may run on, or its container's CPU quota if that is less."""
    counts = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for folder in _cgroups("cpu"):
        quota = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and all(word.isdigit() for word in quota):
            counts.append(math.ceil(int(quota[0]) / int(quota[1])))
    return max(min(counts), 1)


@cache
def _machine_bytes() -> int:
    import psutil

    limits = [psutil.virtual_memory().total]
    for folder in _cgroups("memory"):
        words = _words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdigit()]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))


def resident_bytes() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)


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
