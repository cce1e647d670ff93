"""Where a locus could be: its log likelihood at each linked term, with the rest of the model fixed.

For a subset A of the responses, with the others N known to have no effect, it is

    (z' inv(R) z - z[N]' inv(R[N, N]) z[N]) / 2,

which counts shared noise once. The other patterns have their own, and all are mixed as the locus's
posterior weighs them. The total is divided among the pairs in proportion to their chi-squares
given N, so that each response has a curve and the curves add up to the locus's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.fit.fits import Fits
from micbio.core.fit.posterior import LocusPosterior
from micbio.core.fit.regressions import places_of
from micbio.core.fit.scores import cosines, scores_around, usually_left
from micbio.core.model.correlation import Correlation, factors_given
from micbio.core.model.likelihood import as_columns
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints


class Curves(NamedTuple):
    terms: Ints  # rising
    nats: Floats  # the locus's pairs by those terms. They add up to the locus's
    alone: Floats  # the same, if each pair were to move by itself


def linked_terms(fits: Fits, lead: int, r: int) -> Ints:
    """All terms of the features that are linked to a term that response r has."""
    pool, loco = fits.pool, fits.pool.loco.item(lead)
    if lead not in pool.linked:
        own, local = fits.locos[loco], lead - pool.edges[loco]
        bounds, norms = own.grams.bounds, own.grams.within[0][fits.noise.kind[r]]
        at = own.regressions.first[r] + places_of(own.regressions, r, *bounds[local : local + 2])
        products = own.grams.columns[own.regressions.slot[at]]
        r2 = (1 / norms[own.regressions.row[at]]) @ products**2 / np.maximum(norms, COLLINEAR)
        if bounds[-1] >= bounds.size:
            r2 = np.add.reduceat(r2, bounds[:-1]) / np.minimum(np.diff(bounds), at.size)
        span, near = pool.span(loco), np.zeros(pool.block.size, bool)
        near[pool.plain[span][r2 >= constants.FAINTLY_LINKED**2]] = True
        free = pool.block.kind[span] != Kind.HELD
        pool.linked[lead] = span.start + np.flatnonzero(near[pool.plain[span]] & free)
    return pool.linked[lead]


class Locator:
    """Holds while the fits do not change. Without a posterior, every locus acts on a subset."""

    def __init__(
        self, fits: Fits, correlation: Correlation, loci: LocusPosterior | None, projected: Floats
    ) -> None:
        """`projected` is Λ' inv(D) z, factors by all rows."""
        self._fits, self._correlation, self._loci = fits, correlation, loci
        self._projected = projected
        self._swaying = np.flatnonzero(correlation.leverage > constants.SWAY)

    def curves(self, lead: int, held: Ints, acts: Flags, has_cis: bool) -> Curves:
        """Of the responses that the locus `acts` on, among those that have it in their fits."""
        fits, loci, responses = self._fits, self._loci, held[acts]
        terms = linked_terms(fits, lead, responses.item(0))
        widths, at = fits.pool.block.widths[terms], terms.searchsorted(lead)
        starts, row = (
            np.cumsum(widths) - widths,
            None if loci is None else loci.term.searchsorted(lead),
        )

        def by_term(by_row: Floats) -> Floats:
            return (
                by_row if widths.size == by_row.shape[-1] else np.add.reduceat(by_row, starts, -1)
            )

        if not self._correlation.n_factors:
            own = by_term(scores_around(fits, terms, responses, lead)[0] ** 2)
            total = own.sum(axis=0)
        else:
            marginal, given, subset, factors = self._under_shared_noise(lead, held, acts, terms)
            own, total = by_term(given), by_term(subset)
            if loci is not None and not has_cis:
                along = by_term(((loci.along[row] @ factors) ** 2).sum(axis=0)) * loci.scale[row]
                through = 2 * np.logaddexp.reduce(by_term(marginal) / 2, axis=0)
                total = _mixed(np.stack([total, along, through]), loci.patterns[row], int(at))
        unit = 2 if loci is None else 2 * loci.scale[row]
        alone = as_columns(own, widths) / unit
        return Curves(terms, alone * (total / np.maximum(own.sum(axis=0), EXACT)), alone)

    def _under_shared_noise(
        self, lead: int, held: Ints, acts: Flags, terms: Ints
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """By row: the pairs' chi-squares alone, given N, and together; and the factors' mean."""
        fits, correlation, block = self._fits, self._correlation, self._fits.pool.block
        listed = np.union1d(held, self._swaying)
        left = scores_around(fits, np.array([lead]), listed, lead)[1][:, 0]
        left = np.minimum(left, usually_left(left))
        cosine, has_lead = cosines(left, correlation.unique[listed]), np.isin(listed, held)
        kept = has_lead | (cosine < 1)
        listed, has_lead, cosine = listed[kept], has_lead[kept], cosine[kept]
        member, unique = np.isin(listed, held[acts]), correlation.unique[listed]
        z, left = scores_around(fits, terms, listed)
        rest = self._projected[:, block.rows_of(terms)] - correlation.projection[:, listed] @ z
        # The angles are those at the lead. Nearer to its own locus, a response has less to say.
        z *= np.sqrt(left).repeat(block.widths[terms], axis=1) / np.maximum(cosine, 0.1)[:, None]
        z[has_lead] = scores_around(fits, terms, held, lead)[0]
        own = z[member]
        null = factors_given(correlation, rest, listed, z, cosine, 1 / unique, 1.0)
        free = factors_given(correlation, rest, listed, z, cosine, ~member / unique, 1.0)
        loadings = free.loadings[member]
        variance = unique[member] + ((loadings @ free.covariance) * loadings).sum(axis=1)
        given = (own - loadings @ free.mean) ** 2 / variance[:, None]
        together = (1 / unique[member]) @ own**2 - null.explained + free.explained
        return own**2, given, together, null.mean[: correlation.strength.size]


def _mixed(squares: Floats, weights: Floats, lead: int) -> Floats:
    """Several patterns' chi-squares as one, given their probabilities at the lead."""
    squares, weights = squares[weights > 0], weights[weights > 0]
    relative = (squares - squares[:, lead, None]) / 2 + np.log(weights)[:, None]
    return np.maximum(2 * np.logaddexp.reduce(relative, axis=0) + weights @ squares[:, lead], 0.0)
