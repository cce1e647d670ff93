"""How well other features could stand in for a chosen one, and the credible sets that follow."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from micbio.core.codes.likelihood import gains
from micbio.core.data.products import Multiplier
from micbio.core.kernels import kernel
from micbio.core.numeric import EXACT, TIE, Floats, Ints, add_multiple, dot
from micbio.core.search.fits import Fits

COVERAGE = 0.95
NEGLIGIBLE_BITS = 14.0
"""A stand-in this far behind the best has too little weight to count."""
_CHUNK_VALUES = 2**16


class Loci(NamedTuple):
    """Chosen features with their pairs, free of the pool that they were chosen from."""

    rows: Ints  # the chosen features
    locus: Ints  # for each pair, its feature's index in `rows`
    response: Ints
    part: Ints  # rising
    directions: Floats  # as `Noise.pull` gives them
    lengths: Floats  # of the response along each direction
    rss: Floats  # of each pair's response, without the pair
    n: Ints
    dof: Ints

    def on_part(self, part: int) -> slice:
        """The pairs of one part of the genome."""
        return slice(*np.searchsorted(self.part, [part, part + 1]).tolist())


class StandIns(NamedTuple):
    """Each locus's stand-ins, most probable first. A row's identical columns share its weight."""

    locus: Ints
    row: Ints
    weight: Floats


def loci_of(fits: Fits, slots: Ints) -> Loci:
    rows, locus = np.unique(fits.slots.row[slots], return_inverse=True)
    unit = fits.slots.unit[slots]
    directions, lengths = fits.directions(slots)
    part, response = np.divmod(unit, fits.h)
    rss, pulled = fits.rss[unit] + lengths**2, fits.pulled(directions, unit)
    return Loci(rows, locus, response, part, pulled, lengths, rss, fits.n[unit], fits.dof[unit])


def direction_products(
    loci: Loci, part: int, multiply: Multiplier, width: int
) -> Iterator[tuple[int, Floats]]:
    """One part's directions times its `width` features, a bounded number of pairs at a time."""
    pairs, step = loci.on_part(part), max(_CHUNK_VALUES // max(width, 1), 128)
    for first in range(pairs.start, pairs.stop, step):
        yield first, multiply(loci.directions[first : min(first + step, pairs.stop)])


@kernel
def free_pair(
    loci: Loci, pair: int, product: Floats, cross: Floats, norm: Floats, out: Floats
) -> None:
    """With one pair taken out: each feature's cross product, norm and gain, in `out`.

    Taking out the unit direction d puts (d·y)(d·x) back in x·residual, and (d·x)² in the norm.
    """
    length, new_cross, new_norm = loci.lengths[pair], out[0], out[1]
    for j in range(product.size):
        new_cross[j] = cross[j] + length * product[j]
        new_norm[j] = norm[j] + product[j] * product[j]
    gains(new_cross, new_norm, loci.rss[pair], loci.n[pair], loci.dof[pair], True, out[2])


def stand_in_bits(fits: Fits, loci: Loci) -> Floats:
    """Bits that each feature would save in the place of each locus, with the rest fixed.

    A feature can stand in only within its own part of the genome.
    """
    pool, bits = fits.pool, np.zeros((loci.rows.size, fits.rises.size))
    for part in np.unique(loci.part).tolist():
        span, multiply = pool.span(part), partial(pool.products, part=part)
        for first, products in direction_products(loci, part, multiply, span.stop - span.start):
            accumulate(loci, first, products, fits.cross, fits.norm, span.start, bits)
    return bits


@kernel
def accumulate(
    loci: Loci, first: int, products: Floats, cross: Floats, norm: Floats, start: int, bits: Floats
) -> None:
    """Add the freed gains of the pairs from `first` on to their loci's `bits`, from row `start`."""
    freed = np.empty((3, products.shape[1]))
    for pair in range(first, first + products.shape[0]):
        r = loci.response[pair]
        free_pair(loci, pair, products[pair - first], cross[r, start:], norm[r, start:], freed)
        add_multiple(bits[loci.locus[pair], start : start + freed.shape[1]], 1.0, freed[2])


@kernel
def redundancy(features: Floats, residuals: Floats, group: Ints, n_groups: int) -> Floats:
    """How many times over each group of pairs counts the same evidence; at least one.

    With z the pairs' scores and R the correlation of their noise, this is z'Rz / z'z: near one
    for independent responses, and k for k copies of a response. Dividing z'z by it gives a lower
    bound on Hotelling's statistic, with no inverse of R needed.
    """
    n = features.shape[1]
    pooled, total = np.zeros((n_groups, n)), np.zeros(n_groups)
    for pair in range(group.size):
        length = dot(features[pair], residuals[pair])
        noise = dot(residuals[pair], residuals[pair]) - length**2
        if noise > EXACT:
            score = np.sign(length) * np.sqrt(np.log1p(length**2 / noise))
            add_multiple(pooled[group[pair]], score / np.sqrt(noise), residuals[pair])
            add_multiple(pooled[group[pair]], -length * score / np.sqrt(noise), features[pair])
            total[group[pair]] += score**2
    factors = np.ones(n_groups)
    for g in range(n_groups):
        if total[g] > 0:
            factors[g] = max(dot(pooled[g], pooled[g]) / total[g], 1.0)
    return factors


def locus_redundancy(fits: Fits, loci: Loci) -> Floats:
    features, residuals, _ = fits.partial_residuals(loci.rows[loci.locus], loci.response)
    return redundancy(features, residuals, loci.locus, loci.rows.size)


def weigh(loci: Loci, bits: Floats, factors: Floats, copies: Ints) -> StandIns:
    """Weights in proportion to 2^bits, with each locus's bits divided by its redundancy."""
    best = bits.max(axis=1, initial=0.0)
    near = bits > (best - NEGLIGIBLE_BITS * factors)[:, None]
    near[np.arange(best.size), loci.rows] = True
    locus, row = np.divmod(np.flatnonzero(near), max(bits.shape[1], 1))
    behind = (bits[locus, row] - best[locus]) / factors[locus]
    weight = np.exp2(behind) * copies[row]
    weight /= np.bincount(locus, weight)[locus]
    order = np.lexsort((row, -np.round(behind / TIE), locus))
    return StandIns(locus[order], row[order], weight[order])


def credible(loci: Loci, stand_ins: StandIns, copies: Ints) -> StandIns:
    """The smallest sets that reach `COVERAGE`, hold the chosen feature and split no equals."""
    locus, row, weight = stand_ins
    before = np.cumsum(weight) - weight - locus  # each locus's weights sum to one
    each = weight / copies[row]
    smallest = np.full(loci.rows.size, np.inf)
    np.minimum.at(smallest, locus[before < COVERAGE], each[before < COVERAGE])
    keep = (each >= smallest[locus] * (1 - 1e-6)) | (row == loci.rows[locus])
    return StandIns(locus[keep], row[keep], weight[keep])
