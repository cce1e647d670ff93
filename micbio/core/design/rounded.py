"""Unit rows kept at one byte for each value, for more samples than could be held in full.

Rounding leaves a row's correlation with the original above 0.9999. All that is asked of the rows is
then exact for the rounded ones, freed of the covariates and scaled to unit length.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from micbio.core.constants import SKETCH_SAMPLES
from micbio.core.design.blocks import Block
from micbio.core.design.rows import Rows, Stack, batch_for
from micbio.core.design.stream import Features
from micbio.core.kernels import kernel
from micbio.core.lazy import lazy
from micbio.core.numeric import Floats, Ints, add_multiple, project_off, slices, unit_rows
from micbio.core.sums import few_products
from micbio.core.threads import in_spans, side_by_side

_PIECE_ROWS, _PIECE_SAMPLES = 256, 1024
"""So much is unpacked at a time, which stays in the cache."""
_FEW_VECTORS = 8
Codes = NDArray[np.int8]


class Rounded:
    def __init__(
        self, codes: Codes, step: Floats, loadings: Floats, basis: Floats, precision: Any = float
    ) -> None:
        """The rows are `step * codes - loadings @ basis`.

        Single `precision` is enough for a covariance, and twice as quick.
        """
        self.codes, self.step, self.loadings, self.basis = codes, step, loadings, basis
        self.precision = precision
        self.shape, self.bytes = (len(codes), codes.shape[1]), float(codes.size)
        self.batch = max(batch_for(self.shape), _PIECE_ROWS)

    @staticmethod
    def of(block: Block, basis: Floats) -> tuple[Block, Rounded]:
        """The block made hollow, and its rows."""
        largest = np.maximum(block.rows.max(axis=1), -block.rows.min(axis=1))
        values = block.rows * (127 / largest)[:, None]
        loadings = np.rint(values, out=values) @ basis.T
        step = (np.einsum("jn,jn->j", values, values) - (loadings**2).sum(axis=1)) ** -0.5
        return block.hollow(), Rounded(
            values.astype(np.int8), step, loadings * step[:, None], basis
        )

    @staticmethod
    def join(
        pieces: Iterable[tuple[Block, Rounded]], room: int, precision: Any = float
    ) -> tuple[Block, Rounded]:
        """Each piece is copied as it arrives. They have at most `room` rows in all."""
        blocks, steps, loadings, count = list[Block](), [], [], 0
        for block, rows in pieces:
            if not blocks:
                codes = np.empty((room, rows.shape[1]), np.int8)
            codes[count : count + rows.shape[0]], count = rows.codes, count + rows.shape[0]
            blocks.append(block)
            steps.append(rows.step)
            loadings.append(rows.loadings)
        scales = np.concatenate(steps), np.concatenate(loadings)
        return Block.join(blocks), Rounded(codes[:count], *scales, rows.basis, precision)

    @staticmethod
    def load(features: Features, among: Ints, precision: Any = float) -> tuple[Block, Rounded]:
        pieces = features.map(Rounded.of, features.basis, among=among)
        return Rounded.join(pieces, features.columns(among).size, precision)

    def __getitem__(self, index: Ints) -> Floats:
        out = np.empty((index.size, self.shape[1]))
        given = self.codes, self.step, self.loadings, self.basis, index, out
        in_spans(partial(_decode, *given), *out.shape, 1)
        return out

    def whole(self) -> Floats:
        return self[np.arange(len(self.codes))]

    def take(self, index: Ints) -> Rounded:
        # A view would keep all the rows alive, for the sake of a few.
        run = index.size > _FEW_VECTORS and (np.diff(index) == 1).all()
        some: Any = slice(index[0], index[-1] + 1) if run else index
        scales = self.step[some], self.loadings[some]
        return Rounded(self.codes[some], *scales, self.basis, self.precision)

    def sketch(self, index: Ints) -> Floats:
        return unit_rows(self._thinned[index].astype(float))

    @lazy
    def _thinned(self) -> Codes:
        return self.codes[:, :: -(-self.shape[1] // SKETCH_SAMPLES)].copy()

    def products(self, vectors: Floats) -> Floats:
        total = self._code_products(vectors, self.precision)
        return total * self.step - vectors @ self.basis.T @ self.loadings.T

    def products_with(self, other: Rounded) -> Floats:
        """`other.products(self.whole())`. Single precision holds a piece's sums exactly."""
        total = other._code_products(self.codes, np.float32)
        return total * other.step * self.step[:, None] - self.loadings @ other.loadings.T

    def _code_products(self, vectors: Any, precision: Any) -> Floats:
        total = np.zeros((len(vectors), len(self.codes)))
        if len(vectors) <= _FEW_VECTORS:
            few = np.ascontiguousarray(vectors, float)
            in_spans(partial(few_products, few, self.codes, total), *self.shape, 4)
            return total
        given = vectors.astype(precision, copy=False)

        def add(rows: slice) -> None:
            for span in slices(self.shape[1], _PIECE_SAMPLES):
                total[:, rows] += given[:, span] @ self.codes[rows, span].astype(precision).T

        side_by_side(add, slices(len(self.codes), _PIECE_ROWS), self.codes.size)
        return total

    def combine(self, coefficients: Floats) -> Floats:
        used = np.flatnonzero(coefficients.any(axis=0))
        weights = (coefficients * self.step)[:, used].astype(self.precision)
        out = np.zeros((len(weights), self.shape[1]))

        def add(span: slice) -> None:
            for some in slices(used.size, _PIECE_ROWS):
                piece = self.codes[used[some], span].astype(self.precision)
                out[:, span] += weights[:, some] @ piece

        side_by_side(add, slices(self.shape[1], _PIECE_SAMPLES), used.size * self.shape[1])
        project_off(out, self.basis)
        return out

    def gram(self) -> Floats:
        """Its upper triangle, in single precision."""
        from scipy.linalg.blas import ssyrk

        total = np.zeros((len(self.codes),) * 2, np.float32, order="F")
        for span in slices(self.shape[1], _PIECE_SAMPLES):
            values = self.codes[:, span].astype(np.float32)
            total = ssyrk(1.0, values.T, 1.0, total, trans=1, overwrite_c=1)
        total *= self.step
        total *= self.step[:, None]
        return total


def in_one_piece(rows: Rows) -> Rows:
    """A stack of rounded rows as one, since the products of many small pieces are slow."""
    pieces = [in_one_piece(one) for one in rows.pieces] if isinstance(rows, Stack) else []
    rounded = [one for one in pieces if isinstance(one, Rounded)]
    if not pieces or len(rounded) < len(pieces):
        return rows
    codes = np.concatenate([one.codes for one in rounded])
    step = np.concatenate([one.step for one in rounded])
    loadings = np.concatenate([one.loadings for one in rounded])
    return Rounded(codes, step, loadings, rounded[0].basis)


def products_among(left: Rows, right: Rows) -> Floats:
    """`left @ right.T` for any rows, by their codes where both are rounded."""
    if isinstance(left, Stack):
        return np.vstack([products_among(one, right) for one in left.pieces])
    if isinstance(left, Rounded) and isinstance(right, Stack):
        return np.hstack([products_among(left, one) for one in right.pieces])
    if isinstance(left, Rounded) and isinstance(right, Rounded):
        return left.products_with(right)
    return right.products(left.whole())


@kernel
def _decode(
    codes: Codes,
    step: Floats,
    loadings: Floats,
    basis: Floats,
    index: Ints,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    for at in range(start, stop):
        own, size, row = codes[index[at]], step[index[at]], out[at]
        for i in range(row.size):
            row[i] = size * own[i]
        for c in range(len(basis)):
            add_multiple(row, -loadings[index[at], c], basis[c])
