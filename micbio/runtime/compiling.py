"""When to compile the kernels, which takes about a minute the first time."""

from __future__ import annotations

import os
import sys
from functools import cache, partial
from pathlib import Path

from micbio.core import kernels

_WITNESS = "numeric.dot*"
"""The cached files of a kernel that every analysis uses."""
_BEFORE_COMPILING, _BEFORE_LOADING = (2_000_000, 10.0), (150_000, 4.0)
"""The largest array and the most seconds for Python."""
_MESSAGE = "micbio is compiling its kernels. This happens once, and takes about a minute."


@cache
def postpone() -> None:
    """Unless the kernels are in the cache, let Python run them for as long as that is quicker."""
    if lacks_cache():
        kernels.patience.values, kernels.patience.seconds = _BEFORE_COMPILING
        kernels.patience.announce = partial(print, _MESSAGE, file=sys.stderr)


def postpone_for_one_job() -> None:
    """A small command is done before numba could even load the cache."""
    kernels.patience.values, kernels.patience.seconds = _BEFORE_LOADING
    postpone.cache_clear()
    postpone()


def lacks_cache() -> bool:
    """Without loading numba. A read-only install has its cache elsewhere, and may well have one."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(kernels.__file__).parent)
    writable = os.access(folder, os.W_OK) or not folder.exists()
    return writable and not any(folder.glob(f"*/{_WITNESS}"))
