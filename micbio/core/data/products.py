"""Products of a few vectors with all features: what a search spends its time on.

Among linked markers most are nearly a copy of a neighbour, or of its opposite. For a vector v that
is orthogonal to the covariates,

    v · x[j] = ± v · x[parent of j] + the sum of v[i] · difference[i] over the samples that differ,

so the features need not be read at all.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from micbio.core.data.blocks import Block
from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import Floats, Ints, add_multiple, dot

Multiplier = Callable[[Floats], Floats]

_CACHED_VALUES = 2**19
_LOOK_BACK = 16
_MAX_DENSITY = 0.2
_LANES = 4


class _Chain(NamedTuple):
    parent: Ints
    factor: Floats  # of the parent's product
    starts: Ints
    samples: Ints
    differences: Floats


def multiplier(rows: Floats, block: Block | None, basis: Floats) -> Multiplier:
    """`block` is the one that the rows belong to, if they are still by samples."""
    if rows.size <= _CACHED_VALUES:
        return partial(_cached, rows)
    if block is not None:
        chain = _Chain(*_link(rows, block.scale, block.loadings, basis))
        if chain.parent.size:
            return partial(_chained, chain, rows)
    return lambda vectors: vectors @ rows.T


def _cached(rows: Floats, vectors: Floats) -> Floats:
    return _one_product(vectors[0], rows) if len(vectors) == 1 else vectors @ rows.T


def _chained(chain: _Chain, rows: Floats, vectors: Floats) -> Floats:
    if len(vectors) > 2 * _LANES and chain.samples.size > rows.size / 12:
        return vectors @ rows.T
    return _walk(chain, vectors)


@kernel_like(lambda vector, rows: (rows @ vector)[None])
def _one_product(vector: Floats, rows: Floats) -> Floats:
    """For features that fit the cache, twice as fast as waking the BLAS threads."""
    out = np.empty((1, rows.shape[0]))
    fours = rows.shape[0] // 4 * 4
    for j in range(0, fours, 4):
        a = b = c = d = 0.0
        for i in range(vector.size):
            a += vector[i] * rows[j, i]
            b += vector[i] * rows[j + 1, i]
            c += vector[i] * rows[j + 2, i]
            d += vector[i] * rows[j + 3, i]
        out[0, j], out[0, j + 1], out[0, j + 2], out[0, j + 3] = a, b, c, d
    for j in range(fours, rows.shape[0]):
        out[0, j] = dot(vector, rows[j])
    return out


@kernel
def _link(
    rows: Floats, scale: Floats, loadings: Floats, basis: Floats
) -> tuple[Ints, Floats, Ints, Ints, Floats]:
    """The chain's fields; empty ones as soon as the differences prove too many."""
    m, n = rows.shape
    parent, factor, starts = np.zeros(m, np.int64), np.zeros(m), np.zeros(m + 1, np.int64)
    room = int(_MAX_DENSITY * n * (m + 4 * _LOOK_BACK)) + 2 * n
    samples, differences = np.empty(room, np.uint32), np.empty(room)
    # The last few features in the input's units, and roughly, to compare them quickly.
    recent, rough = np.zeros((_LOOK_BACK + 1, n)), np.zeros((_LOOK_BACK + 1, n), np.float32)
    gap, total = np.empty(n), 0
    for j in range(m):
        own = j % len(recent)
        raw = recent[own]
        for i in range(n):
            raw[i], rough[own, i] = rows[j, i] * scale[j], rows[j, i]
        for c in range(1, basis.shape[0]):
            add_multiple(raw, loadings[j, c], basis[c])
        best, sign = np.float32(0.0), 0.0
        for back in range(1, min(j, _LOOK_BACK) + 1):
            other, r = rough[(j - back) % len(recent)], np.float32(0.0)
            for i in range(n):
                r += rough[own, i] * other[i]
            if abs(r) > best:
                best, sign, parent[j] = abs(r), np.sign(r), j - back
            if best > 0.97:
                break
        if best < 0.6:
            sign = 0.0
        source = recent[parent[j] % len(recent)]
        for i in range(n):
            gap[i] = raw[i] - sign * source[i]
        # Any constant may be taken off, so take the commonest of a few.
        tolerance, usual, most = 1e-13 * scale[j], 0.0, -1
        for tried in range(4):
            value, count = gap[tried * (n - 1) // 3], 0
            for i in range(n):
                count += abs(gap[i] - value) <= tolerance
            if count > most:
                usual, most = value, count
            if 2 * most > n:
                break
        if total + n - most > _MAX_DENSITY * n * (j + 4 * _LOOK_BACK):
            return parent[:0], factor, starts, samples[:0], differences[:0]
        for i in range(n):
            if abs(gap[i] - usual) > tolerance:
                samples[total], differences[total] = i, (gap[i] - usual) / scale[j]
                total += 1
        factor[j], starts[j + 1] = sign * scale[parent[j]] / scale[j], total
    return parent, factor, starts, samples[:total], differences[:total]


@kernel
def _walk(chain: _Chain, vectors: Floats) -> Floats:
    """Four vectors at a time, since following the chain costs more than the sums."""
    parent, factor, starts, samples, differences = chain
    count, n = vectors.shape
    out = np.empty((-(-count // _LANES) * _LANES, parent.size))
    lanes = np.zeros((n, _LANES))
    for first in range(0, count, _LANES):
        for lane in range(_LANES):
            out[first + lane, 0] = 0.0
            for i in range(n if first + lane < count else 0):
                lanes[i, lane] = vectors[first + lane, i]
        p, q, r, s = out[first], out[first + 1], out[first + 2], out[first + 3]
        for j in range(parent.size):
            up, weight = np.uint64(parent[j]), factor[j]
            a, b, c, d = weight * p[up], weight * q[up], weight * r[up], weight * s[up]
            k, stop = np.uint64(starts[j]), np.uint64(starts[j + 1])
            while k < stop:
                i, gap = samples[k], differences[k]
                a += gap * lanes[i, 0]
                b += gap * lanes[i, 1]
                c += gap * lanes[i, 2]
                d += gap * lanes[i, 3]
                k += np.uint64(1)
            p[j], q[j], r[j], s[j] = a, b, c, d
    return out[:count]
