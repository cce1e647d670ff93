"""Each locus's posterior over the terms that could be its cause, and its credible set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.fit.model import Model
from micbio.core.fit.proxies import Proxies
from micbio.core.infer.missing_calls import with_missing_calls
from micbio.core.numeric import TIE, Floats, Ints


class Posterior(NamedTuple):
    evidence: Proxies  # the bits of each locus's proxies, at the cost of the lead's kind
    weights: Proxies  # the probabilities of those that matter, likeliest first

    @staticmethod
    def of(model: Model) -> Posterior:
        """Weights are in proportion to 2^bits, with each locus's bits divided by its redundancy."""
        pool, loci, evidence = model.pool, model.loci, model.proxy_bits
        if model.learned is not None:
            evidence = with_missing_calls(model.fits, loci, evidence, model.census.gapped)
            kind, own = (
                pool.block.kind[one] for one in (evidence.term, loci.terms[evidence.locus])
            )
            extra = (kind != own) * (model.surcharge[kind] - model.learned.kinds.bits(True)[own])
            evidence = evidence._replace(value=evidence.value - extra)
        best = np.zeros(loci.terms.size)
        np.maximum.at(best, evidence.locus, evidence.value)
        locus, term, bits = evidence
        behind = (bits - best[locus]) / model.redundancy[locus]
        near = np.flatnonzero((behind > -constants.NEGLIGIBLE_BITS) | (term == loci.terms[locus]))
        near = near[np.lexsort((term[near], -np.round(behind[near] / TIE), locus[near]))]
        weight: Floats = 1.0 * np.exp2(behind[near]) * pool.block.copies[pool.plain[term[near]]]
        weight /= np.bincount(locus[near], weight)[locus[near]]
        return Posterior(evidence, Proxies(locus[near], term[near], weight))


def by_feature(proxies: Proxies, plain: Ints, combine: np.ufunc) -> Proxies:
    """One value for each locus and feature, on the feature's plain term."""
    keys, index = np.unique(proxies.locus * plain.size + plain[proxies.term], return_inverse=True)
    values = np.zeros(keys.size)
    combine.at(values, index, proxies.value)
    return Proxies(*np.divmod(keys, plain.size), values)


def credible_sets(model: Model, posterior: Posterior) -> Proxies:
    """The smallest sets that reach the coverage, hold the chosen feature and split no equals."""
    pool, sets = model.pool, by_feature(posterior.weights, model.pool.plain, np.add)
    each: Floats = sets.value / pool.block.copies[sets.term]
    order = np.lexsort((sets.term, -np.round(np.log2(np.maximum(each, 1e-300)) / TIE), sets.locus))
    (locus, term, weight), each = sets.take(order), each[order]
    needed = np.cumsum(weight) - weight - locus < constants.COVERAGE  # each locus sums to one
    smallest = np.full(model.loci.terms.size, np.inf)
    np.minimum.at(smallest, locus[needed], each[needed])
    keep = (each >= smallest[locus] * (1 - 1e-6)) | (term == pool.plain[model.loci.terms[locus]])
    return Proxies(locus[keep], term[keep], weight[keep])
