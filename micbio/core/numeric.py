"""Array types, tolerances and the compiler settings that the whole core shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

LN2 = math.log(2)
TIE = 1e-9
"""Savings this close, in bits, are equal, and input order decides."""
COLLINEAR = 1e-9
"""A feature with less of its variance left than this is already explained."""
EXACT = 1e-12
"""A response with less of its variance left than this is fitted exactly."""

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a loop. Sums may be reordered, to vectorise; NaN and infinity keep their meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    try:
        return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, **options)(function))
    except RuntimeError:  # there is no writable folder for the cache
        return cast(Function, numba.njit(no_cfunc_wrapper=True, **options)(function))


@kernel
def dot(a: Floats, b: Floats) -> float:
    """A dot product whose rounding, unlike that of BLAS, depends on its arguments alone."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def add_multiple(target: Floats, factor: float, vector: Floats) -> None:
    for i in range(target.size):
        target[i] += factor * vector[i]


@kernel
def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`arange(start, start + length)` for each start and length, end to end."""
    out = np.empty(lengths.sum(), np.int64)
    at = 0
    for group in range(starts.size):
        for step in range(lengths[group]):
            out[at + step] = starts[group] + step
        at += lengths[group]
    return out


def with_quiet_nan(values: Floats) -> Floats:
    """In place. R's NA is a signalling NaN, on which NumPy's arithmetic warns."""
    values[np.isnan(values)] = np.nan
    return values


def first_best(bits: Floats) -> int:
    """The index of the largest value; of several tied ones, the first."""
    return int(np.argmax(bits >= bits.max() - TIE))
