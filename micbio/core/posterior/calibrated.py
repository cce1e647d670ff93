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

from micbio.core.kernels import kernel
from micbio.core.likelihood import deflated_r2, exact_bits, p_values, r2_at
from micbio.core.numeric import EXACT, TIE, Flags, Floats, Ints, dot
from micbio.core.pairs import Pairs, regress
from micbio.core.posterior.adjust import Adjuster, BuiltinAdjuster, within_reach
from micbio.core.ranks import normal_scores
from micbio.core.solver.proxies import redundancy
from micbio.core.solver.search import Model
from micbio.core.terms.genome import Windows

LINKED = 0.5
"""Features with at least this absolute correlation are one locus."""
_OTHER_RESPONSES = 2
_FAMILY_RATIO = 8
_FIRST_DISCOVERY = 0.25
_PROOF_BITS = 8.0
"""Chance alone saves this many bits with probability 2^-8 at most."""
_CHUNK_VALUES = 2**20


class Calibrated(NamedTuple):
    pairs: Pairs
    q: Floats
    p_rank: Floats
    dof: Ints
    shared: Flags


def calibrated_scan(
    model: Model, windows: Windows | None, tied: Flags, alpha: float, adjust: Adjuster
) -> Calibrated:
    """`tied` marks the responses whose residuals' ranks would be mostly noise."""
    fits, loci, h = model.fits, model.loci, model.fits.h
    chosen, near = np.zeros((2, *fits.gains.shape), bool)
    chosen[loci.rows[loci.locus], loci.response] = True
    if model.cis is not None:
        near[model.cis.row, model.cis.response] = True
    far = ~near[loci.rows[loci.locus], loci.response]
    sizes = np.zeros(len(chosen), np.int64)
    sizes[loci.rows] = np.bincount(loci.locus, far) * _proven(model, tied, far)
    # A chosen pair is no evidence for itself: its feature has one other response fewer.
    n = np.bincount(
        _family(np.append(sizes, np.maximum(sizes - 1, 0))), np.append(h - sizes, sizes)
    )
    n = np.append(n, 0.0 if windows is None else windows.tests(model.census.effective_tests).sum())
    n[0] = max(model.census.effective_tests.sum() * h - n[1:].sum(), h)
    n = np.ceil(n - TIE).astype(np.int64)

    # No family can have more discoveries than a generous count of the loci that responses have.
    limit = np.full(n.size, alpha, float)
    limit[0] *= min((10 * h + 4 * loci.locus.size + 20) / n[0], 1.0)
    lenient = near | (sizes >= _OTHER_RESPONSES)[:, None]
    row, response = _candidates(model, chosen, lenient, np.array([limit[0], alpha]))
    member = chosen[row, response]
    family = np.where(near[row, response], n.size - 1, _family(sizes[row] - member))
    dof = fits.dof[fits.units(row, response)] - ~member
    p = p_values(1 - np.exp2(-2 * fits.gains[row, response] / dof), dof)
    # Linked features count as fewer tests than they are, so here they can outnumber the tests.
    counts = np.maximum(n, np.bincount(family, minlength=n.size))
    kept = within_reach(p, family, limit, n, "bh", alpha)
    promise = np.full(p.size, np.inf)
    promise[kept] = (
        _bh(p[kept], family[kept], counts, BuiltinAdjuster())
        * (n / np.maximum(counts, 1))[family[kept]]
    )

    contenders = np.flatnonzero(member | (promise <= alpha))
    keys = (row, p.astype(np.float32), promise.astype(np.float32), ~member, response)
    order = contenders[np.lexsort([key[contenders] for key in keys])]
    lead = np.sort(order[_leads(model.pool.rows, row[order], response[order])])

    pairs, p_rank = _test(model, tied, row[lead], response[lead], dof[lead])
    family, n = family[lead], np.maximum(n, np.bincount(family[lead], minlength=n.size))
    p = np.maximum(pairs.p, p_rank)
    q = _bh(p, family, n, adjust)
    alone = np.flatnonzero(family == 0)
    q[alone] = np.maximum(q[alone], _within_chromosomes(model, pairs.column[alone], p[alone]))
    hit, shared = q <= alpha, (family > 0) & (family < n.size - 1)
    return Calibrated(pairs.take(hit), q[hit], p_rank[hit], dof[lead][hit], shared[hit])


def _within_chromosomes(model: Model, column: Ints, p: Floats) -> Floats:
    """BH for each chromosome alone, so that a polygenic one cannot buy false pairs on a quiet one.

    A family with few discoveries lets in about alpha of a false one besides its share. Over many
    chromosomes that adds up, so the first discovery on each counts only in part.
    """
    chromosome = model.census.chromosome + 1
    tests = np.bincount(chromosome, model.census.effective_tests) * model.fits.h
    q = np.empty(p.size)
    for one in np.unique(chromosome[column]).tolist():
        mine = np.flatnonzero(chromosome[column] == one)
        mine = mine[np.argsort(p[mine], kind="stable")]
        rank = np.arange(mine.size) + max(_FIRST_DISCOVERY, tests[one] / tests.sum())
        q[mine] = np.minimum.accumulate((p[mine] * tests[one] / rank)[::-1])[::-1]
    return np.minimum(q, 1.0)


def _family(others: Ints) -> Ints:
    """0 for a pair whose feature is not shared; then 1, 2, ... as it acts on more responses."""
    return np.searchsorted(_OTHER_RESPONSES * _FAMILY_RATIO ** np.arange(12), others, side="right")


def _bh(p: Floats, family: Ints, n: Ints, adjust: Adjuster) -> Floats:
    order = np.argsort(family, kind="stable")
    q = np.empty(p.size)
    q[order] = adjust(p[order], "bh", np.bincount(family, minlength=n.size), n)
    return q


def _candidates(model: Model, chosen: Flags, lenient: Flags, limit: Floats) -> tuple[Ints, Ints]:
    fits, passing = model.fits, chosen.copy()
    dof = np.maximum(fits.dof - 1, 1)
    least = np.maximum(exact_bits(r2_at(limit[:, None], dof), dof), EXACT).reshape(2, -1, fits.h)
    for part in range(least.shape[1]):
        span = fits.pool.span(part)
        gains = fits.gains[span]
        passing[span] |= (gains >= least[0, part]) | (lenient[span] & (gains >= least[1, part]))
    return np.divmod(np.flatnonzero(passing), fits.h)


def _by_samples(
    model: Model, tied: Flags, row: Ints, response: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """`Fits.partial_residuals` by samples, and the residuals' normal scores."""
    noise = model.fits.noise
    features, residuals, lengths = model.fits.partial_residuals(row, response)
    features, residuals = noise.unrotate(features), noise.unrotate(residuals)
    scores, raw = normal_scores(residuals, noise.responses.observed[response]), tied[response]
    scores[raw] = (
        residuals[raw] / np.maximum(np.linalg.norm(residuals[raw], axis=1), EXACT)[:, None]
    )
    return features, residuals, lengths, scores


def _proven(model: Model, tied: Flags, far: Flags) -> Flags:
    """Which loci save bits beyond chance on a sceptical count of their `far` pairs.

    The count is on normal scores, takes shared noise once, and leaves out the sample that helps
    the locus most: one sample that is extreme in every response proves nothing.
    """
    loci, code = model.loci, model.learned
    assert code is not None
    counted = far & (np.bincount(loci.locus, far) >= _OTHER_RESPONSES)[loci.locus]
    owner, response, dof = loci.locus[counted], loci.response[counted], loci.dof[counted]
    features, _, _, scores = _by_samples(model, tied, loci.rows[owner], response)
    deflation, tail_correction = (
        model.fits.deflation(loci.rows[owner], response),
        np.ones(owner.size),
    )
    raw = tied[response]
    tail_correction[raw] *= model.fits.tail_correction(loci.rows[owner[raw]], response[raw])
    factors = redundancy(features, scores, owner, loci.rows.size)
    terms = features * scores
    starts = np.searchsorted(owner, np.arange(loci.rows.size + 1))
    correlation = terms.sum(axis=1)
    proven = np.zeros(loci.rows.size, bool)
    for locus in np.flatnonzero(np.diff(starts)):
        mine = slice(starts[locus], starts[locus + 1])
        sample = np.argmax(correlation[mine] @ terms[mine])
        left = np.maximum((1 - features[mine, sample] ** 2) * (1 - scores[mine, sample] ** 2), 0.1)
        r2 = (correlation[mine] - terms[mine, sample]) ** 2 / left
        pair_bits = tail_correction[mine] * exact_bits(
            deflated_r2(np.minimum(r2, 1), deflation[mine]), dof[mine] - 1
        )
        cost, naming = code.entry_bits(pair_bits.size), code.naming_bits(pair_bits.size)
        together = (pair_bits.sum() - cost[pair_bits.size] + naming) / factors[locus] - naming
        proven[locus] = max(together, pair_bits.max() - cost[1]) > _PROOF_BITS
    return proven


def _test(model: Model, tied: Flags, row: Ints, response: Ints, dof: Ints) -> tuple[Pairs, Floats]:
    """Each pair's regression given the response's other features, and its test on normal scores."""
    pool, fits = model.pool, model.fits
    cross, length, rss, rank_cross = np.empty((4, row.size))
    width = max(_CHUNK_VALUES // pool.rows.shape[1], 1)
    for first in range(0, row.size, width):
        span = slice(first, first + width)
        features, residuals, length[span], scores = _by_samples(
            model, tied, row[span], response[span]
        )
        cross[span], rank_cross[span] = (
            np.einsum("pn,pn->p", features, other) for other in (residuals, scores)
        )
        rss[span] = np.einsum("pn,pn->p", residuals, residuals)
    deflation, tail_correction = fits.deflation(row, response), fits.tail_correction(row, response)
    units = fits.scale[fits.units(row, response)] / pool.scale[row]
    statistics = regress(cross * length, length**2, rss, dof, units, deflation, tail_correction)
    rank_r2 = deflated_r2(np.minimum(rank_cross**2, 1.0), deflation)
    p_rank = np.where(rank_cross * cross > 0, p_values(rank_r2, dof), 1.0)
    return Pairs(pool.first_columns[row], response, *statistics), p_rank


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
