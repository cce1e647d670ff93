"""Each locus's posterior over the terms that could be its cause, and its credible set."""

from __future__ import annotations

import numpy as np

from micbio.core import constants
from micbio.core.fit.model import Model
from micbio.core.fit.pool import Pool
from micbio.core.fit.proxies import Proxies
from micbio.core.infer.missing_calls import with_missing_calls
from micbio.core.numeric import TIE, Floats, Ints


def position_weights(model: Model) -> Proxies:
    """The probability of each term that matters, by locus: its prior odds times its likelihood."""
    pool, loci, evidence = model.pool, model.loci, model.proxy_bits
    if model.posterior is not None:
        evidence = with_missing_calls(model.fits, loci, evidence, model.census.gapped)
    odds = np.log2(model.state.prior.by_kind[pool.block.kind[evidence.term]])
    return weights_of(pool, loci.terms, evidence._replace(value=evidence.value + odds))


def weights_of(pool: Pool, leads: Ints, evidence: Proxies) -> Proxies:
    """From the bits of the terms that could take each lead's place to their probabilities."""
    locus, term, bits = evidence
    best = np.full(leads.size, -np.inf)
    np.maximum.at(best, locus, bits)
    behind = bits - best[locus]
    near = np.flatnonzero((behind > -constants.NEGLIGIBLE_BITS) | (term == leads[locus]))
    weight: Floats = 1.0 * np.exp2(behind[near]) * pool.block.copies[pool.plain[term[near]]]
    weight /= np.bincount(locus[near], weight)[locus[near]]
    return Proxies(locus[near], term[near], weight)


def by_feature(proxies: Proxies, plain: Ints) -> Proxies:
    """The sum for each locus and feature, on the feature's plain term."""
    keys, index = np.unique(proxies.locus * plain.size + plain[proxies.term], return_inverse=True)
    return Proxies(*np.divmod(keys, plain.size), 1.0 * np.bincount(index, proxies.value, keys.size))


def credible_sets(pool: Pool, leads: Ints, weights: Proxies) -> Proxies:
    """The smallest sets that reach the coverage, hold each locus's lead and split no equals."""
    sets = by_feature(weights, pool.plain)
    each: Floats = sets.value / pool.block.copies[sets.term]
    order = np.lexsort((sets.term, -np.round(np.log2(np.maximum(each, 1e-300)) / TIE), sets.locus))
    (locus, term, weight), each = sets.take(order), each[order]
    needed = np.cumsum(weight) - weight - locus < constants.COVERAGE  # each locus sums to one
    smallest = np.full(leads.size, np.inf)
    np.minimum.at(smallest, locus[needed], each[needed])
    keep = (each >= smallest[locus] * (1 - 1e-6)) | (term == pool.plain[leads[locus]])
    return Proxies(locus[keep], term[keep], weight[keep])
