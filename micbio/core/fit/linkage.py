"""Which features are linked to a term: those of its chromosome, or those that are off the map."""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind, linkages, orthonormal
from micbio.core.design.genome import Genome
from micbio.core.design.rows import Rows
from micbio.core.fit.pool import Pool
from micbio.core.numeric import Floats, Ints, slices, unit_rows

_SAMPLES, _CHUNK_ROWS = 1024, 512


class _Region(NamedTuple):
    terms: Ints  # the plain ones
    rows: Floats  # orthonormal within each term, on few enough samples
    bounds: Ints


class Neighbours(NamedTuple):
    terms: Ints  # the plain terms that count as the same locus
    breadth: float  # the sum of all features' Bayes factors, over that of the peak


_known = WeakKeyDictionary[Rows, tuple[dict[int, _Region], dict[int, Neighbours]]]()
"""Linkage is the same under any noise model and for any shuffle, so it lasts as its rows do."""


class Linkage:
    def __init__(self, pool: Pool, genome: Genome) -> None:
        self.pool, feature = pool, pool.block.feature
        self.marker = genome.marker[feature]
        self.region = np.where(genome.mapped(feature), genome.chromosome[feature], -1)
        self._regions, self._neighbours = _known.setdefault(pool.samples, ({}, {}))

    def neighbours(self, term: int) -> Neighbours:
        """Around the peak of a locus in doubt, the Bayes factor falls as exp(-z² (1 - r²) / 2)."""
        term = self.pool.plain.item(term)
        if term not in self._neighbours:
            terms, rows, bounds = self._region_of(term)
            at = terms.searchsorted(term)
            if len(rows) == terms.size:
                r2 = (rows @ rows[at]) ** 2
            else:
                widths = np.diff(bounds)
                by_row = ((rows[bounds[at] : bounds[at + 1]] @ rows.T) ** 2).sum(axis=0)
                r2 = np.add.reduceat(by_row, bounds[:-1]) / np.minimum(widths, widths[at])
            r2[at] = 1.0
            near = np.flatnonzero(r2 >= constants.LINKED**2)
            falls = np.exp(-(constants.COUNTED_Z**2) * np.maximum(1 - r2[near], 0.0) / 2)
            breadth = float(self.pool.block.copies[terms[near]] @ falls)
            self._neighbours[term] = Neighbours(terms[near], breadth)
        return self._neighbours[term]

    def between(self, a: Ints, b: Ints) -> Floats:
        """The absolute correlation of pairs of plain terms, all of one region."""
        terms, rows, bounds = self._region_of(a.item(0))
        return linkages(rows, bounds, terms.searchsorted(a), terms.searchsorted(b))

    def flank(self, a: int, b: int, sign: float) -> bool:
        """Whether two linked markers, with effects whose product has this `sign`, fit one cause.

        Their effects must add up, and no marker may lie between them: closer to both than they are.
        """
        terms, rows, bounds = self._region_of(a)
        ends = terms.searchsorted([a, b])
        if (np.diff(bounds)[ends] == 1).all() and sign * np.dot(*rows[bounds[ends]]) < 0:
            return False
        near = self.neighbours(a).terms
        near = near[(near != a) & (near != b)]
        to_a, to_b = (
            self.between(np.full(near.size + 1, one), np.append(near, b)) for one in (a, b)
        )
        return bool((np.minimum(to_a, to_b)[:-1] <= to_a[-1]).all())

    def _region_of(self, term: int) -> _Region:
        pool, region = self.pool, self.region.item(term)
        if region not in self._regions:
            terms = np.flatnonzero((self.region == region) & (pool.block.kind < Kind.HELD))
            rows = pool.block.rows_of(terms)
            step = math.ceil(min(pool.n, constants.SKETCH_SAMPLES) / _SAMPLES)
            sketch = np.empty((rows.size, 0), np.float32)
            for some in slices(rows.size, _CHUNK_ROWS):
                values = pool.samples.sketch(rows[some])[:, ::step]
                if not some.start:
                    sketch = np.empty((rows.size, values.shape[1]), np.float32)
                sketch[some] = values if step == 1 else unit_rows(values)
            bounds = np.append(0, np.cumsum(pool.block.widths[terms]))
            self._regions[region] = _Region(terms, orthonormal(sketch, bounds), bounds)
        return self._regions[region]
