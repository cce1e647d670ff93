"""Groups: several columns that are one feature, such as a locus's founders or a gene's probes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block, Kind, prepare_terms
from micbio.core.kernels import kernel
from micbio.core.numeric import Flags, Floats, Ints, dot, ranges

_COLLINEAR = 1e-6
"""Tables round their values, so columns that add up to a constant do so only this nearly."""


def prepare_groups(
    values: Floats, widths: Ints, features: Ints, basis: Floats
) -> tuple[Block, Ints, Ints]:
    """`prepare_block` for features of `widths` columns each.

    A group keeps only columns that add something to the others. Each would cost a degree of
    freedom, and one that adds next to nothing would get a wild effect.
    """
    owner, starts = np.repeat(np.arange(widths.size), widths), np.cumsum(widths) - widths
    shares = (widths > 2) & (np.ptp(np.add.reduceat(values, starts), axis=1) < 1e-3)
    kind = np.where(widths > 1, Kind.GROUP, Kind.COLUMN)
    member = ranges(np.zeros_like(widths), widths)
    block, status, n_missing = prepare_terms(values, owner, member, features, kind, basis)
    kept = _independent(
        block.rows, block.scale, block.bounds, shares[status == 0], constants.LEAST_FOUNDER_SHARE
    )
    lean = replace(
        block,
        rows=block.rows[kept],
        scale=block.scale[kept],
        loadings=block.loadings[kept],
        lopsided=block.lopsided[kept],
        member=block.member[kept],
        widths=np.add.reduceat(kept.astype(np.int64), block.bounds[:-1])
        if kept.size
        else widths[:0],
    )
    return lean, status, n_missing


@kernel
def _independent(rows: Floats, scale: Floats, bounds: Ints, shares: Flags, least: float) -> Flags:
    """By Cholesky's method with pivots.

    `shares` marks groups of probabilities. They have one unit, so a column must add `least` of
    their mean variance; in any other group units must not matter.
    """
    kept = np.zeros(len(rows), np.bool_)
    for term in range(bounds.size - 1):
        first, width = bounds[term], bounds[term + 1] - bounds[term]
        size = scale[first : first + width] if shares[term] else np.ones(width)
        left, factor = size * size, np.zeros((width, width))
        floor = (least if shares[term] else _COLLINEAR) * left.mean()
        for step in range(width):
            pivot = np.argmax(left >= left.max() * (1 - 1e-9))
            if left[pivot] <= floor:
                break
            kept[first + pivot], root = True, np.sqrt(left[pivot])
            for j in range(width):
                gram = dot(rows[first + pivot], rows[first + j]) * size[pivot] * size[j]
                factor[j, step] = (gram - dot(factor[j, :step], factor[pivot, :step])) / root
                left[j] -= factor[j, step] ** 2
    return kept
