"""Loops that numba compiles; or, for one small job, that Python runs before numba could load."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHED_LIMITS, _UNCACHED_LIMITS = (150_000, 4.0), (2_000_000, 10.0)
"""The largest array and the most seconds for Python: more, if the other way is to compile."""
_waiting: list[_Interpreted] | None = None
_lock, _calls = threading.Lock(), threading.local()


def kernel(function: Function) -> Function:
    """Compile a loop. Sums may be reordered, to vectorise; NaN and infinity keep their meaning."""
    return kernel_like(function)(function)


def kernel_like(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """`kernel`, for a loop that NumPy does as `plain` while nothing is compiled."""

    def decorate(function: Function) -> Function:
        if _waiting is None:
            return cast(Function, _compiled(function))
        _waiting.append(_Interpreted(function, plain))
        return cast(Function, _waiting[-1])

    return decorate


def start_interpreted(uncached: bool, before_compiling: Callable[[], object]) -> None:
    """For a process that runs one job. Call it before the core is imported; later it does nothing.

    The kernels are compiled as soon as one meets a large array, or they have taken a few seconds.
    """
    global _waiting
    if "micbio.core.numeric" not in sys.modules:
        _waiting = []
        if uncached:
            _Interpreted.limits, _Interpreted.announce = _UNCACHED_LIMITS, before_compiling


def _compiled(function: Callable[..., Any]) -> Any:
    import numba

    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
        "no_cfunc_wrapper": True,
    }
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no writable folder for the cache
        return numba.njit(**options)(function)
    if hasattr(compiled, "_cache"):
        compiled._cache.save_overload = partial(_save, compiled._cache.save_overload)
    return compiled


def _save(save: Callable[..., None], *overload: Any) -> None:
    """A full cache costs the next run its time, and must not stop this one."""
    with suppress(OSError):
        save(*overload)


class _Interpreted:
    seconds, limits = 0.0, _CACHED_LIMITS
    announce: Callable[[], object] | None = None

    def __init__(self, function: Callable[..., Any], plain: Callable[..., Any]) -> None:
        self.function, self.plain = function, plain
        self.compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if getattr(_calls, "inside", False):
            return self.plain(*arguments)
        most_values, most_seconds = _Interpreted.limits
        large = _largest(arguments) > most_values
        if large or _waiting is None or _Interpreted.seconds > most_seconds:
            _compile_all()
            return self.compiled(*arguments)
        import numpy as np

        start, _calls.inside = time.perf_counter(), True
        try:
            with np.errstate(all="ignore"):
                return self.plain(*arguments)
        finally:
            _calls.inside = False
            _Interpreted.seconds += time.perf_counter() - start


def _largest(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_largest, value), default=0)
    return int(getattr(value, "size", 0))


def _compile_all() -> None:
    """Kernels call each other through their modules' names, so those are bound anew."""
    global _waiting
    with _lock:
        if _waiting and _Interpreted.announce is not None:
            _Interpreted.announce()
        for one in _waiting or ():
            one.compiled = _compiled(one.function)
        for name, module in list(sys.modules.items()) if _waiting else ():
            if name.startswith("micbio.core"):
                names = vars(module)
                names.update(
                    {
                        key: one.compiled
                        for key, one in names.items()
                        if isinstance(one, _Interpreted)
                    }
                )
        _waiting = None
