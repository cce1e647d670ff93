"""Array types, tolerances and the small loops that the whole core shares."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from micbio.core.kernels import kernel, kernel_like

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

LN2 = math.log(2)
TIE = 1e-9
"""Savings this close, in bits, are equal, and input order decides."""
COLLINEAR = 1e-9
"""A feature with less of its variance left than this is already explained."""
EXACT = 1e-12
"""A response with less of its variance left than this is fitted exactly."""


@kernel_like(np.dot)
def dot(a: Floats, b: Floats) -> float:
    """A dot product whose rounding, unlike that of BLAS, depends on its arguments alone."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel_like(lambda target, factor, vector: np.add(target, factor * vector, out=target))
def add_multiple(target: Floats, factor: float, vector: Floats) -> None:
    for i in range(target.size):
        target[i] += factor * vector[i]


@kernel_like(np.multiply)
def multiply(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = a[i] * b[i]


@kernel_like(lambda left, right, a, b: np.einsum("pn,pn->p", left[a], right[b]))
def row_products(left: Floats, right: Floats, a: Ints, b: Ints) -> Floats:
    """`left[a[i]] · right[b[i]]` for each i."""
    out = np.empty(a.size)
    for at in range(a.size):
        out[at] = dot(left[a[at]], right[b[at]])
    return out


@kernel
def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`arange(start, start + length)` for each start and length, end to end."""
    out = np.empty(lengths.sum(), np.int64)
    at = 0
    for group in range(starts.size):
        for step in range(lengths[group]):
            out[at + step] = starts[group] + step
        at += lengths[group]
    return out


def slices(size: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, size)) for first in range(0, size, step)]


def distinct(values: Ints) -> Ints:
    """`np.unique`, which from NumPy 2.3 on hashes, and takes many times as long as to sort."""
    ordered, new = np.sort(values), np.ones(values.size, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    return ordered[new]


def with_quiet_nan(values: Floats) -> Floats:
    """In place. R's NA is a signalling NaN, on which NumPy's arithmetic warns."""
    values[np.isnan(values)] = np.nan
    return values


def first_best(bits: Floats) -> int:
    """The index of the largest value; of several tied ones, the first."""
    return int(np.argmax(bits >= bits.max() - TIE))


def unit_rows(rows: Floats) -> Floats:
    """Centred too."""
    rows = np.subtract(rows, rows.mean(axis=1, keepdims=True), dtype=float, order="C")
    to_unit_length(rows)
    return rows


def _to_unit_length_at_once(rows: Floats) -> None:
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), EXACT)


@kernel_like(_to_unit_length_at_once)
def to_unit_length(rows: Floats) -> None:
    for j in range(len(rows)):
        factor = 1 / max(np.sqrt(dot(rows[j], rows[j])), EXACT)
        for i in range(rows.shape[1]):
            rows[j, i] *= factor


@kernel_like(lambda vectors, basis: np.subtract(vectors, vectors @ basis.T @ basis, out=vectors))
def project_off(vectors: Floats, basis: Floats) -> None:
    for v in range(len(vectors)):
        for c in range(len(basis)):
            add_multiple(vectors[v], -dot(basis[c], vectors[v]), basis[c])
