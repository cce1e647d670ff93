"""A scan whose alpha is the false-discovery rate of the pairs it reports.

Each pair is tested given the response's other chosen features. Pairs on a feature that clearly
acts on other responses form families of their own, by how many those are, and BH is more lenient in
a family that is rich in effects: that is how evidence is shared. Two guards keep the rate. A
feature must earn its place there with shared noise counted once, and a pair must also pass a test
on normal scores, which no outlier can carry.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core.codes.likelihood import exact_bits, p_values, r2_at
from micbio.core.numeric import EXACT, Flags, Floats, Ints, dot, kernel
from micbio.core.pairs import Pairs, regress
from micbio.core.scan.adjust import Adjuster, within_reach
from micbio.core.search.selection import Model
from micbio.core.search.stand_ins import redundancy

LINKED = 0.5
"""Features with at least this absolute correlation are one locus."""
_OTHER_RESPONSES = 2
_FAMILY_RATIO = 8
_PROOF_BITS = 8.0
"""Chance alone saves this many bits with probability 2^-8 at most."""
_CHUNK_VALUES = 2**20


class Calibrated(NamedTuple):
    pairs: Pairs
    q: Floats
    p_rank: Floats
    dof: Ints
    shared: Flags


def calibrated_scan(model: Model, alpha: float, adjust: Adjuster) -> Calibrated:
    fits, loci = model.fits, model.loci
    h = fits.responses.h
    chosen = np.zeros(fits.state.gains.shape, bool)
    chosen[loci.rows[loci.locus], loci.response] = True
    sizes = np.zeros(len(chosen), np.int64)
    sizes[loci.rows] = np.bincount(loci.locus) * _proven(model)
    # A chosen pair is no evidence for itself: its feature has one other response fewer.
    n = np.bincount(
        _family(np.append(sizes, np.maximum(sizes - 1, 0))), np.append(h - sizes, sizes)
    ).astype(np.int64)
    n[0] = model.m * h - n[1:].sum()

    # No family can have more discoveries than a generous count of the loci that responses have.
    limit = np.full(n.size, alpha, float)
    limit[0] *= min((10 * h + 4 * loci.locus.size + 20) / max(n[0], 1), 1.0)
    row, response = _candidates(
        model, chosen, sizes >= _OTHER_RESPONSES, np.array([limit[0], alpha])
    )
    member = chosen[row, response]
    family = _family(sizes[row] - member)
    dof = fits.dof[response] - ~member
    p = p_values(1 - np.exp2(-2 * fits.state.gains[row, response] / dof), dof)
    kept = within_reach(p, family, limit, n, "bh", alpha)
    promise = np.full(p.size, np.inf)
    promise[kept] = _bh(p[kept], family[kept], n, adjust)

    contenders = np.flatnonzero(member | (promise <= alpha))
    order = contenders[
        np.lexsort(
            [
                key[contenders]
                for key in (
                    row,
                    p.astype(np.float32),
                    promise.astype(np.float32),
                    ~member,
                    response,
                )
            ]
        )
    ]
    lead = np.sort(order[_leads(model.pool.rows, row[order], response[order])])

    pairs, p_rank = _test(model, row[lead], response[lead], dof[lead])
    q = _bh(np.maximum(pairs.p, p_rank), family[lead], n, adjust)
    hit = q <= alpha
    return Calibrated(pairs.take(hit), q[hit], p_rank[hit], dof[lead][hit], family[lead][hit] > 0)


def _family(others: Ints) -> Ints:
    """0 for a pair whose feature is not shared; then 1, 2, ... as it acts on more responses."""
    return np.searchsorted(_OTHER_RESPONSES * _FAMILY_RATIO ** np.arange(12), others, side="right")


def _bh(p: Floats, family: Ints, n: Ints, adjust: Adjuster) -> Floats:
    order = np.argsort(family, kind="stable")
    q = np.empty(p.size)
    q[order] = adjust(p[order], "bh", np.bincount(family, minlength=n.size), n)
    return q


def _candidates(
    model: Model, chosen: Flags, shared_rows: Flags, limit: Floats
) -> tuple[Ints, Ints]:
    gains = model.fits.state.gains
    dof = np.maximum(model.fits.dof - 1, 1)
    least = np.maximum(exact_bits(r2_at(limit[:, None], dof), dof), EXACT)
    passing = chosen | (gains >= least[0])
    passing[shared_rows] |= gains[shared_rows] >= least[1]
    return np.divmod(np.flatnonzero(passing), gains.shape[1])


def _proven(model: Model) -> Flags:
    """Which loci save bits beyond chance on a sceptical count.

    The count is on normal scores, takes shared noise once, and leaves out the sample that helps
    the locus most: one sample that is extreme in every response proves nothing.
    """
    loci, code = model.loci, model.learned
    assert code is not None
    features, residuals = model.fits.partial_residuals(loci.rows[loci.locus], loci.response)
    scores = _normal_scores(residuals, model.fits.responses.observed[loci.response])
    factors = redundancy(features, scores, loci.locus, loci.rows.size)
    terms = features * scores
    starts = np.searchsorted(loci.locus, np.arange(loci.rows.size + 1))
    correlation = terms.sum(axis=1)
    proven = np.zeros(loci.rows.size, bool)
    for locus in np.flatnonzero(np.diff(starts) >= _OTHER_RESPONSES):
        mine = slice(starts[locus], starts[locus + 1])
        sample = np.argmax(correlation[mine] @ terms[mine])
        left = np.maximum((1 - features[mine, sample] ** 2) * (1 - scores[mine, sample] ** 2), 0.1)
        pair_bits = exact_bits(
            (correlation[mine] - terms[mine, sample]) ** 2 / left, loci.dof[mine] - 1
        )
        cost, naming = code.entry_bits(pair_bits.size), code.naming_bits(pair_bits.size)
        together = (pair_bits.sum() - cost[pair_bits.size] + naming) / factors[locus] - naming
        proven[locus] = max(together, pair_bits.max() - cost[1]) > _PROOF_BITS
    return proven


def _test(model: Model, row: Ints, response: Ints, dof: Ints) -> tuple[Pairs, Floats]:
    """Each pair's regression given the response's other features, and its test on normal scores."""
    pool, responses = model.pool, model.fits.responses
    cross, length, rss, rank_cross = np.empty((4, row.size))
    width = max(_CHUNK_VALUES // pool.rows.shape[1], 1)
    for first in range(0, row.size, width):
        span = slice(first, first + width)
        features, residuals = model.fits.partial_residuals(row[span], response[span])
        scores = _normal_scores(residuals, responses.observed[response[span]])
        cross[span], length[span], rank_cross[span] = (
            np.einsum("pn,pn->p", features, other)
            for other in (residuals, pool.rows[row[span]], scores)
        )
        rss[span] = np.einsum("pn,pn->p", residuals, residuals)
    statistics = regress(
        cross * length, length**2, rss, dof, responses.scale[response] / pool.scale[row]
    )
    p_rank = np.where(rank_cross * cross > 0, p_values(rank_cross**2, dof), 1.0)
    return Pairs(pool.first_columns[row], response, *statistics), p_rank


def _normal_scores(residuals: Floats, observed: Flags) -> Floats:
    """Each row's ranks as normal quantiles, centred and of unit length; zero where missing."""
    values = np.where(observed, residuals, np.inf)
    counts, size_class = np.unique(observed.sum(axis=1), return_inverse=True)
    quantiles = special.ndtri((np.arange(values.shape[1]) + 0.625) / (counts[:, None] + 0.25))
    return _place_scores(values, np.argsort(values, axis=1), counts, size_class, quantiles)


@kernel
def _place_scores(
    values: Floats, order: Ints, counts: Ints, size_class: Ints, quantiles: Floats
) -> Floats:
    scores = np.zeros_like(values)
    for at in range(values.shape[0]):
        row, ranked, score = values[at], order[at], scores[at]
        count, quantile = counts[size_class[at]], quantiles[size_class[at]]
        tolerance = 1e-9 * (row[ranked[count - 1]] - row[ranked[0]])
        first = 0
        while first < count:
            last, total = first + 1, quantile[first]
            while last < count and row[ranked[last]] - row[ranked[first]] <= tolerance:
                total += quantile[last]
                last += 1
            for tied in range(first, last):
                score[ranked[tied]] = total / (last - first)
            first = last
        factor = 1 / np.sqrt(max(dot(score, score), EXACT))
        for i in range(score.size):
            score[i] *= factor
    return scores


@kernel
def _leads(rows: Floats, row: Ints, response: Ints) -> Flags:
    """In pairs ordered by response and then by priority, those with no linked lead before them."""
    lead = np.zeros(row.size, np.bool_)
    leads, count = np.empty(row.size, np.int64), 0
    for at in range(row.size):
        if at and response[at] != response[at - 1]:
            count = 0
        other = 0
        while other < count and abs(dot(rows[row[at]], rows[leads[other]])) < LINKED - EXACT:
            other += 1
        if other == count:
            lead[at], leads[count] = True, row[at]
            count += 1
    return lead
