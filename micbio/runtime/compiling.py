"""Whether the kernels are yet to be compiled, which takes about half a minute."""

from __future__ import annotations

import os
from pathlib import Path

from micbio.core import kernels

_WITNESS = "numeric.dot*"
"""The cached files of a kernel that every analysis uses."""


def lacks_cache() -> bool:
    """Without loading numba. A read-only install has its cache elsewhere, and may well have one."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(kernels.__file__).parent)
    writable = os.access(folder, os.W_OK) or not folder.exists()
    return writable and not any(folder.glob(f"*/{_WITNESS}"))


def is_first_use() -> bool:
    """By numba's own account of where its cache is."""
    from micbio.core.numeric import dot

    if getattr(dot, "signatures", True):
        return False
    cache = getattr(getattr(dot, "stats", None), "cache_path", None)
    return not (cache and any(Path(cache).glob(_WITNESS)))
