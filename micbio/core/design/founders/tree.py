"""The linkage among a model's markers, kept so that new samples' missing calls can be filled.

Each marker hangs on the earlier one that it follows most closely (Chow and Liu 1968), and a gap
gets its expected value given all the sample's calls in that tree. In a cross the tree is the
chromosome, and this is the expectation given the flanking markers (Whittaker et al. 1996).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.kernels import kernel_like
from micbio.core.numeric import Floats, Ints, dot

_LOOK_BACK = 32
_CLOSE_ENOUGH = 0.9
_CLOSEST = 0.9999
_STRETCH = 1024


class Tree(NamedTuple):
    """Markers in map order."""

    parent: Ints
    linkage: Floats  # the correlation with it; zero at a root

    @staticmethod
    def of(unit_rows: Callable[[slice], tuple[Floats, Ints]], chromosome: Ints) -> Tree:
        """`unit_rows` gives a table, and where a stretch of the markers stand in it."""
        parent, linkage = np.zeros(chromosome.size, np.int64), np.zeros(chromosome.size)
        for first in range(0, chromosome.size, _STRETCH):
            stretch = slice(max(first - _LOOK_BACK, 0), first + _STRETCH)
            (rows, index), before = unit_rows(stretch), first - stretch.start
            up, r = np.zeros(index.size, np.int64), np.zeros(index.size)
            _grow(rows, index, chromosome[stretch], up, r)
            parent[first : stretch.stop] = up[before:] + stretch.start
            linkage[first : stretch.stop] = r[before:]
        linked = linkage**2 * rows.shape[1] > constants.LINKAGE_CHI_SQUARE
        return Tree(parent, np.clip(linkage * linked, -_CLOSEST, _CLOSEST))

    def filled(self, scores: Floats) -> Floats:
        """Standardised calls, markers by samples, with each NaN replaced."""
        precision, pull, out = np.zeros(scores.shape), np.zeros(scores.shape), scores.copy()
        seen, (parent, r) = ~np.isnan(scores), self
        # Upwards: what each marker's descendants say of it.
        for j in np.flatnonzero(r)[::-1].tolist():
            noise = 1 - r[j] ** 2
            damping = 1 / (1 + noise * precision[j])
            precision[parent[j]] += r[j] ** 2 * np.where(seen[j], 1 / noise, precision[j] * damping)
            pull[parent[j]] += r[j] * np.where(seen[j], scores[j] / noise, pull[j] * damping)
        for j in np.flatnonzero(~seen.all(axis=1)).tolist():
            noise, expected = 1 - r[j] ** 2, r[j] * out[parent[j]] if r[j] else 0.0
            out[j] = np.where(
                seen[j], out[j], (expected + noise * pull[j]) / (1 + noise * precision[j])
            )
        return out


def _grow_at_once(
    rows: Floats, index: Ints, chromosome: Ints, parent: Ints, linkage: Floats
) -> None:
    rows = rows[index]
    for back in range(1, min(_LOOK_BACK + 1, len(rows))):
        r = np.einsum("jn,jn->j", rows[back:], rows[:-back]) * (
            chromosome[back:] == chromosome[:-back]
        )
        best = np.abs(linkage[back:])
        better = np.flatnonzero((np.abs(r) > best) & (best <= _CLOSE_ENOUGH))
        parent[better + back], linkage[better + back] = better, r[better]


@kernel_like(_grow_at_once)
def _grow(rows: Floats, index: Ints, chromosome: Ints, parent: Ints, linkage: Floats) -> None:
    for j in range(index.size):
        for other in range(j - 1, max(j - _LOOK_BACK, 0) - 1, -1):
            if chromosome[other] != chromosome[j] or abs(linkage[j]) > _CLOSE_ENOUGH:
                break
            r = dot(rows[index[j]], rows[index[other]])
            if abs(r) > abs(linkage[j]):
                parent[j], linkage[j] = other, r
