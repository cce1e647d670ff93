"""The size of an effect, given that there is one.

It is a mixture of moment priors (Johnson and Rossell 2010): for a term of w columns and a scale s,

    p(b) = |b|² / (w v) · N(b; 0, v I),      v = 3 s² w^¼ / (w + 2).

That has no mass at zero. A normal prior has most of its mass there, and would give a response
with no effect a likely sign. The mean of |b|² is 3 s² w^¼: more columns hold more noise, and an
effect must be that much larger to be as clear.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.numeric import Floats, Ints

_TINY = 1e-300


class Slab(NamedTuple):
    scales: Floats  # rising, in standard errors
    weights: Floats


class Size(NamedTuple):
    """The posterior of each effect b, given an estimate u."""

    log_bf: Floats  # over b = 0
    shrinkage: Floats  # E b = shrinkage · u
    second_moment: Floats  # E |b|²
    scales: Floats  # the probability of each, effects by scales

    @staticmethod
    def empty(count: int, slab: Slab) -> Size:
        log_bf, shrinkage, second_moment = np.zeros((3, count))
        return Size(log_bf, shrinkage, second_moment, np.zeros((count, slab.scales.size)))


def size_given(slab: Slab, square: Floats, variance: Floats, width: int) -> Size:
    """For estimates u ~ N(b, variance · I), whose squared lengths are `square`."""
    size = Size.empty(square.size, slab)
    fill_sizes(slab, square, variance, width, np.arange(square.size), size)
    return size


@kernel
def fill_sizes(
    slab: Slab, square: Floats, variance: Floats, width: int, which: Ints, out: Size
) -> None:
    log_bf, shrinkage, second_moment, by_scale = out
    priors = slab.scales**2 * (3 * width**0.25 / (width + 2))
    weights = slab.weights / (width * priors)
    for at in which:
        total, first, second = 0.0, 0.0, 0.0
        for s in range(priors.size):
            inverse = 1 / (priors[s] + variance[at])
            # Under the normal part alone, b is N(kept · u, spread), and E |b|² is `moment`.
            kept = priors[s] * inverse
            spread = kept * variance[at]
            moment = kept * kept * square[at] + width * spread
            root = math.sqrt(variance[at] * inverse)
            density = (root if width == 1 else root**width) * math.exp(-square[at] * inverse / 2)
            density = weights[s] * density + _TINY
            by_scale[at, s] = density * moment
            total += density * moment
            first += density * kept * (moment + 2 * spread)
            second += density * (moment * (moment + 4 * spread) - 2 * width * spread**2)
        log_bf[at] = square[at] / (2 * variance[at]) + math.log(total)
        shrinkage[at], second_moment[at] = first / total, second / total
        for s in range(priors.size):
            by_scale[at, s] /= total
