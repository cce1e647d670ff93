"""The squared length that a unit feature keeps on a response's own samples.

With B the covariate basis, x orthogonal to it, and x[miss] its values at the missing samples,

    norm = 1 - |x[miss]|² - (B[miss] x[miss])' inv(B[seen] B[seen]') (B[miss] x[miss]).
"""

from __future__ import annotations

import numpy as np

from micbio.core.covariance.responses import Patterns
from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import Floats, Ints, add_multiple, multiply, row_products, slices
from micbio.core.sums import weigh_rows
from micbio.core.threads import in_spans

_FEW_MISSING = 0.25
"""Below this share, visiting the missing samples beats a product with masks."""
_CHUNK_VALUES, _TILE = 2**22, 64
_SMALL = 0.05


def observed_norms(rows: Floats, patterns: Patterns) -> Floats:
    """Features by patterns."""
    (m, n), count = rows.shape, len(patterns.inverse)
    norms = np.ones((m, count))
    if patterns.missing.size >= _FEW_MISSING * n * count:
        _norms_by_masks(rows, patterns, norms)
    elif patterns.missing.size:
        effort = n + patterns.missing.size // 4
        in_spans(lambda a, b: _norms_by_visits(rows[a:b], patterns, norms[a:b]), m, effort)
    return norms


def _norms_by_masks(rows: Floats, patterns: Patterns, norms: Floats) -> None:
    (m, n), (count, rank, _), masks = rows.shape, patterns.inverse.shape, _masks(patterns)
    values, vectors = np.linalg.eigh(patterns.inverse)
    roots = vectors.transpose(0, 2, 1) * np.sqrt(np.maximum(values, 0.0))[:, :, None]
    step = max(_CHUNK_VALUES // (n * rank), 1)
    height = max(_CHUNK_VALUES // 16 // max(n, min(step, count) * rank), 64)
    for span in slices(count, step):
        lost = ((roots[span] @ patterns.basis) * masks[span, None]).reshape(-1, n)
        for some in slices(m, height):
            products = (rows[some] @ lost.T).reshape(len(rows[some]), -1, rank)
            squares = np.einsum("jgc,jgc->jg", products, products) + rows[some] ** 2 @ masks[span].T
            norms[some, span] = 1 - squares


@kernel_like(_norms_by_masks)
def _norms_by_visits(rows: Floats, patterns: Patterns, norms: Floats) -> None:
    """A few rows are turned at a time, so that a visit to a sample reads them all."""
    basis, starts, missing, inverse = patterns
    samples, ones = np.flatnonzero(np.bincount(missing)), np.ones(missing.size)
    place, weights = np.searchsorted(samples, missing), basis[:, missing].copy()
    values, squares = np.zeros((samples.size, _TILE)), np.zeros((samples.size, _TILE))
    products, lost = np.empty((len(basis), _TILE)), np.empty(_TILE)
    for top in range(0, len(rows), _TILE):
        some = rows[top : top + _TILE]
        for first in range(0, samples.size, 8):
            for j in range(len(some)):
                for at in range(first, min(first + 8, samples.size)):
                    values[np.uint64(at), j] = some[j, np.uint64(samples[np.uint64(at)])]
        multiply(values.ravel(), values.ravel(), squares.ravel())
        for g in range(len(inverse)):
            weigh_rows(ones, place, starts[g], starts[g + 1], squares, 0, lost)
            for c in range(len(basis)):
                weigh_rows(weights[c], place, starts[g], starts[g + 1], values, 0, products[c])
                for d in range(c + 1):
                    weight = inverse[g, c, d] * (1 + (d < c))
                    for j in range(_TILE):
                        lost[j] += weight * products[c, j] * products[d, j]
            for j in range(len(some)):
                norms[top + j, g] = 1 - lost[j]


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


def _masks(patterns: Patterns) -> Floats:
    masks = np.zeros((len(patterns.inverse), patterns.basis.shape[1]))
    masks[np.repeat(np.arange(len(masks)), np.diff(patterns.starts)), patterns.missing] = 1.0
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
