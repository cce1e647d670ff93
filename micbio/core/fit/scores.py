"""Each pair's score: the signed root of its likelihood ratio, given the response's other terms.

A term of several columns has a score for each, on columns that are made orthonormal.
"""

from __future__ import annotations

import math

import numpy as np

from micbio.core import constants, tails
from micbio.core.design.blocks import Kind
from micbio.core.fit.fits import Fits
from micbio.core.fit.proxies import free_pair, pick, spare_tables
from micbio.core.fit.regressions import Regressions, places_of
from micbio.core.fit.scoring import solve_term
from micbio.core.fit.tables import Tables
from micbio.core.kernels import kernel, kernel_like
from micbio.core.model.correlation import Correlation
from micbio.core.model.likelihood import gains
from micbio.core.model.scores import Scores
from micbio.core.numeric import COLLINEAR, EXACT, LN2, Flags, Floats, Ints, unit_rows

_TAIL_SQUARE = 5.0
"""A smaller chi-square is about right whatever the tails."""
_NEARLY_ALL = 0.9
_SLIGHT_ANGLE = 0.15
"""An angle is ignored if it changes a correlation by less than this share of D."""


def scores_around(
    fits: Fits, terms: Ints, responses: Ints, without: int | None = None
) -> tuple[Floats, Floats]:
    """For rising terms of one loco, as if no response had the term `without`.

    Returns the scores, responses by rows; and the share of each term's variance that is left.
    """
    loco = fits.pool.loco.item(terms[0])
    own, first = fits.locos[loco], fits.pool.edges[loco]
    bounds, local = own.grams.bounds, terms - first
    top, bottom = (0, 0) if without is None else bounds[without - first : without - first + 2]
    tables = own.tables_of(local)
    z, left = standardise(own.regressions, tables, responses, local, int(top), int(bottom))
    _as_shares(left, own.grams.within[0], fits.noise.kind[responses], bounds[local])
    return z, left


def _as_shares_at_once(left: Floats, whole: Floats, kinds: Ints, rows: Ints) -> None:
    np.clip(left / np.maximum(whole[np.ix_(kinds, rows)], COLLINEAR), 0.0, 1.0, out=left)


@kernel_like(_as_shares_at_once)
def _as_shares(left: Floats, whole: Floats, kinds: Ints, rows: Ints) -> None:
    for r in range(kinds.size):
        for at in range(rows.size):
            left[r, at] = min(
                max(left[r, at] / max(whole[kinds[r], rows[at]], COLLINEAR), 0.0), 1.0
            )


@kernel
def standardise(
    fits: Regressions, tables: Tables, responses: Ints, terms: Ints, top: int, bottom: int
) -> tuple[Floats, Floats]:
    """The scores, and the norms of the terms' first rows, without the rows `top` to `bottom`."""
    freed, rows = spare_tables(tables, terms)
    z, norm = np.zeros((responses.size, rows.size)), np.zeros((responses.size, terms.size))
    widths = freed.bounds[1:] - freed.bounds[:-1]
    wide, factor = np.flatnonzero(widths > 1), np.empty((widths.max() + 1, widths.max() + 1))
    for at in range(responses.size):
        r = responses[at]
        places = places_of(fits, r, top, bottom)
        rss = free_pair(fits, tables, r, places, terms, rows, freed)
        dof, cross = fits.dof[r] + places.size - 1, freed.cross[0]
        if dof < 1 or rss <= EXACT:
            continue
        gains(cross, freed.norm[0], rss, 0, dof, True, z[at])
        # With Bartlett's correction, here and below.
        _signed_roots(z[at], 2 * LN2 * (dof - 0.5) / dof, cross)
        pick(freed.norm[0], freed.bounds[:-1], norm[at])
        for term in wide:
            a, b = freed.bounds[term], freed.bounds[term + 1]
            overlap = freed.overlap[0, freed.corners[term] :]
            drop, rank = solve_term(cross[a:b], freed.norm[0, a:b], overlap, factor)
            square = max(dof - rank / 2, 0.0) * np.log(rss / max(rss - drop, EXACT))
            z[at, a:b] = factor[b - a, : b - a] * np.sqrt(square / max(drop, EXACT))
            norm[at, term] = max(norm[at, term], 2 * COLLINEAR) if rank else 0.0
    return z, norm


@kernel_like(lambda values, factor, signs: np.copysign(np.sqrt(values * factor), signs, values))
def _signed_roots(values: Floats, factor: float, signs: Floats) -> None:
    for at in range(values.size):
        values[at] = math.copysign(math.sqrt(values[at] * factor), signs[at])


def usually_left(left: Floats) -> Floats:
    """The share of a term that nearly no response's other loci leave more of."""
    rank = math.ceil(_NEARLY_ALL * (left.shape[-1] - 1))
    return np.partition(left, rank, axis=-1)[..., rank : rank + 1]


def cosines(left: Floats, unique: Floats) -> Floats:
    """From the share of a term that is `left`, and D. The angle is with what is usually left.

    A response may have more left than that, as a gene beside a hotspot does.
    """
    ratio = np.maximum(left, EXACT) / np.maximum(usually_left(left), EXACT)
    cosine = np.sqrt(np.minimum(ratio, 1 / ratio))
    return np.where((1 - cosine) * (1 - unique) > _SLIGHT_ANGLE * unique, cosine, 1.0)


def scores_at(
    fits: Fits, terms: Ints, member: Flags, correlation: Correlation, residuals: Floats
) -> Scores:
    """Of rising terms of one width. `member` marks their chosen pairs, terms by responses."""
    everyone, width = np.arange(fits.h), fits.pool.block.widths.item(terms[0])
    z, left = np.empty((terms.size, fits.h, width)), np.empty((terms.size, fits.h))
    for _, mine, _ in fits.by_loco(terms):
        by_row, by_term = scores_around(fits, terms[mine], everyone)
        z[mine], left[mine] = by_row.reshape(fits.h, -1, width).transpose(1, 0, 2), by_term.T
    for at in np.flatnonzero(member.any(axis=1)).tolist():
        own = np.flatnonzero(member[at])
        z[at, own], by_term = scores_around(fits, terms[at : at + 1], own, terms.item(at))
        left[at, own] = by_term[:, 0]

    unique = np.tile(correlation.unique, (terms.size, 1))
    doubtful = fits.pool.doubtful[terms, None] | fits.scarce
    large = np.einsum("trw,trw->tr", z, z) > _TAIL_SQUARE + width - 1
    term, response = np.nonzero(doubtful & large)
    kept, lone = fits.tail_correction(terms[term], response)
    unique[term, response] += 1 / np.maximum(kept, EXACT) - 1
    variance = _factor_variance(fits, terms, z, correlation, residuals)
    limits = correlation.scale_limits(member.mean(axis=1), fits.dof.mean())
    cosine = cosines(left, correlation.unique)
    # Among few samples, unlinked loci take their share of a term too.
    by_chance = (fits.dof / np.maximum(fits.n - 1, 1)).reshape(-1, fits.h)[fits.pool.loco[terms]]
    linked = left < (1 - constants.LINKED**2) * by_chance
    beside = linked.sum(axis=1) > max(fits.h / 2, least_hotspot(fits))
    few = beside[:, None] & (left < constants.FEW_RECOMBINANTS / fits.pool.n)
    apart = few | (left <= COLLINEAR)
    barred = apart.copy()
    barred[term[lone], response[lone]] = True
    even = np.ones(left.shape)
    return Scores(z, cosine, linked, unique, apart, barred, even, variance, limits, beside)


def least_hotspot(fits: Fits) -> float:
    """The number of responses at which a locus's weak effects together rival the errors in R."""
    return max(constants.BROAD * fits.h**0.5, fits.pool.n / 2)


def _factor_variance(
    fits: Fits, terms: Ints, z: Floats, correlation: Correlation, residuals: Floats
) -> Floats:
    """A rare allele rests on a few samples, so along it the factors have heavy tails too.

    They are checked for the mixture of factors that the scores point to.
    """
    variance, doubtful = np.ones(terms.size), np.flatnonzero(fits.pool.doubtful[terms])
    if not (doubtful.size and correlation.n_factors):
        return variance
    length = np.maximum(np.linalg.norm(residuals, axis=1), EXACT**0.5)
    by_sample = fits.noise.unrotate(correlation.axes / length @ residuals)
    mixture = (correlation.axes @ z[doubtful]).transpose(0, 2, 1).reshape(-1, len(by_sample))
    x, e = fits.pool.values(terms[doubtful]), mixture @ by_sample
    imputed = fits.pool.imputed[terms[doubtful]].repeat(z.shape[2])
    r2 = np.minimum(np.einsum("pn,pn->p", unit_rows(x), unit_rows(e)) ** 2, 1 - EXACT)
    kept = tails.tail_correction(x, e, np.ones(x.shape, bool), imputed)
    claimed = -fits.pool.n * np.log1p(-r2)
    # The scores of a wide term are on other columns than these.
    observed = (mixture**2).sum(axis=1) if z.shape[2] == 1 else claimed
    observed = np.minimum(observed, claimed)  # the residuals lack what a chosen term explains
    corrected = np.minimum(kept * claimed, observed)
    observed, corrected = np.reshape([observed, corrected], (2, doubtful.size, -1)).sum(axis=2)
    variance[doubtful] = (observed + EXACT) / (corrected + EXACT)
    return variance


def inflation(fits: Fits) -> Floats:
    """Terms by responses, what divides the chi-squares: one, unless the mixed model is approximate.

    That one counts as many samples as suit a dosage. Any other kind of term gets the true number.
    """
    pool = fits.pool
    if fits.noise.whitens:
        return np.broadcast_to(1.0, (pool.block.size, fits.h))
    claimed = (fits.n.reshape(-1, fits.h) / fits.noise.responses.n).max(axis=1).clip(1.0)
    by_term = np.where(pool.block.kind == Kind.COLUMN, 1.0, claimed[pool.loco])
    return np.broadcast_to(by_term[:, None], (pool.block.size, fits.h))
