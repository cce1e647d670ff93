"""Loops that numba compiles; or, while the work is small, that Python runs as they stand."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass
class Patience:
    """Python runs the loops until one meets a larger array, or until the seconds are used up."""

    values: int = 0
    seconds: float = 0.0
    over: bool = False  # from then on, all are compiled
    announce: Callable[[], object] = lambda: None


patience = Patience()
_lock, _calls = threading.RLock(), threading.local()


def kernel(function: Function) -> Function:
    """Compile a loop. Sums may be reordered, to vectorise; NaN and infinity keep their meaning."""
    return kernel_like(function)(function)


def kernel_like(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """`kernel`, for a loop that NumPy does as `plain` while nothing is compiled."""

    def decorate(function: Function) -> Function:
        return cast(Function, _Kernel(function, plain))

    return decorate


class _Kernel:
    def __init__(self, function: Callable[..., Any], plain: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function, self._plain = function, plain
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if getattr(_calls, "inside", False):
            return self._plain(*arguments)
        if not patience.over and patience.seconds > 0 and _largest(arguments) <= patience.values:
            return self._interpreted(*arguments)
        return (self._dispatcher or self._compiled())(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """What numba takes this for, when another kernel calls it."""
        return self._compiled()._numba_type_

    def _interpreted(self, *arguments: Any) -> Any:
        import numpy as np

        start, _calls.inside = time.perf_counter(), True
        try:
            with np.errstate(all="ignore"):
                return self._plain(*arguments)
        finally:
            _calls.inside = False
            patience.seconds -= time.perf_counter() - start

    def _compiled(self) -> Any:
        with _lock:
            if not patience.over:
                patience.over = True
                patience.announce()
            self._dispatcher = self._dispatcher or _dispatcher(self._function)
        return self._dispatcher


def _dispatcher(function: Callable[..., Any]) -> Any:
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


def _largest(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_largest, value), default=0)
    return int(getattr(value, "size", 0))
