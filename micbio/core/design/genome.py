"""Where the features lie, and how many independent tests a stretch of linked markers amounts to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.blocks import Block, linkages
from micbio.core.numeric import Flags, Floats, Ints, ranges

_STRETCH = 1024


class Genome(NamedTuple):
    """What is known of each feature."""

    marker: Flags
    chromosome: Ints  # -1 if unknown
    position: Floats  # in the chromosome's own unit
    filled: Floats  # the share of its calls that were filled in before the core saw them

    @staticmethod
    def unknown(width: int) -> Genome:
        no = np.zeros(width, bool)
        return Genome(no, np.full(width, -1), np.full(width, np.nan), np.zeros(width))

    @property
    def imputed(self) -> Flags:
        return self.filled > constants.MANY_IMPUTED

    def mapped(self, columns: Ints | int) -> Flags:
        placed = (self.chromosome[columns] >= 0) & ~np.isnan(self.position[columns])
        return self.marker[columns] & placed

    def order(self, columns: Ints) -> Ints:
        """The order of `columns` along the map; those off the map keep theirs, at the front."""
        mapped = self.mapped(columns)
        return np.lexsort(
            (
                np.where(mapped, self.position[columns], 0),
                np.where(mapped, self.chromosome[columns], -1),
            )
        )

    def linkage(self, block: Block) -> Floats:
        """Each term's absolute correlation with the one before, if both lie on one chromosome."""
        chromosome = np.where(self.mapped(block.feature), self.chromosome[block.feature], -1)
        linked = np.flatnonzero((chromosome[1:] == chromosome[:-1]) & (chromosome[1:] >= 0))
        found = np.zeros(block.size)
        for first in range(0, linked.size, _STRETCH):  # wide terms are copied
            pairs = linked[first : first + _STRETCH]
            some, local = block.take(np.arange(pairs[0], pairs[-1] + 2)), pairs - pairs[0]
            found[pairs + 1] = linkages(some.orthonormal(), some.bounds, local, local + 1)
        return found


def effective_tests(linkage: Floats, df: Ints | int = 1) -> Floats:
    """The share of a whole test that each marker adds to its neighbour's.

    By Hunter's bound, P(any |z| > t) is at most the sum of P(|z[j]| > t, |z[j-1]| <= t). For a
    correlation r each term is about 2 Phi(t sqrt((1 - r) / (1 + r))) - 1 times P(|z| > t).
    With more degrees of freedom, t is the root of the chi-square that is as significant.
    """
    distance = np.round(1 - np.abs(linkage), 12)
    t = np.sqrt(
        special.chdtri(np.arange(1, np.max(df) + 1), 2 * special.ndtr(-constants.COUNTED_Z))
    )
    return special.erf(t[df - 1] * np.sqrt(distance / (2 - distance) / 2))


class Windows(NamedTuple):
    """The cis windows, with the chromosomes laid end to end. NaN marks the unplaced."""

    place: Floats  # of each input column
    low: Floats  # of each response
    high: Floats

    def spans(self, columns: Ints) -> tuple[Ints, Ints, Ints]:
        """The order of `columns` by place, and each window's first and number of them."""
        order = np.argsort(self.place[columns], kind="stable")
        ordered = self.place[columns[order]]
        first = np.searchsorted(ordered, self.low)
        last = np.searchsorted(ordered, self.high, side="right")
        return order, first, np.where(np.isnan(self.low), 0, last - first)

    def pairs(self, columns: Ints) -> tuple[Ints, Ints]:
        """Every cis pair, as an index in `columns` and a response, in that order."""
        order, first, count = self.spans(columns)
        index, response = order[ranges(first, count)], np.repeat(np.arange(count.size), count)
        by_index = np.argsort(index, kind="stable")
        return index[by_index], response[by_index]

    def hold(self, columns: Ints, responses: Ints) -> Flags:
        place = self.place[columns]
        return (place >= self.low[responses]) & (place <= self.high[responses])

    def tests(self, each: Floats) -> Floats:
        """The number of independent tests in each window, from every column's `effective_tests`."""
        order, first, count = self.spans(np.arange(each.size))
        total = np.append(0.0, np.cumsum(each[order]))
        return np.where(count > 0, 1 + total[first + count] - total[first + (count > 0)], 0.0)
