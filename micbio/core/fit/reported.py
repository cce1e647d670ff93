"""The pairs that a scan reports: the most probable, for as long as few enough are likely false."""

from __future__ import annotations

import numpy as np

from micbio.core import constants
from micbio.core.fit.posterior import PairPosterior, State
from micbio.core.numeric import Flags, Floats


def q_values(state: State, pairs: PairPosterior) -> Floats:
    """The mean of 1 - probability over the pairs that are as probable (Stephens 2017).

    A pair that is not in the model leaves its signal to the linked terms too. So its q is
    infinite if its response has a linked pair that is selected or is more probable.
    """
    plain = state.fits.pool.plain[pairs.term]
    taken = np.zeros((state.fits.pool.block.size, state.fits.h), bool)
    taken[plain[pairs.selected], pairs.response[pairs.selected]] = True
    order = np.argsort(-np.round(pairs.probability, 9), kind="stable")
    order = order[pairs.probability[order] >= constants.LEAST_PROBABILITY]
    if state.fits.h > state.fits.pool.n:
        order = order[~_is_untried_hotspot(state, pairs.take(order))]
    counted = pairs.chosen.copy()
    for at in order[~pairs.chosen[order]].tolist():
        linked, r = state.linkage.neighbours(plain.item(at)).terms, pairs.response[at]
        counted[at] = not taken[linked, r].any()
        taken[plain[at], r] |= counted[at]
    order, q = order[counted[order]], np.full(plain.size, np.inf)
    false = 1 - pairs.probability[order]
    q[order] = np.cumsum(false) / np.arange(1, order.size + 1)
    return q


def _is_untried_hotspot(state: State, pairs: PairPosterior) -> Flags:
    """With more responses than samples, the errors in R can pass for a hotspot until it is held."""
    locus = np.unique(pairs.term, return_inverse=True)[1]
    untried = np.bincount(locus, ~pairs.chosen)
    return ~pairs.chosen & (untried[locus] > np.sqrt(state.fits.h))
