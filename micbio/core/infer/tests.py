"""The test of a pair, given its response's other terms. Every table's numbers come from here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.fit.fits import Fits
from micbio.core.fit.model import Model
from micbio.core.model.likelihood import term_bits, term_p_values, thesis_bits
from micbio.core.numeric import EXACT, Flags, Floats, Ints
from micbio.core.pairs import Pairs, regress


class Tested(NamedTuple):
    """`pairs.r2` is as fitted; the standard error, the p-value and the bits have right tails.

    The `beta` of a term of several columns is the standard deviation of its fitted effect.
    """

    pairs: Pairs
    term: Ints
    df: Ints
    dof: Ints
    bits: Floats
    drop: Floats  # in the response's sum of squares, in the input's units

    def take(self, index: Ints | Flags) -> Tested:
        return Tested(self.pairs.take(index), *(field[index] for field in self[1:]))  # type: ignore[arg-type]

    def by_row(self, fits: Fits) -> tuple[Ints, Ints, Floats]:
        """Each pair's index for every row of its term, that row, and its coefficient."""
        block, order = fits.pool.block, np.argsort(self.term, kind="stable")
        term, response = self.term[order], self.pairs.response[order]
        pair, row = np.repeat(order, block.widths[term]), block.rows_of(term)
        scale = (
            fits.scale[fits.units(self.term[pair], self.pairs.response[pair])] / block.scale[row]
        )
        return pair, row, fits.isolated(term, response).beta * scale

    def order(self) -> Ints:
        return np.lexsort((self.pairs.response, self.pairs.column))


def test_pairs(fits: Fits, term: Ints, response: Ints, corrected: bool = True) -> Tested:
    """The terms must rise."""
    block, alone, units = fits.pool.block, fits.isolated(term, response), fits.units(term, response)
    wide, drop = block.widths[term] > 1, alone.length**2
    rss = np.maximum(fits.rss[units] + alone.member * drop, EXACT**2)
    dof = np.maximum(fits.dof[units] - ~alone.member * alone.df, 1)
    length = np.where(wide, 1.0, np.maximum(alone.norm, EXACT))
    scale = fits.scale[units] / np.where(
        wide, np.sqrt(fits.n[units]), block.scale[block.bounds[term]]
    )
    beta, se, r2, _ = regress(alone.length * length, length**2, rss, dof, scale)
    if not fits.noise.whitens:
        exact = np.where(alone.member, fits.exact_shares(term, response), 1.0)
        se, r2 = se / np.sqrt(exact), r2 * exact / (1 - r2 + r2 * exact)
    counted = r2.copy()
    share = fits.tail_correction(term, response)[0] if corrected else np.ones(term.size)
    if (less := (share < 1) & (r2 > 0)).any():
        counted[less] = -np.expm1(share[less] * np.log1p(-np.minimum(r2[less], 1 - EXACT)))
        se[less] = np.abs(beta[less]) * np.sqrt(
            (1 / np.maximum(counted[less], EXACT) - 1) / dof[less]
        )
    pairs = Pairs(
        block.feature[term], response, beta, se, r2, term_p_values(counted, dof, alone.df)
    )
    bits = term_bits(counted, dof, alone.df) if fits.exact else thesis_bits(r2, fits.n[units])
    return Tested(pairs, term, alone.df, dof, bits, drop * fits.scale[units] ** 2)


def test_model(model: Model) -> Tested:
    """The reported pairs, by feature, as a plain refit of each response gives them."""
    loci = model.loci
    tested = test_pairs(model.fits, loci.term, loci.response, corrected=False)
    return tested.take(tested.order())
