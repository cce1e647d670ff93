"""Responses with the covariates projected out, each on its own observed samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.numeric import COLLINEAR, Flags, Floats, Ints, add_multiple, dot, ranges, slices

_PANEL = 128


class Patterns(NamedTuple):
    """The covariates, and the distinct patterns of missing samples among the responses."""

    basis: Floats  # orthonormal rows that span the intercept and the covariates
    starts: Ints  # pattern g lacks the samples missing[starts[g]:starts[g + 1]]
    missing: Ints
    inverse: Floats  # for each pattern, the pseudo-inverse Gram matrix of the observed basis


@dataclass(frozen=True)
class Responses:
    rows: Floats  # unit length; zero where missing, and throughout if nothing is left to explain
    scale: Floats  # each row's length in the input's units
    observed: Flags
    n: Ints  # observed samples, less the rank of the covariates
    pattern: Ints
    patterns: Patterns

    @property
    def h(self) -> int:
        return self.rows.shape[0]

    @property
    def complete(self) -> bool:
        return self.patterns.missing.size == 0

    def take(self, index: Ints) -> Responses:
        """With only the patterns of gaps that these responses have."""
        used, pattern = np.unique(self.pattern[index], return_inverse=True)
        basis, starts, missing, inverse = self.patterns
        sizes = np.diff(starts)[used]
        kept = np.append(0, np.cumsum(sizes)), missing[ranges(starts[used], sizes)], inverse[used]
        by_response = self.rows[index], self.scale[index], self.observed[index], self.n[index]
        return Responses(*by_response, pattern, Patterns(basis, *kept))

    def with_values(self, values: Floats) -> Responses:
        """Other values, in the input's units, with the same gaps."""
        rows = np.where(self.observed, values, np.nan)
        return replace(self, rows=rows, scale=_standardise(rows, self.pattern, self.patterns))


def covariate_basis(covariates: Floats) -> tuple[Floats, Flags]:
    """Orthonormal rows for the intercept and the covariates, and which covariates added one."""
    n = covariates.shape[0]
    basis, size = np.full((min(covariates.shape[1] + 1, n), n), n**-0.5), 1
    kept = np.zeros(covariates.shape[1], bool)
    for span in slices(kept.size, _PANEL):
        rows = (covariates[:, span] - covariates[:1, span]).T
        rows = rows / np.maximum(np.ptp(rows, axis=1, keepdims=True), 1e-300)
        rows -= rows.mean(axis=1, keepdims=True)
        before, first = np.einsum("jn,jn->j", rows, rows), size
        for _ in range(2):  # the second pass removes the rounding of the first
            rows -= rows @ basis[:first].T @ basis[:first]
        for at, row in enumerate(rows):
            for _ in range(2):
                row -= (basis[first:size] @ row) @ basis[first:size]
            if row @ row > COLLINEAR * before[at]:
                basis[size], kept[span.start + at] = row / np.linalg.norm(row), True
                size += 1
    return basis[:size], kept


def prepare_responses(values: Floats, basis: Floats) -> Responses:
    """From a responses-by-samples array with NaN for missing values."""
    rows = np.array(values, dtype=np.float64, order="C")
    observed = ~np.isnan(rows)
    if observed.all():
        masks, pattern = observed[:1], np.zeros(len(rows), np.int64)
    else:
        packed = np.packbits(observed, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        masks = observed[first]
    eigenvalues, vectors = np.linalg.eigh(np.stack([(basis * mask) @ basis.T for mask in masks]))
    spanned = eigenvalues > COLLINEAR
    reciprocal = np.divide(1, eigenvalues, out=np.zeros_like(eigenvalues), where=spanned)
    patterns = Patterns(
        basis,
        np.concatenate([[0], np.cumsum((~masks).sum(axis=1))]),
        np.ascontiguousarray(np.nonzero(~masks)[1]),
        (vectors * reciprocal[:, None, :]) @ vectors.transpose(0, 2, 1),
    )
    n = masks.sum(axis=1) - np.maximum(spanned.sum(axis=1) - 1, 0)
    scale = _standardise(rows, pattern, patterns)
    return Responses(rows, scale, observed, n[pattern], pattern, patterns)


@kernel
def restrict(vector: Floats, pattern: int, patterns: Patterns) -> None:
    """In place, the residual from the covariates on a pattern's samples, and zero elsewhere."""
    missing = patterns.missing[patterns.starts[pattern] : patterns.starts[pattern + 1]]
    for sample in missing:
        vector[sample] = 0.0
    rank = patterns.basis.shape[0]
    products = np.empty(rank)
    for c in range(rank):
        products[c] = dot(patterns.basis[c], vector)
    for c in range(rank):
        add_multiple(vector, -dot(patterns.inverse[pattern, c], products), patterns.basis[c])
    for sample in missing:
        vector[sample] = 0.0


def restricted(vectors: Floats, pattern: Ints, patterns: Patterns) -> Floats:
    """`restrict` for vectors that are free of the covariates already; they are not changed."""
    if patterns.missing.size:
        vectors = vectors.copy()
        _restrict_each(vectors, pattern, patterns)
    return vectors


@kernel
def _restrict_each(vectors: Floats, pattern: Ints, patterns: Patterns) -> None:
    for at in range(pattern.size):
        restrict(vectors[at], pattern[at], patterns)


@kernel
def centre(row: Floats) -> tuple[float, float, int]:
    """In place, centre a row, bring it to a mean size near one, and put zero for NaN.

    Returns the mean, the factor taken out (zero if the row is constant or empty, not finite if it
    holds an infinity) and the number of NaN.
    """
    origin = 0.0
    for value in row:
        if value == value:
            origin = value
            break
    if np.isinf(origin):
        return origin, np.inf, 0
    total, spread, count = 0.0, 0.0, 0
    for i in range(row.size):
        seen = row[i] == row[i]
        shifted = row[i] - origin if seen else 0.0
        total += shifted
        spread += abs(shifted)
        count += seen
    mean = origin + total / max(count, 1)
    spread /= row.size
    factor = 1 / spread if spread > 0 else 0.0
    for i in range(row.size):
        row[i] = (row[i] - mean) * factor if row[i] == row[i] else 0.0
    return mean, spread, row.size - count


@kernel
def _standardise(rows: Floats, pattern: Ints, patterns: Patterns) -> Floats:
    scale = np.zeros(rows.shape[0])
    for r in range(rows.shape[0]):
        row = rows[r]
        spread = centre(row)[1]
        before = dot(row, row)
        restrict(row, pattern[r], patterns)
        left = dot(row, row)
        factor = 0.0
        if left > COLLINEAR**2 * before:
            scale[r] = spread * np.sqrt(left)
            factor = 1 / np.sqrt(left)
        for i in range(row.size):
            row[i] *= factor
    return scale
