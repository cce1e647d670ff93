"""Unit rows kept at one byte for each value, for more samples than could be held in full.

Rounding leaves a row's correlation with the original above 0.9999. All that is asked of the rows is
then exact for the rounded ones, freed of the covariates and scaled to unit length.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from micbio.core.kernels import kernel_like
from micbio.core.lazy import lazy
from micbio.core.numeric import Floats, Ints
from micbio.core.terms.blocks import Block
from micbio.core.terms.rows import SKETCH_SAMPLES, unit_rows
from micbio.core.terms.stream import Features
from micbio.core.threads import in_spans

_CHUNK_VALUES = 2**22
_FEW_VECTORS = 8
Codes = NDArray[np.int8]


class Rounded:
    def __init__(self, codes: Codes, step: Floats, basis: Floats, precision: Any = float) -> None:
        """Single `precision` is enough for a covariance, and twice as quick."""
        self.codes, self.step, self.basis, self.precision = codes, step, basis, precision
        self.shape, self.bytes = (len(codes), codes.shape[1]), float(codes.size)

    @staticmethod
    def load(features: Features, among: Ints, precision: Any = float) -> tuple[Block, Rounded]:
        """The features as a hollow block, and its rows."""
        codes = np.empty((features.columns(among).size, features.n), np.int8)
        blocks, steps, count = [], [], 0
        for block, some, step in features.map(_rounded, features.basis, among=among):
            codes[count : count + len(some)], count = some, count + len(some)
            blocks.append(block)
            steps.append(step)
        rows = Rounded(codes[:count], np.concatenate(steps), features.basis, precision)
        return Block.join(blocks), rows

    def __getitem__(self, index: Ints) -> Floats:
        return self._freed(self.codes[index] * self.step[index, None])

    def whole(self) -> Floats:
        return self[np.arange(len(self.codes))]

    def take(self, index: Ints) -> Rounded:
        run = index.size and (np.diff(index) == 1).all()
        some: Any = slice(index[0], index[-1] + 1) if run else index
        return Rounded(self.codes[some], self.step[some], self.basis, self.precision)

    def sketch(self, index: Ints) -> Floats:
        return unit_rows(self._thinned[index].astype(float))

    @lazy
    def _thinned(self) -> Codes:
        return self.codes[:, :: -(-self.shape[1] // SKETCH_SAMPLES)].copy()

    def products(self, vectors: Floats) -> Floats:
        free, total = self._freed(vectors + 0), np.zeros((len(vectors), len(self.codes)))
        if len(vectors) <= _FEW_VECTORS:
            in_spans(partial(_few_products, free, self.codes, total), *self.shape, 4)
            return total * self.step
        free = free.astype(self.precision, copy=False)
        for span, values in self._pieces():
            total += free[:, span] @ values.T
        return total * self.step

    def combine(self, coefficients: Floats) -> Floats:
        used = np.flatnonzero(coefficients.any(axis=0))
        weights = (coefficients * self.step)[:, used].astype(self.precision)
        out = np.empty((len(weights), self.shape[1]))
        for span, values in self.take(used)._pieces():
            out[:, span] = weights @ values
        return self._freed(out)

    def gram(self) -> Floats:
        """Its upper triangle, in single precision."""
        from scipy.linalg.blas import ssyrk

        total = np.zeros((len(self.codes),) * 2, np.float32, order="F")
        for _, values in self._pieces():
            total = ssyrk(1.0, values.T, 1.0, total, trans=1, overwrite_c=1)
        total *= self.step
        total *= self.step[:, None]
        return total

    def _freed(self, vectors: Floats) -> Floats:
        vectors -= vectors @ self.basis.T @ self.basis
        return vectors

    def _pieces(self) -> Iterator[tuple[slice, Any]]:
        width = max(_CHUNK_VALUES // max(len(self.codes), 1), 512)
        for first in range(0, self.shape[1], width):
            span = slice(first, first + width)
            yield span, self.codes[:, span].astype(self.precision)


def _rounded(block: Block, basis: Floats) -> tuple[Block, Codes, Floats]:
    largest = np.maximum(block.rows.max(axis=1), -block.rows.min(axis=1))
    values = np.rint(block.rows * (127 / largest)[:, None])
    squares = np.einsum("jn,jn->j", values, values) - ((values @ basis.T) ** 2).sum(axis=1)
    return block.hollow(), values.astype(np.int8), squares**-0.5


@kernel_like(lambda vectors, codes, out, *_: np.matmul(vectors, codes.T, out=out))
def _few_products(vectors: Floats, codes: Codes, out: Floats, start: int, stop: int) -> None:
    last = stop - 1
    for j in range(start, stop, 4):
        p, q, r, s = j, min(j + 1, last), min(j + 2, last), min(j + 3, last)
        first, second, third, fourth = codes[p], codes[q], codes[r], codes[s]
        for v in range(len(vectors)):
            vector = vectors[v]
            a = b = c = d = 0.0
            for i in range(vector.size):
                a += vector[i] * np.float32(first[i])
                b += vector[i] * np.float32(second[i])
                c += vector[i] * np.float32(third[i])
                d += vector[i] * np.float32(fourth[i])
            out[v, p], out[v, q], out[v, r], out[v, s] = a, b, c, d
