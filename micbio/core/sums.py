"""Weighted sums of rows, and products with rows, four rows at a time to spare memory traffic."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import Floats, Ints, dot


def _weigh_at_once(
    weight: Floats, index: Ints, first: int, last: int, rows: Floats, top: int, out: Floats
) -> None:
    np.matmul(weight[first:last], rows[index[first:last], top : top + out.size], out)


@kernel_like(_weigh_at_once)
def weigh_rows(
    weight: Floats, index: Ints, first: int, last: int, rows: Floats, top: int, out: Floats
) -> None:
    """`weight[first:last] @ rows[index[first:last]]`, for the columns from `top` on."""
    for j in range(out.size):
        out[j] = 0.0
    for at in range(first, last, 4):
        p, wp = index[at], weight[at]
        q, wq = (index[at + 1], weight[at + 1]) if at + 1 < last else (p, 0.0)
        r, wr = (index[at + 2], weight[at + 2]) if at + 2 < last else (p, 0.0)
        s, ws = (index[at + 3], weight[at + 3]) if at + 3 < last else (p, 0.0)
        for j in range(out.size):
            i = np.uint64(top + j)
            out[j] += wp * rows[p, i] + wq * rows[q, i] + wr * rows[r, i] + ws * rows[s, i]


def _weigh_four_at_once(weights: Floats, index: Ints, rows: Floats, top: int, out: Floats) -> None:
    np.matmul(weights[: index.size].T, rows[index, top : top + out.shape[1]], out)


@kernel_like(_weigh_four_at_once)
def weigh_rows_four_ways(weights: Floats, index: Ints, rows: Floats, top: int, out: Floats) -> None:
    """The same with four columns of `weights`, for a multiple of four rows."""
    out[:] = 0.0
    for at in range(0, index.size, 4):
        p, q, r, s = index[at], index[at + 1], index[at + 2], index[at + 3]
        wp, wq = _four(weights, at), _four(weights, at + 1)
        wr, ws = _four(weights, at + 2), _four(weights, at + 3)
        for j in range(out.shape[1]):
            i = np.uint64(top + j)
            a, b, c, d = rows[p, i], rows[q, i], rows[r, i], rows[s, i]
            out[0, j] += wp[0] * a + wq[0] * b + wr[0] * c + ws[0] * d
            out[1, j] += wp[1] * a + wq[1] * b + wr[1] * c + ws[1] * d
            out[2, j] += wp[2] * a + wq[2] * b + wr[2] * c + ws[2] * d
            out[3, j] += wp[3] * a + wq[3] * b + wr[3] * c + ws[3] * d


@kernel
def _four(table: Floats, row: int) -> tuple[float, float, float, float]:
    """As numbers, which stay in registers."""
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3]


@kernel_like(lambda vectors, rows, out, *_: np.matmul(vectors, rows.T, out=out))
def few_products(vectors: Floats, rows: NDArray[Any], out: Floats, start: int, stop: int) -> None:
    """BLAS would first copy the rows, which for a few vectors takes longer than the sums."""
    fours = stop - (stop - start) % 4
    for j in range(start, fours, 4):
        for v in range(len(vectors)):
            vector = vectors[v]
            a = b = c = d = 0.0
            for i in range(vector.size):
                a += vector[i] * rows[j, i]
                b += vector[i] * rows[j + 1, i]
                c += vector[i] * rows[j + 2, i]
                d += vector[i] * rows[j + 3, i]
            out[v, j], out[v, j + 1], out[v, j + 2], out[v, j + 3] = a, b, c, d
    for j in range(fours, stop):
        for v in range(len(vectors)):
            out[v, j] = dot(vectors[v], rows[j])
