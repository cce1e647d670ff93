"""Where a locus's cause lies, whether or not it was typed.

Along a chromosome, genotypes are close to a Markov chain. If two neighbouring markers have
correlation r, a point a share f of the way between them has correlations r^f and r^(1-f) with
them, so its expected genotype is a x[left] + b x[right], and its score is

    z = (a z[left] + b z[right]) / sqrt(a² + b² + 2 a b r).

The posterior is exp(z² / 2) for each unit of length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.design.genome import Genome
from micbio.core.fit.pool import Pool
from micbio.core.numeric import LN2, Floats, Ints, distinct

_STEPS = 8
_NEGLIGIBLE_NATS = 12.0


class Intervals(NamedTuple):
    start: Floats
    end: Floats
    peak: Floats


class _Chromosome(NamedTuple):
    position: Floats  # of its columns, rising
    term: Ints  # of each in the pool; -1 for one that the pool does not hold
    terms: Ints  # the distinct ones


class Mapper:
    def __init__(self, pool: Pool, genome: Genome, usable: Ints) -> None:
        """`usable` lists the columns that could have been chosen."""
        self.pool, self.genome = pool, genome
        term = np.full(genome.marker.size, -1)
        plain = np.flatnonzero(pool.block.kind < Kind.HELD)
        held, source = pool.block.expand(plain)
        term[held] = plain[source]
        columns = usable[genome.mapped(usable)]
        columns = columns[genome.order(columns)]
        pieces = np.split(columns, np.flatnonzero(np.diff(genome.chromosome[columns])) + 1)
        self._chromosomes = {
            int(genome.chromosome[one[0]]): _Chromosome(
                genome.position[one], term[one], distinct(term[one][term[one] >= 0])
            )
            for one in pieces
            if one.size
        }

    def terms_near(self, lead: int) -> Ints:
        """The terms on the lead's chromosome; none if it is not a marker on the map."""
        column = self.pool.block.feature[lead]
        if not self.genome.mapped(column):
            return np.empty(0, np.int64)
        return self._chromosomes[int(self.genome.chromosome[column])].terms

    def interval(
        self, lead: int, bits: Floats, n_responses: int, redundancy: float
    ) -> tuple[float, float, float]:
        """Start, end and peak, from what each of `terms_near` would save in the lead's place."""
        column, pool = self.pool.block.feature[lead], self.pool
        position, term, terms = self._chromosomes[int(self.genome.chromosome[column])]
        # Each response adds about one to chi-square wherever the cause is.
        square = np.maximum(2 * LN2 * bits - (n_responses - 1), 0.0)
        own = square[np.searchsorted(terms, lead)]
        square /= max(redundancy, own / (constants.MOST_CHI_SQUARE * pool.n))
        own = square[np.searchsorted(terms, lead)]
        likely = np.flatnonzero(square >= min(0.6 * own, own - 2 * _NEGLIGIBLE_NATS))
        likely = likely[
            pool.linkage(terms[likely], np.full(likely.size, lead)) >= constants.FAINTLY_LINKED
        ]
        # Beyond each end of the map stands one more gap of the usual length.
        reach = (position[-1] - position[0]) / max(position.size - 1, 1)
        position = np.concatenate([[max(position[0] - reach, 0)], position, [position[-1] + reach]])
        term = np.concatenate([term[:1], term, term[-1:]])
        near = np.zeros(pool.block.size + 1, bool)  # the last stands for -1
        near[terms[likely]] = True
        near = near[term]
        gaps = np.flatnonzero(near[1:] | near[:-1])
        left, right = term[gaps], term[gaps + 1]
        # A neighbour that the search did not hold was too weak to matter; it bounds the gap.
        left, right = np.where(left < 0, right, left), np.where(right < 0, left, right)
        r = pool.linkage(left, right).clip(0.05, 1 - 1e-6)[:, None]
        share = (np.arange(_STEPS) + 0.5) / _STEPS
        along = np.exp(np.log(r) * share)
        a = along - r * r / along
        b = a[:, ::-1]
        z_left, z_right = (
            np.sqrt(square[np.searchsorted(terms, side)])[:, None] for side in (left, right)
        )
        height = (a * z_left + b * z_right) ** 2 / (a * a + b * b + 2 * a * b * r) / 2
        step = (position[gaps + 1] - position[gaps])[:, None] / _STEPS
        start = (position[gaps, None] + step * np.arange(_STEPS)).ravel()
        width, density = np.repeat(step, _STEPS), np.exp(height - height.max()).ravel()
        ranked = np.argsort(-density, kind="stable")
        mass = np.cumsum((density * width)[ranked])
        least = density[ranked[np.searchsorted(mass, constants.INTERVAL_MASS * mass[-1])]] * (
            1 - 1e-9
        )
        inside, at = density >= least, self.genome.position[column]
        middles = (start + width / 2)[density >= 1 - 1e-9]
        return (
            max(min((start - width / 2)[inside].min(), at), min(at, 0.0)),
            max((start + 1.5 * width)[inside].max(), at),
            float(middles[(middles.size - 1) // 2] + middles[middles.size // 2]) / 2,
        )
