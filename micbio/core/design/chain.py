"""Linked markers as their differences from their neighbours.

Among linked markers most are nearly a copy of a neighbour, or of its opposite. For a vector v that
is orthogonal to the covariates,

    v · x[j] = ± v · x[parent of j] + the sum of v[i] · difference[i] over the samples that differ.

In a cross a sample changes parent a few times on a chromosome, so such a `Chain` is a small part of
the markers' size, and can stand for them altogether.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from micbio.core.constants import SKETCH_SAMPLES
from micbio.core.design.blocks import Block
from micbio.core.kernels import kernel
from micbio.core.lazy import lazy
from micbio.core.numeric import (
    EXACT,
    Floats,
    Ints,
    add_multiple,
    dot,
    project_off,
    to_unit_length,
)
from micbio.core.sums import weigh_rows
from micbio.core.threads import in_spans

_LOOK_BACK = 16
_MAX_DENSITY = 0.2
LANES, _BATCH_VALUES = 4, 2**19
_ROW_EFFORT = 6
"""To follow a feature to its parent takes as long as this many differences."""


class Chain(NamedTuple):
    parent: Ints
    factor: Floats  # of the parent's product
    starts: Ints
    samples: Ints
    differences: Floats

    @property
    def bytes(self) -> float:
        return float(self.samples.nbytes + self.differences.nbytes)

    @staticmethod
    def of(block: Block, basis: Floats, density: float = _MAX_DENSITY) -> Chain | None:
        """None if more than that share of the values differ from their parent's."""
        chain = Chain(*_link(block.rows, block.scale, block.loadings, basis, density))
        if chain.parent.size < len(block.rows):
            return None
        return chain._replace(samples=chain.samples.copy(), differences=chain.differences.copy())

    @staticmethod
    def join(chains: Sequence[Chain]) -> Chain:
        parent, factor, starts, samples, differences = zip(*chains, strict=True)
        offsets = np.cumsum([0, *map(len, parent)])
        return Chain(
            np.concatenate([one + first for one, first in zip(parent, offsets, strict=False)]),
            np.concatenate(factor),
            np.cumsum(np.concatenate([[0], *map(np.diff, starts)])),
            np.concatenate(samples),
            np.concatenate(differences),
        )

    def after(self, seam: Chain) -> Chain:
        """With its first row linked to the row before it, as the second of `seam` is."""
        own, theirs = self.starts[1], seam.starts[1]
        return Chain(
            np.append(-1, self.parent[1:]),
            np.append(seam.factor[1], self.factor[1:]),
            np.append(0, self.starts[1:] - own + seam.starts[2] - theirs),
            np.append(seam.samples[theirs:], self.samples[own:]),
            np.append(seam.differences[theirs:], self.differences[own:]),
        )


class Chained:
    """The rows `index` of a chain."""

    def __init__(self, chain: Chain, basis: Floats, index: Ints | None = None) -> None:
        self.chain, self.basis = chain, basis
        self.index = np.arange(chain.parent.size) if index is None else index
        self.shape = self.index.size, basis.shape[1]
        self.bytes, self.batch = chain.bytes, max(_BATCH_VALUES // 8 // max(self.shape), 1) * LANES
        # A walk starts where nothing later needs an earlier row.
        needs = np.where(chain.factor != 0, chain.parent, np.arange(chain.parent.size))
        stop = int(self.index.max(initial=-1)) + 1
        start = int(self.index.min(initial=stop))
        while start < stop and (earlier := int(needs[start:stop].min())) < start:
            start = int(np.flatnonzero(chain.factor[: earlier + 1] == 0)[-1])
        self._span = start, stop

    def __getitem__(self, index: Ints) -> Floats:
        rows, out = self.index[index], np.zeros((index.size, self.shape[1]))
        order, unpack = np.argsort(rows), partial(_unpack, self.chain, self.basis, rows, out)
        # A row leans on those of its batch, so the batches must not depend on the threads.
        size = max(_BATCH_VALUES // out.shape[1], LANES)
        batches = [order[first : first + size] for first in range(0, order.size, size)]
        in_spans(lambda a, b: [*map(unpack, batches[a:b])], len(batches), _BATCH_VALUES, 1)
        return out

    def whole(self) -> Floats:
        return self[np.arange(self.index.size)]

    def take(self, index: Ints) -> Chained:
        return Chained(self.chain, self.basis, self.index[index])

    def products(self, vectors: Floats) -> Floats:
        (start, stop), chain, count = self._span, self.chain, len(vectors)
        out, free = np.empty((-(-count // LANES) * LANES, stop - start)), self._freed(vectors + 0)
        effort = (stop - start) * _ROW_EFFORT + int(chain.starts[stop] - chain.starts[start])
        if count == 1:
            in_spans(
                partial(_steps, chain, free[0], start, out[0]),
                stop - start,
                effort // max(stop - start, 1),
            )
            _add_up(chain, start, out[0])
        else:
            in_spans(
                lambda a, b: _walk(chain, free[a:b], start, out[a:]), count, effort // 2, LANES
            )
        whole = stop - start == self.index.size
        return out[:count] if whole else out[:count].take(self.index - start, axis=1)

    def times(self, columns: Floats) -> Floats:
        """`rows @ columns`, for `free_columns`. It gains on `products` where they are many.

        For other columns, the rows count with whatever part the covariates have in the differences.
        """
        (start, stop), count = self._span, columns.shape[1]
        out = np.empty((stop - start, count))
        in_spans(partial(_walk_wide, self.chain, columns, start, out), count, len(out))
        return out if len(out) == self.index.size else out[self.index - start]

    def squared(self) -> Chained:
        """The squares of the rows as the differences add up to them, with the covariates in."""
        chain = self.chain._replace(
            factor=self.chain.factor**2, differences=_squares(self.chain, self.shape[1])
        )
        return Chained(chain, self.basis, self.index)

    def combine(self, coefficients: Floats) -> Floats:
        weights = np.zeros((len(coefficients), self._span[1]))
        weights[:, self.index] = coefficients
        out = np.zeros((len(weights), self.shape[1]))
        effort = int(self.chain.starts[self._span[1]])
        in_spans(lambda a, b: _walk_back(self.chain, weights[a:b], out[a:b]), len(out), effort, 1)
        return self._freed(out)

    def sketch(self, index: Ints) -> Floats:
        rows = self._thinned[index]  # they are centred, since the basis holds the constant
        to_unit_length(rows)
        return rows

    @lazy
    def _thinned(self) -> Chained:
        chain, step = self.chain, -(-self.shape[1] // SKETCH_SAMPLES)
        kept = np.flatnonzero(chain.samples % np.uint32(step) == 0)
        thin = chain._replace(
            starts=np.searchsorted(kept, chain.starts),
            samples=chain.samples[kept] // np.uint32(step),
            differences=chain.differences[kept],
        )
        return Chained(thin, np.linalg.qr(self.basis[:, ::step].T)[0].T.copy(), self.index)

    def _freed(self, vectors: Floats) -> Floats:
        project_off(vectors, self.basis)
        return vectors


def free_columns(vectors: Floats, basis: Floats) -> Floats:
    """What the covariates leave of some vectors, as columns."""
    return np.ascontiguousarray((vectors - (vectors @ basis.T) @ basis).T)


@kernel
def _link(
    rows: Floats, scale: Floats, loadings: Floats, basis: Floats, density: float
) -> tuple[Ints, Floats, Ints, Ints, Floats]:
    """The chain's fields; empty ones as soon as the differences prove too many."""
    m, n = rows.shape
    parent, factor, starts = np.zeros(m, np.int64), np.zeros(m), np.zeros(m + 1, np.int64)
    room = min(int(density * n * (m + 4 * _LOOK_BACK)) + 2 * n, m * n)
    samples, differences = np.empty(room, np.uint32), np.empty(room)
    gap, total = np.empty(n), 0
    for j in range(m):
        best, sign, up = 0.0, 0.0, max(j - 1, 0)
        for back in range(1, min(j, _LOOK_BACK) + 1):
            r = dot(rows[j], rows[j - back])
            if abs(r) > best + EXACT:
                best, sign, up = abs(r), np.sign(r), j - back
            if best > 0.97:
                break
        if best < 0.6:
            sign = 0.0
        # In the input's units, and with the covariates put back.
        own, source, length, weight = rows[j], rows[up], scale[j], sign * scale[up]
        for i in range(n):
            gap[i] = own[i] * length - source[i] * weight
        for c in range(1, basis.shape[0]):
            add_multiple(gap, loadings[j, c] - sign * loadings[up, c], basis[c])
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
        if total + n - most > density * n * (j + 4 * _LOOK_BACK):
            return parent[:0], factor, starts, samples[:0], differences[:0]
        for i in range(n):
            if abs(gap[i] - usual) > tolerance:
                samples[total], differences[total] = i, (gap[i] - usual) / scale[j]
                total += 1
        parent[j], factor[j], starts[j + 1] = up, weight / length, total
    return parent, factor, starts, samples[:total], differences[:total]


@kernel
def _walk(chain: Chain, vectors: Floats, start: int, out: Floats) -> None:
    """Products with the chain's rows from `start` on.

    Four vectors go at a time, since following the chain costs more than the sums.
    """
    parent, factor = chain.parent[start:], chain.factor[start:]
    starts, ends = chain.starts[start:], chain.starts[start + 1 :]
    samples, differences = chain.samples, chain.differences
    count, n = vectors.shape
    lanes = np.zeros((n, LANES))
    for first in range(0, count, LANES):
        for lane in range(LANES):
            vector = vectors[min(first + lane, count - 1)]
            for i in range(n):
                lanes[i, lane] = vector[i]
        p, q, r, s = out[first], out[first + 1], out[first + 2], out[first + 3]
        # Unsigned indices spare the test for negative ones.
        for j in range(np.uint64(0), np.uint64(out.shape[1])):
            a = b = c = d = 0.0
            k, stop = np.uint64(starts[j]), np.uint64(ends[j])
            while k < stop:
                i, gap = samples[k], differences[k]
                a += gap * lanes[i, 0]
                b += gap * lanes[i, 1]
                c += gap * lanes[i, 2]
                d += gap * lanes[i, 3]
                k += np.uint64(1)
            weight = factor[j]
            if weight != 0:
                up = np.uint64(parent[j] - start)
                a, b = a + weight * p[up], b + weight * q[up]
                c, d = c + weight * r[up], d + weight * s[up]
            p[j], q[j], r[j], s[j] = a, b, c, d


@kernel
def _steps(chain: Chain, vector: Floats, start: int, out: Floats, a: int, b: int) -> None:
    """A lone vector's products with the differences alone, which threads can share."""
    starts, samples, differences = chain.starts[start:], chain.samples, chain.differences
    for j in range(a, b):
        total = 0.0
        for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            total += differences[k] * vector[samples[k]]
        out[j] = total


@kernel
def _add_up(chain: Chain, start: int, steps: Floats) -> None:
    for j in range(steps.size):
        if chain.factor[start + j] != 0:
            steps[j] += chain.factor[start + j] * steps[chain.parent[start + j] - start]


@kernel
def _walk_wide(chain: Chain, columns: Floats, start: int, out: Floats, a: int, b: int) -> None:
    """Columns `a` to `b` of the product with the rows from `start` on."""
    parent, factor, starts, samples, differences = chain
    for j in range(start, start + len(out)):
        row = out[j - start, a:b]
        weigh_rows(differences, samples, starts[j], starts[j + 1], columns, a, row)
        if factor[j] != 0:
            add_multiple(row, factor[j], out[parent[j] - start, a:b])


@kernel
def _walk_back(chain: Chain, weights: Floats, out: Floats) -> None:
    """`weights @ rows`, up to covariates: each row hands its weight on to its parent."""
    parent, factor, starts, samples, differences = chain
    for r in range(len(weights)):
        mine, total = weights[r], out[r]
        for j in range(mine.size - 1, -1, -1):
            mine[parent[j]] += factor[j] * mine[j]
        for j in range(mine.size):  # forwards, as memory is read fastest
            weight = mine[j]
            if weight != 0:
                for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                    total[samples[k]] += weight * differences[k]


@kernel
def _squares(chain: Chain, n: int) -> Floats:
    """How each difference changes its value's square. One row is kept, in its root's units."""
    parent, factor, starts, samples, differences = chain
    row, unit, out = np.zeros(n), np.ones(parent.size), np.empty(differences.size)
    above = np.where(factor != 0, parent, -1)
    for j in range(parent.size):
        # From the last row to this one's parent, by way of their common ancestor.
        held, wanted = j - 1, above[j]
        while held != wanted:
            at, sign = (held, -1.0) if held > wanted else (wanted, 1.0)
            for k in range(starts[at], starts[at + 1]):
                row[samples[k]] += sign * differences[k] / unit[at]
            held, wanted = (above[held], wanted) if held > wanted else (held, above[wanted])
        if above[j] >= 0:
            unit[j] = factor[j] * unit[above[j]]
        for k in range(starts[j], starts[j + 1]):
            out[k] = differences[k] * (differences[k] + 2 * unit[j] * row[samples[k]])
            row[samples[k]] += differences[k] / unit[j]
    return out


@kernel
def _unpack(chain: Chain, basis: Floats, index: Ints, out: Floats, batch: Ints) -> None:
    """Rows `index[batch]`, which rise. Each is built from its nearest ancestor among them."""
    parent, factor, starts, samples, differences = chain
    for place in range(batch.size):
        j, weight, row, before = index[batch[place]], 1.0, out[batch[place]], place - 1
        while weight != 0:
            while before >= 0 and index[batch[before]] > j:
                before -= 1
            if before >= 0 and index[batch[before]] == j:
                add_multiple(row, weight, out[batch[before]])
                break
            for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                row[samples[k]] += weight * differences[k]
            j, weight = parent[j], weight * factor[j]
        project_off(out[batch[place] : batch[place] + 1], basis)
