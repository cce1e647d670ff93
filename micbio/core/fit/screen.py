"""A quick count of what each term would save as a new locus, to pick the few worth a posterior."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.fit.fits import Fits
from micbio.core.fit.linkage import Linkage
from micbio.core.fit.scores import standardise
from micbio.core.model.correlation import Correlation
from micbio.core.model.likelihood import as_columns
from micbio.core.model.patterns.factors import signals
from micbio.core.model.prior import Prior
from micbio.core.numeric import LN2, TIE, Floats, Ints, distinct, slices
from micbio.core.thesis.subsets import savings
from micbio.core.threads import side_by_side

Outcome = TypeVar("Outcome")
_CHUNK_VALUES = 2**17


class Screen(NamedTuple):
    correlation: Correlation
    subset_bits: Floats
    scales: Floats

    @staticmethod
    def of(correlation: Correlation, prior: Prior) -> Screen:
        return Screen(correlation, prior.subset_bits(correlation.unique.size), prior.scales)

    def saved(self, z: Floats, widths: Ints) -> tuple[Floats, Floats]:
        """The most that each term saves under any pattern, from its scores, responses by rows.

        Also returns each pair's gain given the other responses, terms by responses.
        """
        correlation, alone = self.correlation, _gains(z**2, widths)
        if not correlation.n_factors:
            return saved_by_subsets(alone, self.subset_bits), alone
        variance = correlation.unique / (1 - correlation.leverage)
        given = _gains(correlation.given_others(z) ** 2 / variance[:, None], widths)
        subsets = saved_by_subsets(given, self.subset_bits)
        through = alone.max(axis=1) - self.subset_bits[1]
        x, signal = correlation.axes @ z, signals(correlation.strength, self.scales)
        squares = 2 * LN2 * _gains(x**2, widths)
        nats = squares @ (signal / (1 + signal)).T - np.log1p(signal).sum(axis=1)
        along = nats.max(axis=1) / (2 * LN2) - np.log2(len(signal))
        return np.maximum(np.maximum(subsets, through), along), given


def saved_by_subsets(gains: Floats, cost: Floats) -> Floats:
    """`savings`, which is exact only above zero, made so for the near misses too."""
    return savings(gains, cost - constants.NEAR_MISS_BITS) - constants.NEAR_MISS_BITS


def _gains(squares: Floats, widths: Ints) -> Floats:
    """From chi-squares by rows to bits by terms, with the two axes exchanged."""
    if widths.size < squares.shape[1]:
        squares = as_columns(np.add.reduceat(squares, np.cumsum(widths) - widths, axis=1), widths)
    return np.divide(squares.T, 2 * LN2, order="C")


def _in_pieces(fits: Fits, use: Callable[[Ints, Floats], Outcome]) -> list[Outcome]:
    """`use(terms, scores)` for all terms, a few at a time."""
    everyone, step = np.arange(fits.h), max(_CHUNK_VALUES // fits.h, 64)
    tables = [own.tables for own in fits.locos]
    pieces = [
        (loco, np.arange(some.start, some.stop))
        for loco, own in enumerate(tables)
        for some in slices(own.bounds.size - 1, step)
    ]

    def work(piece: tuple[int, Ints]) -> Outcome:
        loco, local = piece
        z = standardise(fits.locos[loco].regressions, tables[loco], everyone, local, 0, 0)[0]
        return use(fits.pool.edges[loco] + local, z)

    return side_by_side(work, pieces, 16 * fits.h * fits.pool.block.size)


def projections(fits: Fits, correlation: Correlation) -> Floats:
    """Λ' inv(D) z, factors by all rows."""
    if not correlation.n_factors:
        return np.zeros((1, fits.pool.block.scale.size))
    return np.hstack(_in_pieces(fits, lambda _, z: correlation.projection @ z))


def nominees(
    fits: Fits, linkage: Linkage, correlation: Correlation, prior: Prior
) -> tuple[Ints, Floats]:
    """The best term of each cluster of linked ones that comes near to paying for its name.

    With windows, also each gene's best term in its own. The same pass gives the `projections`.
    """
    block, screen = fits.pool.block, Screen.of(correlation, prior)
    bits, none = np.empty(block.size), np.empty(0, np.int64)
    cis_term, gene = (none, none) if prior.windows is None else prior.windows.pairs(block.feature)
    cis_bits = np.empty(gene.size)

    def fill(terms: Ints, z: Floats) -> Floats:
        bits[terms], gains = screen.saved(z, block.widths[terms])
        cis = slice(*np.searchsorted(cis_term, [terms[0], terms[-1] + 1]))
        cis_bits[cis] = gains[cis_term[cis] - terms[0], gene[cis]]
        return correlation.projection @ z

    projected = np.hstack(_in_pieces(fits, fill))
    by_kind = np.log2(np.maximum(prior.by_kind, 1e-300))[block.kind]
    by_kind[block.kind == Kind.HELD] = -np.inf
    bits[block.kind == Kind.HELD] = -np.inf
    found = _peaks(bits - prior.names().of(block), fits.pool.plain, linkage)
    if gene.size:
        cis_bits += by_kind[cis_term]
        order = np.lexsort((-np.round(cis_bits / TIE), gene))
        best = order[np.unique(gene[order], return_index=True)[1]]
        near = cis_bits[best] + np.log2(prior.cis_odds[gene[best]]) > 0
        found += cis_term[best[near]].tolist()
    return distinct(np.array(found, np.int64)), projected


def _peaks(bits: Floats, plain: Ints, linkage: Linkage) -> list[int]:
    near = np.flatnonzero(bits > -constants.NEAR_MISS_BITS)
    # A chromosome at a time, whose rows then stay in the cache.
    near = near[np.lexsort((-np.round(bits[near] / (1000 * TIE)), linkage.region[near]))]
    taken, peaks = np.zeros(bits.size, bool), []
    for term, feature in zip(near.tolist(), plain[near].tolist(), strict=True):
        if not taken[feature]:
            peaks.append(term)
            taken[linkage.neighbours(term).terms] = True
    return peaks
