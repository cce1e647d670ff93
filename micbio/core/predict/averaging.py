"""Coefficients for prediction from an adaptive model, in three layers.

1. Each chosen effect is shrunk, and spread over the features that could stand in for it.
2. Effects too weak to report are averaged over all features, by their posterior odds.
3. A polygenic (ridge) term, from `polygenic.py`, takes what is left.

Everything here is in the core's units: unit-length responses on unit-length features.
"""

from __future__ import annotations

import math

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.likelihood import gains
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, dot
from micbio.core.solver.proxies import NEGLIGIBLE_BITS, Loci, direction_products, free_pair
from micbio.core.solver.search import Model

_OWN_SHARE = 0.25
"""How much of a pair's weight follows its own evidence: a hotspot may be two linked loci."""
_SHRINK_Z2 = 15.0
"""A chosen coefficient keeps z⁴ / (z⁴ + this²) of itself: the barely chosen are flattered most."""
_BINARY_SHRINK_Z2 = 4.0
"""On 0/1 values even a decisive effect has a modest z."""
_WEAK_EFFECTS = 2
_SMALLEST_WEIGHT = 1e-3
_CHUNK_VALUES = 2**18


def averaged_loci(model: Model, scale: Floats, binomial: Flags) -> Floats:
    """The first layer, responses by features. `scale` holds the responses' lengths as given."""
    fits, proxies, loci = model.fits, model.proxies, model.loci
    shared = np.zeros_like(model.proxy_bits)
    shared[proxies.locus, proxies.row] = proxies.weight
    coefficients = np.zeros(fits.cross.shape)
    shrink = np.where(binomial, _BINARY_SHRINK_Z2, _SHRINK_Z2)
    for pairs, start, products in direction_products(fits, loci, model.proxy_bits > 0):
        tables = fits.cross, fits.norm, start, shared, model.pool.copies[start:]
        _spread(loci, pairs, products, *tables, shrink, coefficients)
    for part, lengths in enumerate(fits.scale.reshape(-1, fits.h)):
        coefficients[:, fits.pool.span(part)] *= (lengths / scale)[:, None]
    return coefficients


@kernel
def _spread(
    loci: Loci,
    pairs: Ints,
    products: Floats,
    cross: Floats,
    norm: Floats,
    start: int,
    shared: Floats,
    copies: Ints,
    shrink: Floats,
    out: Floats,
) -> None:
    m = products.shape[1]
    freed, own, near = np.empty((3, m)), np.empty(m), np.empty(m, np.int64)
    for at in range(pairs.size):
        pair = pairs[at]
        r = loci.response[pair]
        free_pair(loci, pair, products[at], cross[r, start:], norm[r, start:], freed)
        weights, bits = shared[loci.locus[pair], start:], freed[2]
        lead = best = bits[loci.rows[loci.locus[pair]] - start]
        count = 0
        for j in range(m):
            # A response's own evidence may favour a neighbour, but not an unrelated feature.
            linked = products[at, j] ** 2 >= 0.25 * freed[1, j]
            if weights[j] > 0 or (linked and bits[j] > lead - NEGLIGIBLE_BITS):
                near[count] = j
                count += freed[1, j] > COLLINEAR
                best = max(best, bits[j])
        own_total = shared_total = 0.0
        for j in near[:count]:
            own[j] = copies[j] * 2.0 ** (bits[j] - best)
            own_total += own[j]
            shared_total += weights[j]
        drop = loci.lengths[pair] ** 2
        z2 = drop / (max(loci.rss[pair] - drop, 0.0) / loci.dof[pair] + EXACT**2)
        kept = z2**2 / (z2**2 + shrink[r] ** 2)
        for j in near[:count]:
            weight = (1 - _OWN_SHARE) * weights[j] / shared_total + _OWN_SHARE * own[j] / own_total
            out[r, start + j] += kept * weight * freed[0, j] / freed[1, j]


def add_weak_effects(model: Model, coefficients: Floats, residual: Floats) -> None:
    """The second layer, added to `coefficients` and taken from `residual` in place.

    Each round allows a response one more effect, at even odds, of about the size that just escapes
    detection. Half of the prior on its place is even; half follows the other chosen pairs.
    """
    multiply, observed = model.fits.pool.by_samples(), model.fits.noise.responses.observed
    prior = model.pool.copies / model.census.m
    if model.loci.rows.size:
        locus, row, weight = model.proxies
        share = np.bincount(model.loci.locus) / model.loci.locus.size
        prior = 0.5 * (prior + np.bincount(row, weight * share[locus], prior.size))
    z2 = max(2 * math.log(model.census.m), 1.0)
    kept, dof = z2 / (1 + z2), model.fits.dof[: model.fits.h]
    width = max(_CHUNK_VALUES // prior.size, 64)  # each chunk costs passes over all features
    for first in range(0, dof.size, width):
        span = slice(first, first + width)
        for _ in range(_WEAK_EFFECTS):
            cross = multiply.of_any(residual[span])
            odds = _log_bayes_factors(cross, residual[span], dof[span], kept)
            np.exp2(odds, out=odds)
            _weigh_effects(cross, odds, prior / math.sqrt(1 + z2), kept)
            coefficients[span] += cross
            residual[span] -= multiply.combine(cross) * observed[span]


@kernel
def _log_bayes_factors(cross: Floats, residual: Floats, dof: Ints, kept: float) -> Floats:
    bits, unit = np.empty_like(cross), np.ones(cross.shape[1])
    for r in range(cross.shape[0]):
        gains(cross[r], unit, dot(residual[r], residual[r]) / kept, 0, dof[r], True, bits[r])
        for j in range(unit.size):
            bits[r, j] = min(bits[r, j], 900.0)  # 2^bits must stay finite
    return bits


@kernel
def _weigh_effects(cross: Floats, factors: Floats, prior: Floats, kept: float) -> None:
    """Turn cross products into posterior mean coefficients, in place."""
    for r in range(cross.shape[0]):
        total = 1 + dot(factors[r], prior)
        for j in range(prior.size):
            weight = factors[r, j] * prior[j] / total
            cross[r, j] *= kept * weight if weight > _SMALLEST_WEIGHT else 0.0
