"""How well other features could stand in for a chosen one, and the credible sets that follow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.likelihood import gains
from micbio.core.numeric import EXACT, TIE, Flags, Floats, Ints, add_multiple, dot
from micbio.core.solver.fits import Fits

COVERAGE = 0.95
NEGLIGIBLE_BITS = 14.0
"""A stand-in this far behind the best has too little weight to count."""
_CHUNK_VALUES = 2**16
_LINKED = 0.25


class Loci(NamedTuple):
    """Chosen features with their pairs, free of the pool that they were chosen from."""

    rows: Ints  # the chosen features
    locus: Ints  # for each pair, its feature's index in `rows`
    response: Ints
    loco: Ints  # rising
    directions: Floats  # as `Noise.pull` gives them
    lengths: Floats  # of the response along each direction
    rss: Floats  # of each pair's response, without the pair
    n: Ints
    dof: Ints

    def on_part(self, loco: int) -> slice:
        """The pairs of one loco of the genome."""
        return slice(*np.searchsorted(self.loco, [loco, loco + 1]).tolist())


class Proxies(NamedTuple):
    """Each locus's stand-ins, most probable first. A row's identical columns share its weight."""

    locus: Ints
    row: Ints
    weight: Floats


def loci_of(fits: Fits, slots: Ints) -> Loci:
    rows, locus = np.unique(fits.slots.row[slots], return_inverse=True)
    unit = fits.slots.unit[slots]
    directions, lengths = fits.directions(slots)
    loco, response = np.divmod(unit, fits.h)
    rss, pulled = fits.rss[unit] + lengths**2, fits.pulled(directions, unit)
    return Loci(rows, locus, response, loco, pulled, lengths, rss, fits.n[unit], fits.dof[unit])


def chunks(pairs: Ints, width: int) -> list[Ints]:
    """Few enough pairs at a time that their products with `width` features stay small."""
    step = max(_CHUNK_VALUES // max(width, 1), 128)
    return [pairs[first : first + step] for first in range(0, pairs.size, step)]


def direction_products(
    fits: Fits, loci: Loci, reach: Flags | None
) -> Iterator[tuple[Ints, int, Floats]]:
    """Pairs, a first row, and their directions' products with the features from there on.

    `reach`, loci by features, marks the features that matter; with None all do.
    """
    for loco in np.unique(loci.loco).tolist():
        multiply, start = fits.pool.multipliers[loco], fits.pool.bounds[loco]
        pairs, m = np.arange(loci.locus.size)[loci.on_part(loco)], len(multiply.rows)
        if reach is not None and _worth_narrowing(fits):
            first, last = reach.argmax(axis=1), m - reach[:, ::-1].argmax(axis=1)
            narrow = 4 * (last - first) < m
            for locus in np.flatnonzero(narrow).tolist():
                span = slice(int(first[locus]), int(last[locus]))
                for some in chunks(pairs[loci.locus == locus], span.stop - span.start):
                    yield some, span.start, multiply(loci.directions[some], span)
            pairs = pairs[~narrow[loci.locus]]
        for some in chunks(pairs, m):
            yield some, start, multiply(loci.directions[some])


def _worth_narrowing(fits: Fits) -> bool:
    return fits.noise.n_locos == 1 and not fits.pool.multipliers[0].small


def _reach(fits: Fits, loci: Loci) -> Flags:
    """The features that are linked to each lead, or could save about half as much in its place.

    If the lead saves B bits, a feature that has correlation r with it, and would now gain S bits on
    the same responses, saves at most about (|r| √B + √S)² instead.
    """
    own = np.bincount(loci.locus, fits.gains[loci.rows[loci.locus], loci.response]).astype(float)
    members = np.zeros((own.size, fits.h), bool)
    members[loci.locus, loci.response] = True
    reach = np.ones((own.size, fits.rises.size), bool)
    for some in chunks(np.flatnonzero(own > 4 * NEGLIGIBLE_BITS), fits.rises.size):
        now = members[some].astype(float) @ fits.gains.T
        now[:, loci.rows] = 0.0  # these gains are taken already
        linkage = fits.pool.multipliers[0](fits.pool.rows[loci.rows[some]])
        reach[some] = _could_matter(linkage, now, own[some])
    return reach


@kernel
def _could_matter(linkage: Floats, now: Floats, own: Floats) -> Flags:
    could = np.empty(now.shape, np.bool_)
    for at in range(own.size):
        root, least = np.sqrt(own[at]), np.sqrt((own[at] - NEGLIGIBLE_BITS) / 2)
        for j in range(now.shape[1]):
            r = abs(linkage[at, j])
            could[at, j] = (r > _LINKED) | (now[at, j] > (least - r * root) ** 2)
    return could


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


def proxy_bits(fits: Fits, loci: Loci, reach: Flags | None = None) -> Floats:
    """Bits that each feature would save in the place of each locus, with the rest fixed.

    A feature can stand in only within its own loco of the genome. Those far behind may get zero.
    """
    if reach is None and _worth_narrowing(fits):
        reach = _reach(fits, loci)
    bits = np.zeros((loci.rows.size, fits.rises.size))
    for pairs, start, products in direction_products(fits, loci, reach):
        accumulate(loci, pairs, products, fits.cross, fits.norm, start, bits)
    return bits


@kernel
def accumulate(
    loci: Loci, pairs: Ints, products: Floats, cross: Floats, norm: Floats, start: int, bits: Floats
) -> None:
    """Add the pairs' freed gains to their loci's `bits`, from row `start`."""
    freed = np.empty((3, products.shape[1]))
    for at in range(pairs.size):
        pair = pairs[at]
        r = loci.response[pair]
        free_pair(loci, pair, products[at], cross[r, start:], norm[r, start:], freed)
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


def weigh(loci: Loci, bits: Floats, factors: Floats, copies: Ints) -> Proxies:
    """Weights in proportion to 2^bits, with each locus's bits divided by its redundancy."""
    best = bits.max(axis=1, initial=0.0)
    near = bits > (best - NEGLIGIBLE_BITS * factors)[:, None]
    near[np.arange(best.size), loci.rows] = True
    locus, row = np.divmod(np.flatnonzero(near), max(bits.shape[1], 1))
    behind = (bits[locus, row] - best[locus]) / factors[locus]
    weight = np.exp2(behind) * copies[row]
    weight /= np.bincount(locus, weight)[locus]
    order = np.lexsort((row, -np.round(behind / TIE), locus))
    return Proxies(locus[order], row[order], weight[order])


def credible(loci: Loci, proxies: Proxies, copies: Ints) -> Proxies:
    """The smallest sets that reach `COVERAGE`, hold the chosen feature and split no equals."""
    locus, row, weight = proxies
    before = np.cumsum(weight) - weight - locus  # each locus's weights sum to one
    each = weight / copies[row]
    smallest = np.full(loci.rows.size, np.inf)
    np.minimum.at(smallest, locus[before < COVERAGE], each[before < COVERAGE])
    keep = (each >= smallest[locus] * (1 - 1e-6)) | (row == loci.rows[locus])
    return Proxies(locus[keep], row[keep], weight[keep])
