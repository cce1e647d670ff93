"""R's `p.adjust` as an adjuster, and the choice between it and the built-in one."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from micbio.core.infer.adjust import Adjuster, BuiltinAdjuster
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError
from micbio.options import MIC_METHODS
from micbio.r import runtime

RFunction = Callable[[bytes, str, bytes, bytes], bytes]
"""The R package's `.adjustFamilies`: p-values, method, family sizes and tests, as raw doubles."""

host_adjust: ContextVar[RFunction | None] = ContextVar("host_adjust", default=None)
"""Set while R is the caller: it hands its own `p.adjust` over, and rpy2 is not needed."""

R_NAMES = {"bh": "BH", "by": "BY"}
_MAX_HOMMEL_TESTS = 10_000
"""R's Hommel takes time in the square of the number of tests, whether they are sent or not."""


@dataclass(frozen=True)
class RAdjuster:
    function: RFunction
    name = "r"

    def __call__(self, p: Floats, method: str, sizes: Ints, n: Ints) -> Floats:
        if not p.size:
            return p
        values, counts, tests = (
            np.asarray(array, dtype="f8").tobytes() for array in (p, sizes[sizes > 0], n[sizes > 0])
        )
        return np.frombuffer(
            self.function(values, R_NAMES.get(method, method), counts, tests), "f8"
        ).copy()


@cache
def _embedded_function() -> Any:
    with runtime.r_interface() as r:
        scope = r.baseenv["new.env"](parent=r.baseenv)
        r.baseenv["sys.source"](str(runtime.WRAPPERS / "adjust.R"), envir=scope)
        return scope[".adjustFamilies"]


def _through_rpy2(p: bytes, method: str, sizes: bytes, n: bytes) -> bytes:
    with runtime.r_interface() as r:
        adjusted = _embedded_function()(
            runtime.to_raw(r, p), method, runtime.to_raw(r, sizes), runtime.to_raw(r, n)
        )
        return runtime.from_raw(adjusted)


def r_adjuster() -> RAdjuster:
    if function := host_adjust.get():
        return RAdjuster(function)
    _embedded_function()
    return RAdjuster(_through_rpy2)


def choose_adjuster(engine: str, method: str, tests: int) -> Adjuster:
    """`tests` is the size of the largest family."""
    slow_in_r = method.startswith("hommel") and tests > _MAX_HOMMEL_TESTS
    if engine == "r":
        if slow_in_r:
            raise InputError(
                f"R's Hommel procedure is too slow for {tests:,} tests (the limit is "
                f"{_MAX_HOMMEL_TESTS:,}). The engine 'builtin' gives the same values."
            )
        return r_adjuster()
    if (
        engine == "builtin"
        or method in (*MIC_METHODS, "cis")
        or slow_in_r
        or (not host_adjust.get() and runtime.problem())
    ):
        return BuiltinAdjuster()
    return r_adjuster() if host_adjust.get() or _r_works() else BuiltinAdjuster()


@cache
def _r_works() -> bool:
    one = np.ones(1, np.int64)
    try:
        r_adjuster()(np.ones(1), "bh", one, one)
    except Exception:  # an R that starts can still fail in any way, and the values are the same
        return False
    return True
