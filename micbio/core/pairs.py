"""Pairs of a feature and a response with their statistics: what every search and scan returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.kernels import kernel
from micbio.core.model.likelihood import p_values
from micbio.core.model.noise import Targets
from micbio.core.numeric import EXACT, Flags, Floats, Ints, row_products


class Pairs(NamedTuple):
    """Ordered by column, then by response."""

    column: Ints
    response: Ints
    beta: Floats  # in the input's units
    se: Floats
    r2: Floats  # the squared partial correlation
    p: Floats

    def take(self, index: Ints | Flags) -> Pairs:
        return Pairs(*(field[index] for field in self))  # type: ignore[arg-type]

    def in_order(self) -> Pairs:
        return self.take(np.lexsort((self.response, self.column)))

    @staticmethod
    def join(parts: Sequence[Pairs]) -> Pairs:
        return Pairs(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def regress(
    cross: Floats, norm: Floats, rss: Floats | float, dof: Ints, units: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Coefficient, standard error, r² and p-value, from x·y, x·x and y·y."""
    r2 = np.minimum(cross * cross / (norm * rss), 1.0)
    r2[1 - r2 < EXACT] = 1.0
    se = np.sqrt((1 - r2) * rss / (norm * dof))
    return cross / norm * units, se * units, r2, p_values(r2, dof)


def marginal_pairs(block: Block, scores: Targets, norm: Floats, row: Ints, response: Ints) -> Pairs:
    """Regress each response on its feature alone. Pairs come in by row and go out by column."""
    cross = row_products(block.rows, scores.rows, row, response)
    units = scores.scale[response] / block.scale[row]
    statistics = regress(cross, norm, 1.0, scores.n[response] - 2, units)
    column, source = _spread(row, block.starts, block.copies, block.features)
    return Pairs(column, response[source], *(values[source] for values in statistics))


@kernel
def _spread(row: Ints, starts: Ints, copies: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Repeat each row's run of pairs for every column that the row stands for."""
    total = 0
    for j in row:
        total += copies[j]
    column, source = np.empty(total, np.int64), np.empty(total, np.int64)
    first, at = 0, 0
    while first < row.size:
        j, last = row[first], first
        while last < row.size and row[last] == j:
            last += 1
        for copy in range(copies[j]):
            for pair in range(first, last):
                column[at], source[at] = columns[starts[j] + copy], pair
                at += 1
        first = last
    return column, source
