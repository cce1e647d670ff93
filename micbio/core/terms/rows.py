"""Products of a few vectors with all features: what a search spends its time on.

Among linked markers most are nearly a copy of a neighbour, or of its opposite. For a vector v that
is orthogonal to the covariates,

    v · x[j] = ± v · x[parent of j] + the sum of v[i] · difference[i] over the samples that differ,

so the features need not be read at all.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import Floats, Ints, add_multiple, dot
from micbio.core.terms.blocks import Block
from micbio.core.threads import in_spans

_CACHED_VALUES = 2**19
_LOOK_BACK = 16
_MAX_DENSITY = 0.2
_LANES = 4
_ROW_EFFORT = 6
"""To follow a feature to its parent takes as long as this many differences."""
_FEW_VECTORS = 6


class _Chain(NamedTuple):
    parent: Ints
    factor: Floats  # of the parent's product
    starts: Ints
    samples: Ints
    differences: Floats


class Multiplier:
    """`block` is the one that the rows belong to, if they are still by samples."""

    def __init__(self, rows: Floats, block: Block | None, basis: Floats) -> None:
        self.rows, self.basis, self.small = rows, basis, rows.size <= _CACHED_VALUES
        self._chain = None
        if block is not None and not self.small:
            chain = _Chain(*_link(rows, block.scale, block.loadings, basis))
            self._chain = chain if chain.parent.size else None

    def __call__(self, vectors: Floats, span: slice = slice(None)) -> Floats:
        """`vectors @ rows[span].T`, for vectors that are orthogonal to the covariates."""
        rows, count = self.rows[span], len(vectors)
        if (chain := self._chain_for(count)) is not None:
            out, start = np.empty((-(-count // _LANES) * _LANES, len(rows))), span.start or 0
            effort = len(rows) * (_ROW_EFFORT + chain.samples.size // len(self.rows))
            in_spans(
                lambda a, b: _walk(chain, rows, vectors[a:b], start, out[a:]), count, effort, _LANES
            )
            return out[:count]
        if count > _FEW_VECTORS or (count == 1 and not self.small):
            return vectors @ rows.T
        out = np.empty((count, len(rows)))
        in_spans(partial(_few_products, vectors, rows, out), *rows.shape)
        return out

    def of_any(self, vectors: Floats) -> Floats:
        """The same for any vectors: the rows are orthogonal to the covariates themselves."""
        return self(vectors if self._chain is None else self._freed(vectors))

    def combine(self, coefficients: Floats) -> Floats:
        """`coefficients @ rows`, where most coefficients are zero."""
        if (chain := self._chain_for(len(coefficients))) is not None:
            return self._freed(_walk_back(chain, coefficients, self.rows.shape[1]))
        used = np.flatnonzero(coefficients.any(axis=0))
        if 2 * used.size > len(self.rows):
            return coefficients @ self.rows
        return coefficients[:, used] @ self.rows[used]

    def _chain_for(self, count: int) -> _Chain | None:
        """BLAS overtakes a chain with many differences, given enough vectors."""
        chain = self._chain
        slow = chain is None or (count > 5 * _LANES and chain.samples.size > self.rows.size / 12)
        return None if slow else chain

    def _freed(self, vectors: Floats) -> Floats:
        return vectors - (vectors @ self.basis.T) @ self.basis


@kernel_like(lambda vectors, rows, out, *_: np.matmul(vectors, rows.T, out=out))
def _few_products(vectors: Floats, rows: Floats, out: Floats, start: int, stop: int) -> None:
    """BLAS would first copy the rows, which for a few vectors takes longer than the sums."""
    fours = stop - (stop - start) % 4
    for j in range(start, fours, 4):
        for v in range(len(vectors)):
            vector = vectors[v]
            a = b = c = d = 0.0
            for i in range(vector.size):
                a += vector[i] * rows[j, i]
                b += vector[i] * rows[j + 1, i]
                c += vector[i] * rows[j + 2, i]
                d += vector[i] * rows[j + 3, i]
            out[v, j], out[v, j + 1], out[v, j + 2], out[v, j + 3] = a, b, c, d
    for j in range(fours, stop):
        for v in range(len(vectors)):
            out[v, j] = dot(vectors[v], rows[j])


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
        best, sign, parent[j] = np.float32(0.0), 0.0, max(j - 1, 0)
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
def _walk(chain: _Chain, rows: Floats, vectors: Floats, start: int, out: Floats) -> None:
    """Products with `rows`, the chain's from `start` on.

    Four vectors go at a time, since following the chain costs more than the sums.
    """
    parent, factor = chain.parent[start:], chain.factor[start:]
    starts, ends = chain.starts[start:], chain.starts[start + 1 :]
    samples, differences = chain.samples, chain.differences
    count, n = vectors.shape
    lanes, anchors = np.zeros((n, _LANES)), min(_LOOK_BACK, len(rows))
    for first in range(0, count, _LANES):
        for lane in range(_LANES):
            vector = vectors[min(first + lane, count - 1)]
            for i in range(n):
                lanes[i, lane] = vector[i]
            for j in range(anchors):  # their parents may lie before the start
                out[first + lane, j] = dot(vector, rows[j])
        p, q, r, s = out[first], out[first + 1], out[first + 2], out[first + 3]
        # Unsigned indices spare the test for negative ones.
        for j in range(np.uint64(anchors), np.uint64(len(rows))):
            a = b = c = d = 0.0
            k, stop = np.uint64(starts[j]), np.uint64(ends[j])
            while k < stop:
                i, gap = samples[k], differences[k]
                a += gap * lanes[i, 0]
                b += gap * lanes[i, 1]
                c += gap * lanes[i, 2]
                d += gap * lanes[i, 3]
                k += np.uint64(1)
            up, weight = np.uint64(parent[j] - start), factor[j]
            p[j], q[j] = a + weight * p[up], b + weight * q[up]
            r[j], s[j] = c + weight * r[up], d + weight * s[up]


@kernel
def _walk_back(chain: _Chain, coefficients: Floats, n: int) -> Floats:
    """`coefficients @ rows`, up to covariates: each feature hands its weight on to its parent."""
    parent, factor, starts, samples, differences = chain
    out = np.zeros((len(coefficients), n))
    for r in range(len(coefficients)):
        weights, total = coefficients[r].copy(), out[r]
        for j in range(parent.size - 1, -1, -1):
            weight = weights[j]
            if weight != 0:
                weights[parent[j]] += factor[j] * weight
                for k in range(starts[j], starts[j + 1]):
                    total[samples[k]] += weight * differences[k]
    return out
