"""Rows as a search holds them, and their products with a few vectors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from micbio.core.constants import SKETCH_SAMPLES
from micbio.core.design.blocks import Block
from micbio.core.design.chain import Chain, Chained
from micbio.core.kernels import kernel
from micbio.core.numeric import Floats, Ints, row_products, slices, unit_rows
from micbio.core.sums import few_products, weigh_rows
from micbio.core.threads import in_spans, side_by_side

BATCH_VALUES, _CACHED_VALUES = 2**22, 2**19
_FEW_VECTORS, _CHAIN_VECTORS = 6, 20
_UNPACKED_VALUES, _PIECE_VALUES, _LEAST_ROWS = 2**25, 2**20, 256


class Rows(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def bytes(self) -> float: ...

    @property
    def batch(self) -> int:
        """The number of vectors that `products` is best given at a time."""

    def __getitem__(self, index: Ints) -> Floats: ...

    def whole(self) -> Floats:
        """All rows, perhaps not as a copy."""

    def take(self, index: Ints) -> Rows:
        """Some rows, by a rising index."""

    def products(self, vectors: Floats) -> Floats:
        """`vectors @ rows.T`."""

    def combine(self, coefficients: Floats) -> Floats:
        """`coefficients @ rows`, where most coefficients are zero."""

    def sketch(self, index: Ints) -> Floats:
        """Some rows, on few enough samples to compare them quickly."""


def batch_for(shape: tuple[int, int]) -> int:
    """`Rows.batch` for a matrix product, which gains from as many vectors as there is room for."""
    return max(BATCH_VALUES // max(*shape, 1), 16)


class Dense:
    """Rows in full. Given their `block`, they get a chain too, if that is quicker to multiply."""

    def __init__(
        self, values: Floats, block: Block | None = None, basis: Floats | None = None
    ) -> None:
        self.values, self.shape, self._chained = values, (len(values), values.shape[1]), None
        self.bytes = 8.0 * values.size
        if block is not None and basis is not None and values.size > _CACHED_VALUES:
            chain = Chain.of(block, basis)
            self._chained = None if chain is None else Chained(chain, basis)
        chained = self.chain_for(batch := batch_for(self.shape))
        self.batch = batch if chained is None else chained.batch

    def __getitem__(self, index: Ints) -> Floats:
        return self.values[index]

    def whole(self) -> Floats:
        return self.values

    def take(self, index: Ints) -> Rows:
        run = index.size and index[-1] - index[0] + 1 == index.size
        return Dense(self.values[index[0] : index[-1] + 1] if run else self.values[index])

    def products(self, vectors: Floats) -> Floats:
        rows, count = self.values, len(vectors)
        if (chained := self.chain_for(count)) is not None:
            return chained.products(vectors)
        out = np.empty((count, len(rows)))
        if count <= _FEW_VECTORS:
            in_spans(partial(few_products, vectors, rows, out), *rows.shape)
        else:
            pieces = slices(len(rows), max(_PIECE_VALUES // rows.shape[1], _LEAST_ROWS))
            effort = rows.size * count // _FEW_VECTORS
            side_by_side(lambda one: np.matmul(vectors, rows[one].T, out[:, one]), pieces, effort)
        return out

    def combine(self, coefficients: Floats) -> Floats:
        used = np.flatnonzero(coefficients.any(axis=0))
        chained = self.chain_for(len(coefficients))
        if chained is not None and 32 * used.size > len(self.values):
            return chained.combine(coefficients)
        if 2 * used.size > len(self.values):
            return coefficients @ self.values
        return coefficients[:, used] @ self.values[used]

    def sketch(self, index: Ints) -> Floats:
        step = -(-self.shape[1] // SKETCH_SAMPLES)
        return self.values[index] if step == 1 else unit_rows(self.values[index, ::step])

    def chain_for(self, count: int) -> Chained | None:
        """BLAS overtakes a chain with many differences, given enough vectors."""
        one = self._chained
        slow = one is None or (
            count > _CHAIN_VECTORS and one.chain.samples.size > self.values.size / 12
        )
        return None if slow else one


class Stack:
    """Several sets of rows, one below the other."""

    def __init__(self, pieces: Sequence[Rows], n: int) -> None:
        self.pieces, self.edges = pieces, np.cumsum([0, *(one.shape[0] for one in pieces)])
        self.shape, self.bytes = (int(self.edges[-1]), n), sum(one.bytes for one in pieces) + 0.0
        self.batch = max(one.batch for one in pieces)

    @staticmethod
    def of(pieces: Sequence[Rows], n: int) -> Rows:
        if not pieces:
            return Dense(np.empty((0, n)))
        return pieces[0] if len(pieces) == 1 else Stack(pieces, n)

    def __getitem__(self, index: Ints) -> Floats:
        return self._gather(index, "__getitem__")

    def whole(self) -> Floats:
        return np.concatenate([one.whole() for one in self.pieces])

    def take(self, index: Ints) -> Rows:
        shares = np.split(index, np.searchsorted(index, self.edges[1:-1]))
        pieces = zip(self.pieces, shares, self.edges, strict=False)
        return Stack.of(
            [one.take(own - top) for one, own, top in pieces if own.size], self.shape[1]
        )

    def products(self, vectors: Floats) -> Floats:
        return np.hstack([one.products(vectors) for one in self.pieces])

    def combine(self, coefficients: Floats) -> Floats:
        total = np.zeros((len(coefficients), self.shape[1]))
        for one, own in zip(self.pieces, np.hsplit(coefficients, self.edges[1:-1]), strict=True):
            if own.any():
                total += one.combine(own)
        return total

    def sketch(self, index: Ints) -> Floats:
        return self._gather(index, "sketch")

    def _gather(self, index: Ints, method: str) -> Floats:
        piece = np.searchsorted(self.edges, index, "right") - 1
        used = np.unique(piece).tolist() or [0]
        got = [getattr(self.pieces[at], method)(index[piece == at] - self.edges[at]) for at in used]
        if len(got) == 1:
            return np.asarray(got[0])
        out = np.empty((index.size, got[0].shape[1]))
        for at, values in zip(used, got, strict=True):
            out[piece == at] = values
        return out


def in_single(rows: Rows) -> Floats:
    """All rows in single precision, of which only a few are ever held in double."""
    out = np.empty(rows.shape, np.float32)

    def fill(some: Ints) -> None:
        out[some] = rows[some]

    side_by_side(fill, np.array_split(np.arange(len(out)), out.size // _PIECE_VALUES + 1), out.size)
    return out


def picked_products(rows: Rows, vectors: Floats, vector: Ints, row: Ints) -> Floats:
    """`vectors[vector[i]] · rows[row[i]]` for each i."""
    distinct, index = np.unique(row, return_inverse=True)
    if distinct.size * rows.shape[1] > _UNPACKED_VALUES:
        return rows.products(vectors)[vector, row]
    return row_products(vectors, rows[distinct], vector, index)


def sparse_sums(rows: Rows, starts: Ints, row: Ints, weight: Floats) -> Floats:
    """Sum i is of `weight * rows[row]`, from `starts[i]` to `starts[i + 1]`."""
    count, (distinct, index) = starts.size - 1, np.unique(row, return_inverse=True)
    packed = distinct.size * rows.shape[1] > _UNPACKED_VALUES or distinct.size > 32 * count
    if not packed and (row.size * 16 < count * distinct.size or row.size < 64):
        return _sparse_sums(rows[distinct], starts, index, weight)
    weights = np.zeros((count, rows.shape[0] if packed else distinct.size))
    np.add.at(
        weights, (np.repeat(np.arange(count), np.diff(starts)), row if packed else index), weight
    )
    return rows.combine(weights) if packed else weights @ rows[distinct]


@kernel
def _sparse_sums(values: Floats, starts: Ints, index: Ints, weight: Floats) -> Floats:
    out = np.empty((starts.size - 1, values.shape[1]))
    for at in range(len(out)):
        weigh_rows(weight, index, starts[at], starts[at + 1], values, 0, out[at])
    return out


def chain_of(rows: Rows) -> Chained | None:
    """Their chain, if it is all that there is, or beats BLAS even for many vectors."""
    if isinstance(rows, Dense):
        return rows.chain_for(rows.shape[1])
    return rows if isinstance(rows, Chained) else None
