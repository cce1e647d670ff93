"""A scan whose alpha is the false-discovery rate of the pairs it reports.

Each pair is tested given the response's other chosen terms. The FDR is stratified (Sun et al.
2006): pairs on a term that clearly acts on other responses form strata of their own, by how many
those are, and BH is more lenient in a stratum that is rich in effects. That is how evidence is
shared. Kinds of term are weighted by their learned costs (Genovese et al. 2006).

Two guards keep the rate. A term must earn its stratum with shared noise counted once, and a pair
must also pass a test on normal scores, which no outlier can carry.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.blocks import Kind, linkage
from micbio.core.design.genome import Windows
from micbio.core.fit.fits import Fits
from micbio.core.fit.model import Model
from micbio.core.fit.redundancy import shared_evidence
from micbio.core.infer.adjust import Adjuster, BuiltinAdjuster, within_reach
from micbio.core.infer.founders import along_others
from micbio.core.infer.tests import Tested, test_pairs
from micbio.core.kernels import kernel
from micbio.core.model.likelihood import exact_bits, p_values, r2_at, term_bits, term_p_values
from micbio.core.numeric import EXACT, LN2, TIE, Flags, Floats, Ints
from micbio.core.ranks import normal_scores

_CAPPED, _CAPPED_MEAN = 6.63, 0.982
"""The 99th percentile of chi-square, and its mean when it is cut there."""


class Calibrated(NamedTuple):
    tested: Tested
    q: Floats
    p_rank: Floats
    p_weighted: Floats  # what BH was given
    shared: Flags


def calibrated_scan(
    model: Model, windows: Windows | None, tied: Flags, alpha: float, adjust: Adjuster
) -> Calibrated:
    """`tied` marks the responses whose residuals' ranks would be mostly noise."""
    assert model.learned is not None
    fits, pool, loci, h, cis = model.fits, model.pool, model.loci, model.fits.h, model.learned.cis
    chosen, near = np.zeros((2, *fits.gains.shape), bool)
    chosen[loci.term, loci.response] = True
    if cis is not None:
        near[cis.term, cis.response] = True
    far = ~near[loci.term, loci.response]
    sizes, surcharge = np.zeros(len(chosen), np.int64), model.surcharge[pool.block.kind]
    sizes[loci.terms] = np.bincount(loci.locus, far) * _proven(model, tied, far)
    surcharge[loci.terms] = model.learned.kinds.bits(True)[pool.block.kind[loci.terms]]
    # A chosen pair is no evidence for itself: its term has one other response fewer.
    n = np.bincount(
        _stratum(np.append(sizes, np.maximum(sizes - 1, 0))), np.append(h - sizes, sizes)
    )
    n = np.append(n, 0.0 if windows is None else windows.tests(model.census.effective_tests).sum())
    n[0] = max(model.census.effective_tests.sum() * h - n[1:].sum(), h)
    n = np.ceil(n - TIE).astype(np.int64)

    # No stratum can have more discoveries than a generous count of the loci that responses have.
    limit = np.full(n.size, alpha, float)
    limit[0] *= min((10 * h + 4 * loci.locus.size + 20) / n[0], 1.0)
    lenient = near | (sizes >= constants.SHARED_RESPONSES)[:, None]
    loosest = np.minimum(np.array([limit[0], alpha]) * 2 ** -min(surcharge.min(), 0.0), 1.0)
    patterned = (sizes >= constants.SHARED_RESPONSES) & (pool.block.widths > 2)
    term, response = _candidates(
        fits,
        chosen | (patterned[:, None] & (fits.gains > 0.25)) if patterned.any() else chosen,
        lenient,
        loosest,
    )
    member = chosen[term, response]
    stratum = np.where(near[term, response], n.size - 1, _stratum(sizes[term] - member))
    # Where a term is known from other responses, so is its kind.
    shared = (stratum > 0) & (stratum < n.size - 1)
    burden = np.where(shared, 1.0, np.exp2(surcharge[term]))
    dof = np.maximum(fits.dof[fits.units(term, response)] - ~member, 1)
    p = p_values(1 - np.exp2(-2 * fits.gains[term, response] / dof), dof)
    for one in np.flatnonzero(patterned).tolist():
        mine = np.flatnonzero((term == one) & shared)
        alike = along_others(fits, one, np.flatnonzero(chosen[one]), response[mine]) / np.maximum(
            p[mine], 1e-300
        )
        burden[mine] = np.minimum(alike / constants.SAME_PATTERN, 1 / (1 - constants.SAME_PATTERN))
    inflation = _inflation(model)[pool.loco[term]] * _along_hotspots(fits, chosen, term, response)
    p = np.minimum(_deflated(p, inflation) * burden, 1.0)
    # Linked features count as fewer tests than they are, so here they can outnumber the tests.
    counts = np.maximum(n, np.bincount(stratum, minlength=n.size))
    kept = within_reach(p, stratum, limit, n, "bh", alpha)
    promise = np.full(p.size, np.inf)
    promise[kept] = _bh(p[kept], stratum[kept], counts, BuiltinAdjuster())
    promise[kept] *= (n / np.maximum(counts, 1))[stratum[kept]]

    contenders = np.flatnonzero(member | (promise <= alpha))
    keys = (term, p.astype(np.float32), promise.astype(np.float32), ~member, response)
    order = contenders[np.lexsort([key[contenders] for key in keys])]
    leads = _leads(model, term[order], response[order], member[order], shared[order])
    lead = np.sort(order[leads])

    tested = test_pairs(fits, term[lead], response[lead])
    p_rank = _on_ranks(fits, tied, tested)
    stratum, n = stratum[lead], np.maximum(n, np.bincount(stratum[lead], minlength=n.size))
    p = np.minimum(_deflated(np.fmax(tested.pairs.p, p_rank), inflation[lead]) * burden[lead], 1.0)
    q, alone = _bh(p, stratum, n, adjust), np.flatnonzero(stratum == 0)
    q[alone] = np.maximum(
        q[alone], _within_chromosomes(model, tested.pairs.column[alone], p[alone])
    )
    hit = (ranked := tested.order())[q[ranked] <= alpha]
    return Calibrated(tested.take(hit), q[hit], p_rank[hit], p[hit], shared[lead][hit])


def _inflation(model: Model) -> Floats:
    """By loco: the mean chi-square of an even sample of the features, given the model; at least
    one.

    The approximate mixed model conditions on a chromosome's loci as if the samples were unrelated,
    which leaves a trace of them at its other markers. Genomic control takes that out.
    """
    fits, pool = model.fits, model.pool
    if fits.noise.whitens:
        return np.ones(fits.noise.n_locos)
    even = pool.block.kind == Kind.COLUMN
    if model.sample is not None:
        even &= np.isin(pool.block.feature, model.sample)
    squares = np.minimum(2 * LN2 * fits.gains[even], _CAPPED).mean(axis=1) / _CAPPED_MEAN
    total, count = (
        np.bincount(pool.loco[even], one, fits.noise.n_locos) for one in (squares, None)
    )
    return np.maximum(total / np.maximum(count, 1), 1.0)


def _along_hotspots(fits: Fits, chosen: Flags, term: Ints, response: Ints) -> Floats:
    """`Factors.inflation` for pairs whose terms rise."""
    inflation, factors = np.ones(term.size), fits.noise.factors
    if factors is not None:
        for one in np.flatnonzero(chosen.sum(axis=1) >= constants.SHARED_RESPONSES).tolist():
            mine = slice(*np.searchsorted(term, [one, one + 1]))
            inflation[mine] = factors.inflation(np.flatnonzero(chosen[one]), response[mine])
    return inflation


def _deflated(p: Floats, inflation: Floats) -> Floats:
    if (inflation == 1).all():
        return p
    return np.maximum(p, 2 * special.ndtr(special.ndtri(p / 2) / np.sqrt(inflation)))


def _within_chromosomes(model: Model, column: Ints, p: Floats) -> Floats:
    """BH for each chromosome alone, so that a polygenic one cannot buy false pairs on a quiet one.

    A stratum with few discoveries lets in about alpha of a false one besides its share. Over many
    chromosomes that adds up, so the first discovery on each counts only in part.
    """
    chromosome = model.census.chromosome + 1
    tests = np.bincount(chromosome, model.census.effective_tests) * model.fits.h
    q = np.empty(p.size)
    for one in np.unique(chromosome[column]).tolist():
        mine = np.flatnonzero(chromosome[column] == one)
        mine = mine[np.argsort(p[mine], kind="stable")]
        rank = np.arange(mine.size) + max(constants.FIRST_DISCOVERY, tests[one] / tests.sum())
        q[mine] = np.minimum.accumulate((p[mine] * tests[one] / rank)[::-1])[::-1]
    return np.minimum(q, 1.0)


def _stratum(others: Ints) -> Ints:
    """0 for a pair whose term is not shared; then 1, 2, ... as it acts on more responses."""
    return np.searchsorted(
        constants.SHARED_RESPONSES * constants.STRATUM_RATIO ** np.arange(12), others, side="right"
    )


def _bh(p: Floats, stratum: Ints, n: Ints, adjust: Adjuster) -> Floats:
    order = np.argsort(stratum, kind="stable")
    q = np.empty(p.size)
    q[order] = adjust(p[order], "bh", np.bincount(stratum, minlength=n.size), n)
    return q


def _candidates(fits: Fits, chosen: Flags, lenient: Flags, limit: Floats) -> tuple[Ints, Ints]:
    passing, dof = chosen.copy(), np.maximum(fits.dof - 1, 1)
    least = np.maximum(exact_bits(r2_at(limit[:, None], dof), dof), EXACT).reshape(2, -1, fits.h)
    for loco in range(least.shape[1]):
        span = fits.pool.span(loco)
        gains = fits.gains[span]
        passing[span] |= (gains >= least[0, loco]) | (lenient[span] & (gains >= least[1, loco]))
    passing[fits.pool.block.kind == Kind.HELD] = False
    return np.divmod(np.flatnonzero(passing), fits.h)


def _by_samples(
    fits: Fits, tied: Flags, term: Ints, response: Ints
) -> tuple[Floats, Floats, Floats]:
    """`Fits.partial_residuals` by samples, and the residuals' normal scores."""
    directions, residuals = map(fits.noise.unrotate, fits.partial_residuals(term, response))
    scores, raw = normal_scores(residuals, fits.noise.responses.observed[response]), tied[response]
    scores[raw] = (
        residuals[raw] / np.maximum(np.linalg.norm(residuals[raw], axis=1), EXACT)[:, None]
    )
    return directions, residuals, scores


def _exposed(fits: Fits, term: Ints, response: Ints) -> Flags:
    """Which pairs a single sample could sway. Among many thousands, as a rule none can."""
    if fits.pool.n * constants.LARGEST_RESIDUAL**2 < 4:
        return np.ones(term.size, bool)
    units, index = np.unique(fits.units(term, response), return_inverse=True)
    residuals = fits.noise.unrotate(fits.residuals(units))
    largest = np.maximum(residuals.max(axis=1), -residuals.min(axis=1)) / np.sqrt(
        fits.rss[units] + EXACT
    )
    return (largest > constants.LARGEST_RESIDUAL)[index] | fits.pool.doubtful[term]


def _proven(model: Model, tied: Flags, far: Flags) -> Flags:
    """Which loci save bits beyond chance on a sceptical count of their `far` pairs.

    The count is on normal scores, takes shared noise once, and leaves out the sample that helps
    the locus most: one sample that is extreme in every response proves nothing.
    """
    assert model.learned is not None
    fits, loci, (code, kinds, _) = model.fits, model.loci, model.learned
    counted = far & (np.bincount(loci.locus, far) >= constants.SHARED_RESPONSES)[loci.locus]
    owner, responses = loci.locus[counted], loci.response[counted]
    bits, repeats = fits.gains[loci.terms[owner], responses], np.ones(loci.terms.size)
    exposed = np.isin(owner, owner[_exposed(fits, loci.terms[owner], responses)])
    if not exposed.all():
        repeats[:] = model.redundancy
    doubted = np.flatnonzero(exposed)
    batch = np.searchsorted(owner[doubted], owner[doubted]) // fits.chunk
    for some in np.split(doubted, np.flatnonzero(np.diff(batch)) + 1) if doubted.size else ():
        bits[some], repeats[np.unique(owner[some])] = _sceptical(
            fits, tied, loci.terms[owner[some]], responses[some]
        )
    proven = np.zeros(loci.terms.size, bool)
    for locus, first, size in zip(
        *np.unique(owner, return_index=True, return_counts=True), strict=True
    ):
        own, cost, naming = (
            bits[first : first + size],
            code.entry_bits(size),
            code.naming_bits(size),
        )
        together = (own.sum() - cost[size] + naming) / repeats[locus] - naming
        extra = kinds.bits(True)[fits.pool.block.kind[loci.terms[locus]]]
        proven[locus] = max(together, own.max() - cost[1]) - extra > constants.PROOF_BITS
    return proven


def _sceptical(fits: Fits, tied: Flags, term: Ints, response: Ints) -> tuple[Floats, list[float]]:
    """Each pair's bits on that count, and each term's redundancy."""
    directions, _, scores = _by_samples(fits, tied, term, response)
    alone, dof = fits.isolated(term, response), fits.dof[fits.units(term, response)]
    bits, repeats = np.ones(term.size), []
    bits[tied[response]] = fits.tail_correction(term[tied[response]], response[tied[response]])
    products, first = directions * scores, np.append(0, np.cumsum(fits.pool.block.widths[term]))
    correlation = products.sum(axis=1)
    for a, b in pairwise([0, *(np.flatnonzero(np.diff(term)) + 1), term.size]):
        sample = np.argmax(correlation[a:b] @ products[a:b])
        left = (1 - directions[a:b, sample] ** 2) * (1 - scores[a:b, sample] ** 2)
        r2 = np.minimum((correlation[a:b] - products[a:b, sample]) ** 2 / np.maximum(left, 0.1), 1)
        bits[a:b] *= term_bits(r2, dof[a:b] - 1, alone.df[a:b])
        beta = alone.beta[first[a] : first[b]].reshape(b - a, -1)
        noise = scores[a:b] - correlation[a:b, None] * directions[a:b]
        repeats.append(shared_evidence(beta, np.abs(correlation[a:b]), alone.member[a:b], noise))
    return bits, repeats


def _on_ranks(fits: Fits, tied: Flags, tested: Tested) -> Floats:
    """The p-value of each pair's test on normal scores; NaN where none is needed."""
    cross, rank_cross = np.zeros((2, tested.term.size))
    exposed = _exposed(fits, tested.term, tested.pairs.response)
    for chunk in fits.in_chunks(tested.pairs.response[exposed]):
        some = np.flatnonzero(exposed)[chunk]
        directions, *both = _by_samples(fits, tied, tested.term[some], tested.pairs.response[some])
        cross[some], rank_cross[some] = (np.einsum("pn,pn->p", directions, one) for one in both)
    p = term_p_values(np.minimum(rank_cross**2, 1.0), tested.dof, tested.df)
    return np.where(exposed, np.where(rank_cross * cross > 0, p, 1.0), np.nan)


def _leads(model: Model, term: Ints, response: Ints, member: Flags, shared: Flags) -> Flags:
    """One pair for each locus and response, of pairs ordered by response and then by priority.

    A chosen pair that is linked to a stronger one is a locus of its own only if it saves decisively
    more than that one could have left over, were its cause as far from it as the next marker is.
    If its term is `shared`, other responses have paid for its name, and it need not be chosen.
    A pair that is not chosen leaves over all that it would save.
    """
    pool, plain = model.pool, model.pool.plain[term]
    bits = model.fits.gains[term, response]
    beyond = bits * (member | shared) - ~shared * constants.DISTINCT_NAMES * np.log2(model.census.m)
    untagged = np.ones(term.size)
    if (decisive := np.flatnonzero(member & (beyond > 0))).size:
        own = np.tile(plain[decisive], 2)
        beside = (own + np.repeat([-1, 1], decisive.size)) % pool.block.size
        untagged[decisive] = 1 - pool.linkage(own, beside).reshape(2, -1).min(axis=0) ** 2
    return _clump(*pool.sketch(plain), response, beyond, untagged * bits)


@kernel
def _clump(
    rows: Floats, bounds: Ints, term: Ints, response: Ints, beyond: Floats, left_over: Floats
) -> Flags:
    lead = np.zeros(term.size, np.bool_)
    leads, count = np.empty(term.size, np.int64), 0
    for at in range(term.size):
        if at and response[at] != response[at - 1]:
            count = 0
        lead[at] = True
        for other in leads[:count]:
            r = linkage(rows, bounds, term[at], term[other])
            if (
                r >= constants.LINKED - EXACT
                and beyond[at] * (1 - r * r) <= left_over[other] + EXACT
            ):
                lead[at] = False
                break
        if lead[at]:
            leads[count] = at
            count += 1
    return lead
