"""A block of terms, standardised and ready for matrix products.

A *term* is one or more columns that enter a model together. Each column is held as a *row*: free
of the covariates, and of unit length. A term belongs to one feature, and is of one `Kind`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.lazy import lazy
from micbio.core.model.responses import centre
from micbio.core.numeric import COLLINEAR, Floats, Ints, add_multiple, dot, ranges

_SKEWED, _PEAKED = 0.5, 4.0
"""Below both, a feature's tails are close to normal or lighter, whatever the response."""


class Status(IntEnum):
    USABLE = 0
    CONSTANT = 1
    EMPTY = 2
    EXPLAINED = 3  # by the covariates
    SET_ASIDE = 4  # outside every cis window, or left to another stage
    INFINITE = 5


class Kind(IntEnum):
    """Each kind of term has its own learned cost. A marker's codings are `CODING` and upwards."""

    COLUMN = 0
    GROUP = 1
    HELD = 2  # chosen in an earlier stage: it stays in its responses' models, and enters no other
    CODING = 3


@dataclass(frozen=True)
class Block:
    """Usable terms. A run of identical features, as linkage makes, is one term."""

    rows: Floats
    scale: Floats  # each row's length in the input's units
    loadings: Floats  # what was projected out, on the covariate basis, in the input's units
    lopsided: Floats  # above one if the row is skewed or peaked enough to give a test heavy tails
    member: Ints  # for each row, which column of its group, or which coding of its marker, it is
    kind: Ints  # from here on, by term
    widths: Ints  # its number of rows
    copies: Ints  # how many features it stands for
    features: Ints  # those features, term after term

    @property
    def size(self) -> int:
        return self.kind.size

    @lazy
    def bounds(self) -> Ints:
        """Term t has the rows from `bounds[t]` to `bounds[t + 1]`."""
        return np.append(0, np.cumsum(self.widths))

    @lazy
    def starts(self) -> Ints:
        return np.cumsum(self.copies) - self.copies

    @lazy
    def feature(self) -> Ints:
        """The first feature of each term."""
        return self.features[self.starts]

    @lazy
    def keys(self) -> Ints:
        """What identifies each term in any block."""
        return self.feature * 64 + self.kind

    def rows_of(self, terms: Ints) -> Ints:
        if self.scale.size == self.size:
            return terms
        return ranges(self.bounds[terms], self.widths[terms])

    def expand(self, terms: Ints) -> tuple[Ints, Ints]:
        """Every feature behind the given terms, and the index in `terms` that each came from."""
        copies = self.copies[terms]
        source = np.repeat(np.arange(terms.size), copies)
        return self.features[ranges(self.starts[terms], copies)], source

    def term_of(self, features: Ints) -> Ints:
        """The term that holds each of `features` as it was given; the block must have it."""
        owner = np.repeat(np.arange(self.size), self.copies)
        order = np.lexsort((self.kind[owner], self.features))
        return owner[order[np.searchsorted(self.features, features, sorter=order)]]

    def find(self, keys: Ints) -> Ints:
        order = np.argsort(self.keys)
        return order[np.searchsorted(self.keys, keys, sorter=order)]

    def take(self, terms: Ints, copy: bool = False) -> Block:
        """Unless `copy`, a run of terms shares its values with this block."""
        rows = self.rows_of(terms)
        run = rows.size and rows[-1] - rows[0] + 1 == rows.size and (np.diff(rows) == 1).all()
        return Block(
            self.rows[rows[0] : rows[-1] + 1] if run and not copy else self.rows[rows],
            self.scale[rows],
            self.loadings[rows],
            self.lopsided[rows],
            self.member[rows],
            self.kind[terms],
            self.widths[terms],
            self.copies[terms],
            self.expand(terms)[0],
        )

    def orthonormal(self) -> Floats:
        """Its rows, with those of each term at right angles."""
        return orthonormal(self.rows, self.bounds)

    def hollow(self) -> Block:
        """Everything but the values, which it does not keep alive."""
        return replace(self, rows=np.empty((len(self.rows), 0)))

    def apart(self) -> Block:
        """Each row as a term of its own, as a kinship or a ridge takes them."""
        if self.scale.size == self.size:
            return self
        owner = np.repeat(np.arange(self.size), self.widths)
        return replace(
            self,
            kind=self.kind[owner],
            widths=np.ones_like(owner),
            copies=self.copies[owner],
            features=self.expand(owner)[0],
        )

    def ends(self) -> Block:
        """Its first term and its last, without keeping the rest alive."""
        return self.take(np.array([0, self.size - 1]), copy=True)

    @staticmethod
    def outer(blocks: Sequence[Block]) -> Block:
        """The `ends` of several blocks in a row."""
        return Block.join([blocks[0], blocks[-1]]).ends()

    @staticmethod
    def seam(before: Block, after: Block) -> Block:
        """The last term of one block, and the first of the next."""
        return Block.join([before.take(np.array([before.size - 1])), after.take(np.array([0]))])

    @staticmethod
    def join(blocks: Sequence[Block]) -> Block:
        if len(blocks) == 1:
            return blocks[0]
        names = [one.name for one in fields(Block)]
        return Block(*(np.concatenate([getattr(b, name) for b in blocks]) for name in names))


def orthonormal(rows: Floats, bounds: Ints) -> Floats:
    if len(rows) == bounds.size - 1:
        return rows
    rows = rows.copy()
    _gram_schmidt(rows, bounds)
    return rows


@kernel
def _gram_schmidt(rows: Floats, bounds: Ints) -> None:
    for term in range(bounds.size - 1):
        for a in range(bounds[term] + 1, bounds[term + 1]):
            for b in range(bounds[term], a):
                add_multiple(rows[a], -dot(rows[a], rows[b]), rows[b])
            rows[a] /= np.sqrt(max(dot(rows[a], rows[a]), COLLINEAR))


@kernel
def linkage(rows: Floats, bounds: Ints, a: int, b: int) -> float:
    """The absolute correlation of two terms, from `orthonormal` rows.

    For wide terms it is the root of the mean square of their canonical correlations.
    """
    total = 0.0
    for i in range(bounds[a], bounds[a + 1]):
        for j in range(bounds[b], bounds[b + 1]):
            total += dot(rows[i], rows[j]) ** 2
    return min(np.sqrt(total / min(bounds[a + 1] - bounds[a], bounds[b + 1] - bounds[b])), 1.0)


@kernel
def linkages(rows: Floats, bounds: Ints, a: Ints, b: Ints) -> Floats:
    out = np.empty(a.size)
    for at in range(a.size):
        out[at] = linkage(rows, bounds, a[at], b[at])
    return out


def prepare_block(
    values: Floats, features: Ints, segment: Ints, basis: Floats
) -> tuple[Block, Ints, Ints]:
    """A term for each row of a features-by-samples array, which is standardised in place.

    A missing value gets the feature's mean. No run crosses into another `segment`. Also returns
    each feature's `Status` and its number of missing values.
    """
    status, n_missing, scale, loadings, lopsided, copies = _standardise(values, segment, basis)
    zeros, usable = np.zeros_like(copies), features[status == Status.USABLE]
    by_row = values[: copies.size], scale, loadings, lopsided, zeros
    return Block(*by_row, zeros, zeros + 1, copies, usable), status, n_missing


def prepare_terms(
    values: Floats, owner: Ints, member: Ints, features: Ints, kind: Ints, basis: Floats
) -> tuple[Block, Ints, Ints]:
    """The same for terms of any width. Row i belongs to `features[owner[i]]`; `owner` rises.

    A term keeps the rows that vary, and is usable if any does. Its missing values are those of its
    worst row.
    """
    each = np.arange(owner.size)
    status, n_missing, scale, loadings, lopsided, _ = _standardise(values, each, basis)
    usable, starts = status == Status.USABLE, np.searchsorted(owner, np.arange(features.size))
    widths = np.bincount(owner[usable], minlength=features.size)
    worst, kept = np.maximum.reduceat(status, starts), widths > 0
    block = Block(
        values[: scale.size],
        scale,
        loadings,
        lopsided,
        member[usable],
        kind[kept],
        widths[kept],
        np.ones(np.count_nonzero(kept), np.int64),
        features[kept],
    )
    status = np.where(kept & (worst != Status.INFINITE), Status.USABLE, worst)
    return block, status, np.maximum.reduceat(n_missing, starts)


@kernel
def _standardise(
    values: Floats, segment: Ints, basis: Floats
) -> tuple[Ints, Ints, Floats, Floats, Floats, Ints]:
    width, n = values.shape
    status, n_missing = np.zeros(width, np.int8), np.zeros(width, np.int64)
    scale, loadings = np.empty(width), np.zeros((width, basis.shape[0]))
    lopsided, copies = np.empty(width), np.zeros(width, np.int64)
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
        lopsided[kept], target = _scale(row, 1 / np.sqrt(left)), values[kept]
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
    return status, n_missing, scale[:kept], loadings[:kept], lopsided[:kept], copies[:kept]


@kernel
def _scale(row: Floats, factor: float) -> float:
    """To unit length, in place; returns `Block.lopsided`."""
    third = fourth = 0.0
    for i in range(row.size):
        row[i] = value = row[i] * factor
        third += value**3
        fourth += value**4
    return row.size * max(fourth / _PEAKED, (third / _SKEWED) ** 2)


@kernel
def _same(array: Floats, row: int) -> bool:
    """Whether a row equals the one above it."""
    i = 0
    while i < array.shape[1] and array[row, i] == array[row - 1, i]:
        i += 1
    return i == array.shape[1]
