"""The pairs that a scan reports: the most probable, for as long as few enough are likely false."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.fit.posterior import PairPosterior, Posterior, State
from micbio.core.numeric import EXACT, Flags, Floats, Ints, ranges


def second_flanks(state: State, posterior: Posterior) -> Flags:
    """An untyped cause shows at the markers on both its sides, and is reported at the stronger."""
    pairs, linkage, plain = posterior.pairs, state.linkage, state.fits.pool.plain
    strength = posterior.loci.log_odds[posterior.loci.term.searchsorted(pairs.term)]
    order = np.flatnonzero(pairs.selected & linkage.marker[pairs.term])
    order = order[np.argsort(-np.round(strength[order], 6), kind="stable")]
    second, kept = np.zeros(pairs.term.size, bool), np.full((plain.size, state.fits.h), 0, np.int8)
    flank = cache(linkage.flank)
    for at in order.tolist():
        term, r = plain.item(pairs.term[at]), pairs.response[at]
        sign, near = 1 if pairs.score[at] > 0 else -1, linkage.neighbours(term).terms
        rivals = near[kept[near, r] != 0].tolist()
        second[at] = any(flank(one, term, sign * kept.item(one, r)) for one in rivals)
        kept[term, r] = 0 if second[at] else sign
    return second


def q_values(state: State, pairs: PairPosterior, left_out: Flags, second_list: int) -> Floats:
    """The mean of 1 - probability over the pairs that are as probable (Stephens 2017).

    A pair that is not in the model leaves its signal to the linked terms too. So its q is
    infinite if its response has a linked pair that is selected or is more probable.

    The responses from `second_list` on are counted apart from the others.
    """
    plain = state.fits.pool.plain[pairs.term]
    taken = np.zeros((state.fits.pool.block.size, state.fits.h), bool)
    taken[plain[pairs.selected], pairs.response[pairs.selected]] = True
    order = np.argsort(-np.round(pairs.probability, 9), kind="stable")
    order = order[pairs.probability[order] >= constants.LEAST_PROBABILITY]
    if state.fits.h > state.fits.pool.n:
        order = order[~_is_untried_hotspot(state, pairs.take(order))]
    counted = pairs.chosen & ~left_out
    for at in order[~pairs.chosen[order]].tolist():
        linked, r = state.linkage.neighbours(plain.item(at)).terms, pairs.response[at]
        counted[at] = not taken[linked, r].any()
        taken[plain[at], r] |= counted[at]
    order, q = order[counted[order]], np.full(plain.size, np.inf)
    second = pairs.response[order] >= second_list
    for own in (order[~second], order[second]):
        q[own] = np.cumsum(1 - pairs.probability[own]) / np.arange(1, own.size + 1)
    return q


def by_curve(
    posterior: Posterior, curve: Ints, left_out: Flags
) -> tuple[Posterior, PairPosterior, Flags, Ints]:
    """A locus acts on a curve if it acts on any of its components, and is then fitted to all.

    `curve` rises with the responses. Returns the posterior with every component of each such pair,
    the pairs of a term and a curve, which of those are `left_out`, and each component's among them.
    """
    pairs, loci, h = posterior.pairs, posterior.loci, curve.size
    keys, pair = np.unique(pairs.term * h + curve[pairs.response], return_inverse=True)
    term, own = np.divmod(keys, h)
    locus = special.expit(loci.log_odds[loci.term.searchsorted(term)])
    np.maximum.at(locus, pair, pairs.probability)
    within = np.minimum(pairs.probability / np.maximum(locus[pair], EXACT), 1 - EXACT)
    probability = -locus * np.expm1(np.bincount(pair, np.log1p(-within), keys.size))
    chosen, stays = (
        np.bincount(pair, one, keys.size) > 0 for one in (pairs.chosen, pairs.chosen & ~left_out)
    )
    zeros = np.zeros(keys.size)
    whole = PairPosterior(term, own, probability, zeros, zeros, chosen, chosen, zeros > 0)
    sizes = np.bincount(curve)[own]
    index, response = np.repeat(np.arange(keys.size), sizes), ranges(curve.searchsorted(own), sizes)
    full = whole.take(index)._replace(response=response, chosen=np.zeros(index.size, bool))
    at = np.searchsorted(full.term * h + response, pairs.term * h + pairs.response)
    full.score[at], full.effect[at], full.chosen[at] = pairs.score, pairs.effect, pairs.chosen
    return posterior._replace(pairs=full), whole, chosen & ~stays, index


def _is_untried_hotspot(state: State, pairs: PairPosterior) -> Flags:
    """With more responses than samples, the errors in R can pass for a hotspot until it is held."""
    locus = np.unique(pairs.term, return_inverse=True)[1]
    untried = np.bincount(locus, ~pairs.chosen)
    return ~pairs.chosen & (untried[locus] > np.sqrt(state.fits.h))
