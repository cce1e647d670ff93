"""The prior: how many loci there are, where, of which kinds and patterns, and how large.

Every part is a set of weights, learned by EM: each is its expected count under the posterior, plus
a few loci's worth of its starting value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block, Kind
from micbio.core.design.census import Census
from micbio.core.design.genome import Windows
from micbio.core.lazy import lazy
from micbio.core.model.patterns.subsets import shares_for
from micbio.core.model.slab import Slab
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.thesis.codes import log_choose

_MOST_COEFFICIENT_BITS = 1000.0


class Counts(NamedTuple):
    """What the posterior expects."""

    chromosomes: Floats  # loci on each; the features off the map come first
    kinds: Floats
    variants: Floats  # loci of each share, then of each variant of the other patterns
    scales: Floats  # effects of each scale
    cis: Floats  # responses that have a cis effect, in each of two lists
    strata: Floats  # loci in each; or pairs in each of two lists


class Strata(NamedTuple):
    """Classes of pairs, each with its own rate of loci. They take the chromosomes' place."""

    of_pair: Ints  # features by responses
    sizes: Floats  # of each, counting the pairs that a screen has left out
    shares: Floats  # of the loci, before any is seen

    def rates(self, counts: Floats, n_loci: float) -> Floats:
        return (
            n_loci
            * _weights(np.broadcast_to(counts, self.shares.size), self.shares)
            / np.maximum(self.sizes, 1)
        )


class Names(NamedTuple):
    """What it costs to name a term, in bits."""

    by_kind: Floats
    by_feature: Floats

    def of(self, block: Block) -> Floats:
        return np.asarray(self.by_kind[block.kind] + self.by_feature[block.feature])


@dataclass(frozen=True)
class Prior:
    census: Census
    windows: Windows | None
    shares: Floats
    scales: Floats
    counts: Counts
    least_loci: float
    strata: Strata | None = None
    second_list: int | None = None  # the responses from here on have a rate of their own
    curves: Ints | None = None  # of each response, rising. A locus is fitted to all of a curve

    @staticmethod
    def of(
        census: Census, windows: Windows | None, h: int, coefficient_bits: float | None
    ) -> Prior:
        """Before any locus is seen."""
        scales = np.array(constants.SCALES)
        if coefficient_bits is not None:
            # The one scale at which an effect of four standard errors costs that much.
            scales = np.exp2([(min(coefficient_bits, _MOST_COEFFICIENT_BITS) + 4) / 3])
        shares = shares_for(h)
        variants = shares.size + scales.size * len(constants.POWERS) + 1
        sizes = census.chromosome.max() + 2, census.counts.size, variants, scales.size
        chromosomes, kinds, by_variant, by_scale = map(np.zeros, sizes)
        counts = Counts(chromosomes, kinds, by_variant, by_scale, np.zeros(2), np.zeros(1))
        return Prior(census, windows, shares, scales, counts, least_loci(h))

    def learned(self, counts: Counts) -> Prior:
        return replace(self, counts=counts)

    @property
    def n_loci(self) -> float:
        return max(float(self.counts.kinds.sum()), self.least_loci)

    @lazy
    def slab(self) -> Slab:
        """The smallest scale is so like noise that EM could feed on it, so it may not grow."""
        weights = _weights(self.counts.scales, self._first_scales)
        if weights.size > 1 and weights[0] > (most := self._first_scales[0]):
            weights = np.append(most, weights[1:] * (1 - most) / weights[1:].sum())
        return Slab(self.scales, weights)

    @property
    def _first_scales(self) -> Floats:
        return np.array(constants.SCALE_WEIGHTS[: self.scales.size])

    @property
    def first_variants(self) -> Floats:
        """The starting weights of the factors' variants."""
        along = np.repeat(self._first_scales, len(constants.POWERS))
        return along / along.sum()

    def variants(self, correlated: bool, own: Floats | float = 0.0) -> Floats:
        """The weights of the shares, of the factors' variants, and of acting through a response.

        Given what some terms `own` of the counts, each gets weights from the other loci alone.
        """
        subsets = 1 / np.arange(1, self.shares.size + 1)
        start = np.concatenate([subsets / subsets.sum(), self.first_variants / 2, [0.5]])
        possible = (np.arange(start.size) < self.shares.size) | correlated
        return _weights(np.maximum(self.counts.variants - own, 0.0) * possible, start * possible)

    def odds(self, feature: Ints, kind: Ints) -> Floats:
        """That a term is a cause, for each feature that it stands for."""
        if self.strata is not None:
            return self._by_pair.sum(axis=1)[feature]
        return self._by_chromosome[self.census.chromosome[feature] + 1] * self.by_kind[kind]

    def lists(self, response: Ints) -> Ints:
        """Zero for the first list, and one for the second."""
        return 1 * (response >= (np.inf if self.second_list is None else self.second_list))

    def affinity(self, feature: Ints) -> Floats:
        """Features by responses: each pair's odds, over the mean of its feature's."""
        if self.second_list is not None:
            assert self.curves is not None
            counts = np.broadcast_to(self.counts.strata, 2) + constants.PSEUDO_TERMS
            rates = (
                counts[self.lists(np.arange(self.curves.size))]
                / np.bincount(self.curves)[self.curves]
            )
            return np.tile(rates / rates.mean(), (feature.size, 1))
        rates = self._by_pair[feature]
        relative = rates / np.maximum(rates.mean(axis=1, keepdims=True), 1e-300)
        return constants.EVEN_AFFINITY + (1 - constants.EVEN_AFFINITY) * relative

    def whole_curves(self, pairs: Flags) -> Flags:
        """Terms by responses, with every response whose curve has one of the `pairs`."""
        if self.curves is None:
            return pairs
        starts = np.flatnonzero(np.diff(self.curves, prepend=-1))
        return np.logical_or.reduceat(pairs, starts, axis=1)[:, self.curves]

    def by_stratum(
        self, feature: Ints, response: Ints, probability: Floats, loci: Floats
    ) -> Floats:
        """From each pair's probability, and its share of its locus.

        A list counts only its likely pairs. The others reflect the prior, which would then keep
        its rate where it has no effect at all.
        """
        if self.second_list is not None:
            likely = response[probability > constants.SELECTED]
            return np.bincount(self.lists(likely), minlength=2) * 1.0
        if self.strata is None:
            return np.zeros(1)
        return (
            np.bincount(self.strata.of_pair[feature, response], loci, self.strata.sizes.size) * 1.0
        )

    @lazy
    def _by_pair(self) -> Floats:
        assert self.strata is not None
        return self.strata.rates(self.counts.strata, self.n_loci)[self.strata.of_pair]

    @lazy
    def by_kind(self) -> Floats:
        """The odds of a term of each kind, over those of any feature."""
        terms = self.census.counts
        plain, coded = terms[: Kind.HELD], terms[Kind.CODING :]
        start = np.zeros(terms.size)
        start[Kind.CODING :] = constants.NON_ADDITIVE_SHARE * coded / plain.sum() / coded.size
        # A few groups among many columns were presumably given because they are likely.
        even = (plain / plain.sum() + (plain > 0) / np.count_nonzero(plain)) / 2
        start[: Kind.HELD] = even * (1 - start.sum())
        return _weights(self.counts.kinds, start) * plain.sum() / np.maximum(terms, 1)

    @lazy
    def _by_chromosome(self) -> Floats:
        """So a polygenic chromosome does not make a locus likely on a quiet one."""
        usable = self.census.chromosome[self.census.head >= 0] + 1
        sizes = np.bincount(usable, minlength=self.counts.chromosomes.size)
        loci = constants.PSEUDO_TERMS * np.count_nonzero(sizes)
        return self.n_loci * _weights(self.counts.chromosomes, sizes, loci) / np.maximum(sizes, 1)

    @lazy
    def cis_odds(self) -> Floats:
        """By response: that one feature in its gene's window is a cause."""
        if self.windows is None:
            return np.empty(0)
        features = self.windows.spans(np.flatnonzero(self.census.head >= 0))[2]
        lists = self.lists(np.arange(features.size))
        share = (self.counts.cis + 0.5) / (np.bincount(lists, features > 0, 2) + 1)
        share = np.minimum(share, 0.5)[lists]
        return share / (1 - share) / np.maximum(features, 1)

    @property
    def naming_bits(self) -> float:
        """About what a locus's place costs."""
        return float(np.log2(max(self.census.effective_tests.sum() / self.n_loci, 1.0)))

    def names(self) -> Names:
        """The same by a term's kind and chromosome."""
        by_kind = self.naming_bits - np.log2(np.maximum(self.by_kind, 1e-300))
        rates = np.maximum(self._by_chromosome, 1e-300)[self.census.chromosome + 1]
        return Names(by_kind, np.log2(self.n_loci / self.census.m / rates))

    def subset_bits(self, h: int) -> Floats:
        """The two-part code for k = 0..h responses, which is enough to screen the terms by."""
        k = np.arange(h + 1)
        coefficient = max(3 * np.log2(self.scales[0]) - 4, constants.SCREEN_COEFFICIENT_BITS)
        return log_choose(h, k) + np.log2(np.maximum(k, 1)) + coefficient * k


def least_loci(h: int) -> float:
    return min(constants.LEAST_LOCI, constants.LOCI_PER_RESPONSE * h)


def _weights(counts: Floats, start: Floats | Ints, loci: float = constants.PSEUDO_TERMS) -> Floats:
    return (counts + loci * start / start.sum()) / (counts.sum(axis=-1, keepdims=True) + loci)
