"""Products as terms: of two loci, or of a feature and a covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.stream import Source, Wrapper
from micbio.core.kernels import kernel
from micbio.core.numeric import COLLINEAR, EXACT, Floats, Ints, add_multiple, dot, multiply


class Scores(NamedTuple):
    """Loci as one unit row each: a weighted sum of their terms' rows."""

    rows: Floats
    scale: Floats  # each one's length in the input's units; a sum has a standard deviation of one
    feature: Ints
    parts: Block  # the terms' rows apart, hollow
    owner: Ints  # of each part
    weight: Floats

    @staticmethod
    def of(block: Block, effects: list[Floats] | None = None) -> Scores:
        """`effects` holds each term's coefficients, responses by rows. A wide term is represented
        by the leading component of its fitted effects; without them, by each of its rows."""
        parts, count = block.apart(), len(block.rows)
        if effects is None or count == block.size:
            return Scores(
                block.rows,
                block.scale,
                parts.feature,
                parts.hollow(),
                np.arange(count),
                np.ones(count),
            )
        weight, rows = np.ones(count), block.rows[block.bounds[:-1]]
        for term in np.flatnonzero(block.widths > 1).tolist():
            span = slice(block.bounds[term], block.bounds[term + 1])
            fitted = effects[term] @ block.rows[span]
            mixing = np.linalg.eigh(fitted @ fitted.T)[1][:, -1]
            mixing *= np.sign(mixing[np.abs(mixing).argmax()]) / max(
                np.linalg.norm(mixing @ fitted), EXACT
            )
            weight[span], rows[term] = mixing @ effects[term], mixing @ fitted
        scale = np.where(block.widths > 1, rows.shape[1] ** 0.5, block.scale[block.bounds[:-1]])
        return Scores(
            rows,
            scale,
            block.feature,
            parts.hollow(),
            np.repeat(np.arange(block.size), block.widths),
            weight,
        )

    def joined(self, other: Scores) -> Scores:
        rows, scale = np.vstack([self.rows, other.rows]), np.append(self.scale, other.scale)
        feature = np.append(self.feature, other.feature)
        owner = np.append(self.owner, other.owner + self.scale.size)
        return Scores(
            rows,
            scale,
            feature,
            Block.join([self.parts, other.parts]),
            owner,
            np.append(self.weight, other.weight),
        )


def free_products(rows: Floats, a: Ints, b: Ints, basis: Floats) -> tuple[Floats, Floats, Floats]:
    """Products of unit rows less what the covariates and the two rows explain.

    Also returns the coefficients taken out: on the two rows, and on the basis.
    """
    products = np.empty((a.size, rows.shape[1]))
    on_rows, on_basis = np.empty((2, a.size)), np.empty((a.size, len(basis)))
    if rows.dtype != float:  # many samples are held in single precision
        used, index = np.unique(np.append(a, b), return_inverse=True)
        rows, a, b = rows[used].astype(float), index[: a.size], index[a.size :]
    _free(
        products, rows, np.ascontiguousarray(a), np.ascontiguousarray(b), basis, on_rows, on_basis
    )
    return products, on_rows, on_basis


@kernel
def _free(
    products: Floats,
    rows: Floats,
    a: Ints,
    b: Ints,
    basis: Floats,
    on_rows: Floats,
    on_basis: Floats,
) -> None:
    for p in range(len(products)):
        product, first, second = products[p], rows[a[p]], rows[b[p]]
        multiply(first, second, product)
        for c in range(len(basis)):
            on_basis[p, c] = dot(product, basis[c])
            add_multiple(product, -on_basis[p, c], basis[c])
        # A covariate as a partner lies in the basis, and has just been counted there.
        r, on_a, on_b = dot(first, second), dot(product, first), dot(product, second)
        apart = max(1 - r * r, COLLINEAR)
        on_rows[0, p], on_rows[1, p] = (on_a - r * on_b) / apart, (on_b - r * on_a) / apart
        add_multiple(product, -on_rows[0, p], first)
        add_multiple(product, -on_rows[1, p], second)


@dataclass(frozen=True)
class OfLoci:
    """A source whose columns are the `free_products` of pairs of rows."""

    rows: Floats
    a: Ints
    b: Ints
    basis: Floats
    dense, gap = True, 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[1], self.a.size

    def read(self, start: int, stop: int) -> Floats:
        return free_products(self.rows, self.a[start:stop], self.b[start:stop], self.basis)[0]

    def portable(self, start: int, stop: int) -> Source:
        return replace(self, a=self.a[start:stop], b=self.b[start:stop])


@dataclass(frozen=True)
class Crossed(Wrapper):
    """Each column of a source times each row of `design`, less the column's own effect."""

    design: Floats
    basis: Floats
    offset: int = 0  # of its first column among all the products of `source`
    width: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        n, width = self.source.shape
        return n, width * len(self.design) if self.width is None else self.width

    def read(self, start: int, stop: int) -> Floats:
        first, last, skipped = self._span(start, stop)
        x = self.source.read(first, last)
        seen = ~np.isnan(x)
        x = np.where(
            seen,
            x
            - np.nansum(x, axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1),
            0.0,
        )
        before = np.einsum("jn,jn->j", x, x)
        x -= x @ self.basis.T @ self.basis
        slopes = x**2 @ self.design.T / np.maximum(np.einsum("jn,jn->j", x, x), EXACT**2)[:, None]
        products = (x[:, None] * (self.design - slopes[:, :, None])).reshape(-1, x.shape[1])
        # Where a feature varies at one level alone, nothing is left but rounding.
        least = COLLINEAR * np.outer(before, self.design.var(axis=1)).ravel()
        products[np.einsum("jn,jn->j", products, products) <= least] = 0.0
        return products[skipped : skipped + stop - start]

    def portable(self, start: int, stop: int) -> Source:
        first, last, skipped = self._span(start, stop)
        return replace(
            self, source=self.source.portable(first, last), offset=skipped, width=stop - start
        )

    def _span(self, start: int, stop: int) -> tuple[int, int, int]:
        first, skipped = divmod(start + self.offset, len(self.design))
        return first, -(-(stop + self.offset) // len(self.design)), skipped
