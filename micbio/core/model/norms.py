"""The squared length that a unit feature keeps on a response's own samples.

With B the covariate basis, x orthogonal to it, and x[miss] its values at the missing samples,

    norm = 1 - |x[miss]|² - (B[miss] x[miss])' inv(B[seen] B[seen]') (B[miss] x[miss]).
"""

from __future__ import annotations

import numpy as np

from micbio.core.design.chain import Chained
from micbio.core.kernels import kernel
from micbio.core.model.responses import Patterns
from micbio.core.numeric import Floats, Ints, add_multiple, row_products, slices
from micbio.core.threads import in_spans

_FEW_MISSING = 0.08
"""Below this share, visiting the missing samples beats a product with masks."""
_CHUNK_VALUES = 2**22
_SMALL = 0.05


def observed_norms(rows: Floats, patterns: Patterns) -> Floats:
    """Features by patterns."""
    (m, n), (count, rank, _) = rows.shape, patterns.inverse.shape
    if not patterns.missing.size:
        return np.ones((m, count))
    if patterns.missing.size * rank < _FEW_MISSING * n * count:
        row, pattern = np.repeat(np.arange(m), count), np.tile(np.arange(count), m)
        return some_norms(rows, patterns, row, pattern).reshape(m, count)
    masks, roots, norms = _masks(patterns), _roots(patterns), np.empty((m, count))
    step = max(_CHUNK_VALUES // (n * rank), 1)
    height = max(_CHUNK_VALUES // 16 // max(n, min(step, count) * rank), 64)
    for first in range(0, count, step):
        span = slice(first, first + step)
        lost = ((roots[span] @ patterns.basis) * masks[span, None]).reshape(-1, n)
        for top in range(0, m, height):
            some = rows[top : top + height]
            products = (some @ lost.T).reshape(len(some), -1, rank)
            squares = np.einsum("jgc,jgc->jg", products, products) + some**2 @ masks[span].T
            norms[top : top + height, span] = 1 - squares
    return norms


def chained_norms(rows: Chained, patterns: Patterns) -> Floats:
    """`observed_norms` without the rows' values, from sums over each pattern's own samples."""
    (m, n), (count, rank, _) = rows.shape, patterns.inverse.shape
    squares, roots, norms = rows.squared(), _roots(patterns), np.empty((m, count))
    for some in slices(count, max(_CHUNK_VALUES // (max(m, n) * rank), 1)):
        seen = 1 - _masks(patterns, some)
        basis = (roots[some] @ patterns.basis * seen[:, None]).reshape(-1, n)
        along = rows.times(basis.T.copy()).reshape(m, -1, rank)
        norms[:, some] = squares.times(seen.T.copy()) - np.einsum("jgc,jgc->jg", along, along)
    return norms


def observed_overlaps(rows: Floats, patterns: Patterns, a: Ints, b: Ints) -> Floats:
    """The same for the products of rows `a` and `b`, patterns by pairs."""
    out = np.tile(row_products(rows, rows, a, b), (len(patterns.inverse), 1))
    for pattern in np.flatnonzero(np.diff(patterns.starts)).tolist():
        missing = patterns.missing[patterns.starts[pattern] : patterns.starts[pattern + 1]]
        lost = rows.take(missing, axis=1)
        along = lost @ patterns.basis[:, missing].T
        out[pattern] -= row_products(lost, lost, a, b)
        out[pattern] -= row_products(along, along @ patterns.inverse[pattern], a, b)
    return out


def norm_floors(rows: Floats, single: Floats, patterns: Patterns) -> Floats:
    """Lower bounds on `observed_norms` that cost one float32 product, whatever the covariates.

    With c the largest eigenvalue of the inverse, the last term is at most (c - 1) |x[miss]|².
    """
    if not patterns.missing.size:
        return np.ones((len(rows), len(patterns.inverse)))
    values = np.linalg.eigvalsh(patterns.inverse)
    # Where a covariate is not seen at all, the bound has no meaning.
    largest = np.where(values[:, 0] > 0.5, values[:, -1], np.inf)
    lost = (single * single) @ _masks(patterns).T.astype(np.float32)
    floors = 1 - (lost + 1e-30) * (largest * (1 + (rows.shape[1] + 8) * 2.0**-23))
    row, pattern = np.nonzero(floors < _SMALL)
    floors[row, pattern] = some_norms(rows, patterns, row.copy(), pattern.copy())
    return floors


def _roots(patterns: Patterns) -> Floats:
    """For each pattern, what makes the basis orthonormal on its own samples."""
    values, vectors = np.linalg.eigh(patterns.inverse)
    return vectors.transpose(0, 2, 1) * np.sqrt(np.maximum(values, 0.0))[:, :, None]


def _masks(patterns: Patterns, some: slice = slice(None)) -> Floats:
    """Patterns by samples: one where it is missing."""
    first, last = patterns.starts[:-1][some], patterns.starts[1:][some]
    masks = np.zeros((first.size, patterns.basis.shape[1]))
    masks[np.repeat(np.arange(first.size), last - first), patterns.missing[first[0] : last[-1]]] = 1
    return masks


def some_norms(rows: Floats, patterns: Patterns, row: Ints, pattern: Ints) -> Floats:
    if not patterns.missing.size:
        return np.ones(row.size)
    by_sample, norms = np.ascontiguousarray(patterns.basis.T), np.empty(row.size)
    in_spans(
        lambda a, b: _some_norms(rows, patterns, by_sample, row[a:b], pattern[a:b], norms[a:b]),
        row.size,
        patterns.missing.size // len(patterns.inverse),
    )
    return norms


@kernel
def _some_norms(
    rows: Floats, patterns: Patterns, by_sample: Floats, row: Ints, pattern: Ints, norms: Floats
) -> None:
    _, starts, missing, inverse = patterns
    rank = by_sample.shape[1]
    products = np.empty(rank)
    for pair in range(row.size):
        j, g, norm, total = row[pair], pattern[pair], 1.0, 0.0
        for k in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
            value = rows[j, np.uint64(missing[k])]
            norm -= value * value
            total += value
        products[0] = total * by_sample[0, 0]  # the intercept
        if rank > 1:
            products[1:] = 0.0
            for sample in missing[starts[g] : starts[g + 1]]:
                add_multiple(products[1:], rows[j, sample], by_sample[sample, 1:])
        for c in range(rank):
            for d in range(rank):
                norm -= products[c] * inverse[g, c, d] * products[d]
        norms[pair] = norm
