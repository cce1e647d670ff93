"""A block of features, standardised and ready for matrix products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from micbio.core.covariance.responses import centre
from micbio.core.kernels import kernel
from micbio.core.numeric import COLLINEAR, Floats, Ints, add_multiple, dot, ranges


class Status(IntEnum):
    USABLE = 0
    CONSTANT = 1
    EMPTY = 2
    EXPLAINED = 3  # by the covariates
    SET_ASIDE = 4  # outside every cis window
    INFINITE = 5


@dataclass(frozen=True)
class Block:
    """Usable features. A run of identical columns, as linkage makes, is one row."""

    rows: Floats
    scale: Floats  # each row's length in the input's units
    loadings: Floats  # what was projected out, on the covariate basis, in the input's units
    copies: Ints  # how many columns each row stands for
    columns: Ints  # the input columns, row after row

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.copies) - self.copies

    @cached_property
    def first_columns(self) -> Ints:
        return self.columns[self.starts]

    def expand(self, rows: Ints) -> tuple[Ints, Ints]:
        """Every column behind the given rows, and the index in `rows` that each came from."""
        copies = self.copies[rows]
        return self.columns[ranges(self.starts[rows], copies)], np.repeat(
            np.arange(rows.size), copies
        )

    def row_of(self, columns: Ints) -> Ints:
        """The row of each of `columns`, which the block must have."""
        order = np.argsort(self.columns, kind="stable")
        owner = np.repeat(np.arange(self.copies.size), self.copies)
        return owner[order[np.searchsorted(self.columns, columns, sorter=order)]]

    def take(self, rows: Ints) -> Block:
        return Block(
            self.rows[rows],
            self.scale[rows],
            self.loadings[rows],
            self.copies[rows],
            self.expand(rows)[0],
        )

    def hollow(self) -> Block:
        """Everything but the values, which it does not keep alive."""
        return replace(self, rows=np.empty((len(self.rows), 0)))

    def merged(self, other: Block) -> Block:
        """Both blocks' rows in the order of their columns, with the values copied only once."""
        hollow = Block.join([self.hollow(), other.hollow()])
        order = np.argsort(hollow.first_columns)
        rows, place = np.empty((order.size, self.rows.shape[1])), np.argsort(order)
        rows[place[: len(self.rows)]], rows[place[len(self.rows) :]] = self.rows, other.rows
        return replace(hollow.take(order), rows=rows)

    @staticmethod
    def join(blocks: Sequence[Block]) -> Block:
        if len(blocks) == 1:
            return blocks[0]
        fields = zip(
            *((b.rows, b.scale, b.loadings, b.copies, b.columns) for b in blocks), strict=True
        )
        return Block(*(np.concatenate(field) for field in fields))


def prepare_block(
    values: Floats, columns: Ints, segment: Ints, basis: Floats
) -> tuple[Block, Ints, Ints]:
    """Standardise a features-by-samples array in place; a missing value gets the feature's mean.

    No run crosses into another `segment`. Also returns each column's `Status` and its number of
    missing values.
    """
    status, n_missing, scale, loadings, copies = _standardise(values, segment, basis)
    columns = columns[status == Status.USABLE]
    return Block(values[: copies.size], scale, loadings, copies, columns), status, n_missing


@kernel
def _standardise(
    values: Floats, segment: Ints, basis: Floats
) -> tuple[Ints, Ints, Floats, Floats, Ints]:
    width, n = values.shape
    status, n_missing = np.zeros(width, np.int8), np.zeros(width, np.int64)
    scale, loadings = np.empty(width), np.zeros((width, basis.shape[0]))
    copies = np.zeros(width, np.int64)
    kept = last = 0
    for j in range(width):
        row = values[j]
        mean, spread, n_missing[j] = centre(row)
        if not 0 < spread < np.inf:
            blank = Status.EMPTY if n_missing[j] == n else Status.CONSTANT
            status[j] = (blank if spread == 0 else Status.INFINITE).value
            continue
        left = before = dot(row, row)
        loadings[kept, 0] = mean * np.sqrt(n)
        for c in range(1, basis.shape[0]):
            product = dot(basis[c], row)
            add_multiple(row, -product, basis[c])
            loadings[kept, c] = product * spread
            left = dot(row, row)
        if left <= COLLINEAR * before:
            status[j] = Status.EXPLAINED.value
            continue
        factor, target = 1 / np.sqrt(left), values[kept]
        for i in range(n):
            row[i] *= factor
        if kept < j:
            for i in range(n):
                target[i] = row[i]
        scale[kept] = spread * np.sqrt(left)
        if (
            kept
            and segment[j] == segment[last]
            and scale[kept] == scale[kept - 1]
            and _same(loadings, kept)
            and _same(values, kept)
        ):
            copies[kept - 1] += 1
        else:
            copies[kept] = 1
            kept += 1
        last = j
    return status, n_missing, scale[:kept], loadings[:kept], copies[:kept]


@kernel
def _same(array: Floats, row: int) -> bool:
    """Whether a row equals the one above it."""
    i = 0
    while i < array.shape[1] and array[row, i] == array[row - 1, i]:
        i += 1
    return i == array.shape[1]
