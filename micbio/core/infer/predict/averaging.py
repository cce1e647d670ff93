"""Coefficients for prediction from an adaptive model, in three layers.

1. Each chosen effect is its posterior mean, spread over the features that could be its cause.
2. Effects too weak to report are averaged over all features, by their posterior odds.
3. A polygenic (ridge) term, from `polygenic.py`, takes what is left.

Everything here is in the core's units: unit-length responses on unit-length features.
"""

from __future__ import annotations

import math

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.fit.model import Model
from micbio.core.fit.proxies import Leads, Proxies, add_coefficients, free_pair, spare_tables
from micbio.core.fit.regressions import Regressions, places_of
from micbio.core.fit.scoring import term_gains
from micbio.core.fit.tables import Tables
from micbio.core.kernels import kernel
from micbio.core.model.likelihood import gains
from micbio.core.numeric import EXACT, LN2, Floats, Ints, dot, slices

_SMALLEST_WEIGHT = 1e-3
_CHUNK_VALUES = 2**18


def averaged_loci(model: Model, weights: Proxies, scale: Floats) -> Floats:
    """The first layer, responses by rows. `scale` holds the responses' lengths as given."""
    fits, pool, loci, near = model.fits, model.pool, model.loci, model.proxy_bits
    kind, copies = pool.block.kind, pool.block.copies[pool.plain]
    shared = np.zeros(near.term.size)
    keys, own_keys = (one.locus * kind.size + one.term for one in (near, weights))
    shared[np.searchsorted(keys, own_keys)] = weights.value
    linked = near.value > constants.LINKED**2 / 2 * near.of_leads(loci)[near.locus]
    useful = ((shared > 0) | linked) & (kind[near.term] == kind[loci.terms[near.locus]])
    near, shared = near.take(useful), shared[useful]
    starts = np.searchsorted(near.locus, np.arange(loci.terms.size + 1))
    shrink, coefficients = model.shrinkage(loci.term, loci.response), []
    for loco, lengths in enumerate(fits.scale.reshape(-1, fits.h)):
        out, leads = np.zeros(fits.locos[loco].tables.cross.shape), Leads.of(fits, loci, loco)
        proxies = starts, near.term - pool.edges[loco], shared, copies[near.term]
        _spread(fits.locos[loco].regressions, fits.locos[loco].tables, leads, *proxies, shrink, out)
        coefficients.append(np.multiply(out, (lengths / scale)[:, None], out=out))
    return coefficients[0] if len(coefficients) == 1 else np.hstack(coefficients)


@kernel
def _spread(
    fits: Regressions,
    tables: Tables,
    leads: Leads,
    starts: Ints,
    terms: Ints,
    weights: Floats,
    copies: Ints,
    shrink: Floats,
    out: Floats,
) -> None:
    for lead in range(leads.locus.size):
        span = slice(starts[leads.locus[lead]], starts[leads.locus[lead] + 1])
        near, shared, count = terms[span], weights[span], copies[span]
        freed, rows = spare_tables(tables, near)
        bits, own = np.empty(near.size), np.empty(near.size)
        itself = np.argmax(tables.bounds[near] == leads.top[lead])
        for pair in range(leads.starts[lead], leads.stops[lead]):
            r, kept = leads.response[pair], shrink[pair]
            places = places_of(fits, r, leads.top[lead], leads.bottom[lead])
            rss = free_pair(fits, tables, r, places, near, rows, freed)
            term_gains(freed, 0, 0, rss, fits.n[r], fits.dof[r] + places.size, True, bits)
            best, shared_total = bits[itself], EXACT**2
            for j in range(near.size):
                # A response's own evidence may favour a neighbour, but not an unrelated feature.
                row = freed.bounds[j]
                linked = tables.norm[r, rows[row]] <= (1 - constants.LINKED**2) * freed.norm[0, row]
                close = linked and bits[j] > bits[itself] - constants.NEGLIGIBLE_BITS
                own[j] = count[j] if bits[j] > 0 and (shared[j] > 0 or close) else 0.0
                best = max(best, bits[j]) if own[j] else best
                shared_total += shared[j] if own[j] else 0.0
            for j in np.flatnonzero(own):  # type: ignore[assignment]
                own[j] *= math.exp(LN2 * max(bits[j] - best, -60.0))
            to_own = kept * constants.OWN_SHARE / max(own.sum(), EXACT**2)
            to_shared = kept * (1 - constants.OWN_SHARE) / shared_total
            for j in range(near.size):
                own[j] = to_shared * shared[j] + to_own * own[j] if own[j] else 0.0
            add_coefficients(freed, rows, own, out[r])


def add_weak_effects(
    model: Model, weights: Proxies, coefficients: Floats, residual: Floats
) -> None:
    """The second layer, added to `coefficients` and taken from `residual` in place.

    Each round allows a response one more effect, at even odds, of about the size that just escapes
    detection. Half of the prior on its place is even; half follows the other chosen pairs.
    """
    pool, block, observed = model.pool, model.pool.block, model.fits.noise.responses.observed
    prior = block.copies * (block.kind < Kind.HELD) / model.census.m
    if model.loci.terms.size:
        locus, term, weight = weights
        share = np.bincount(model.loci.locus) / model.loci.locus.size
        prior = 0.5 * (prior + np.bincount(pool.plain[term], weight * share[locus], prior.size))
    prior = np.repeat(prior / block.widths, block.widths)
    barred_terms, barred = model.fits.barred
    z2 = max(2 * math.log(model.census.m), 1.0)
    kept, dof = z2 / (1 + z2), model.fits.dof[: model.fits.h]
    width = max(_CHUNK_VALUES // prior.size, 64)  # each chunk costs passes over all features
    for span in slices(dof.size, width):
        for _ in range(constants.WEAK_EFFECTS):
            cross = pool.samples.products(residual[span])
            here = (barred >= span.start) & (barred < span.stop)
            cross[barred[here] - span.start, block.bounds[barred_terms[here]]] = 0.0
            odds = _log_bayes_factors(cross, residual[span], dof[span], kept)
            np.exp2(odds, out=odds)
            _weigh_effects(cross, odds, prior / math.sqrt(1 + z2), kept)
            coefficients[span] += cross
            residual[span] -= pool.samples.combine(cross) * observed[span]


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
