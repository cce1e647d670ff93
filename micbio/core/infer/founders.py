"""Each founder's effect at a locus, shrunken, and the likeliest split of the founders in two.

The effects have independent normal priors, as in R/qtl2's `scan1blup`, with the variance that is
likeliest at the peak. So they add up to zero, and a founder that is absent gets none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.fit.fits import Fits
from micbio.core.fit.proxies import free_pair, spare_tables
from micbio.core.fit.regressions import places_of
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints

_RATIOS = np.geomspace(1e-3, 1e4, 57)


class Normal(NamedTuple):
    """The normal equations of a locus's founders, given the response's other terms."""

    gram: Floats
    cross: Floats
    variance: float  # of the noise

    def ratio(self) -> float:
        """The likeliest variance of the effects, over that of the noise."""
        values, vectors = np.linalg.eigh(self.gram)
        ratios = _RATIOS[:, None] / max(values.mean(), EXACT)
        inflation = 1 + ratios * values.clip(0)
        evidence = ratios * (self.cross @ vectors) ** 2 / (inflation * self.variance) - np.log(
            inflation
        )
        return float(ratios[evidence.sum(axis=1).argmax(), 0])

    def shrunken(self, ratio: float) -> tuple[Floats, Floats]:
        """The effects, and the standard errors of their differences from the founders' mean."""
        inverse = np.linalg.inv(self.gram + np.eye(self.cross.size) / ratio)
        centred = inverse.diagonal() - 2 * inverse.mean(axis=0) + inverse.mean()
        return inverse @ self.cross, np.sqrt(np.maximum(centred, 0) * self.variance)

    def split(self, effects: Floats) -> tuple[Flags, float]:
        """The founders with the higher allele, and the share of the fit that two alleles give."""

        def fit(sides: Flags) -> Floats:
            norm = np.einsum("sa,ab,sb->s", sides, self.gram, sides)
            return np.where(
                norm > COLLINEAR * self.gram.trace(),
                (sides @ self.cross) ** 2 / np.maximum(norm, EXACT**2),
                0.0,
            )

        sides = effects >= np.sort(effects)[1:, None]
        best = sides[fit(sides).argmax()]
        while (scores := fit(sides := best ^ np.eye(best.size, dtype=bool))).max() > fit(
            best[None]
        )[0] * (1 + 1e-9):
            best = sides[scores.argmax()]
        whole = self.cross @ np.linalg.pinv(self.gram, COLLINEAR, hermitian=True) @ self.cross
        return best if best @ self.cross > 0 else ~best, min(
            float(fit(best[None])[0] / max(whole, EXACT**2)), 1.0
        )


def normal_equations(
    fits: Fits, lead: int, r: int, terms: Ints, mixings: list[Floats]
) -> list[Normal]:
    """For terms of the lead's loco, in its place. A mixing writes each founder in a term's rows."""
    loco = int(fits.pool.loco[lead])
    regressions, tables, first = (
        fits.locos[loco].regressions,
        fits.locos[loco].tables,
        fits.pool.edges[loco],
    )
    places = places_of(regressions, r, tables.bounds[lead - first], tables.bounds[lead - first + 1])
    freed, rows = spare_tables(tables, terms - first)
    free_pair(regressions, tables, r, places, terms - first, rows, freed)
    scale, found = fits.scale[loco * fits.h + r], []
    variance = scale**2 * max(regressions.rss[r], EXACT) / max(regressions.dof[r], 1)
    for at, mixing in enumerate(mixings):
        span = slice(freed.bounds[at], freed.bounds[at + 1])
        gram = np.diag(freed.norm[0, span] / 2)
        gram[np.tril_indices(len(gram), -1)] = freed.overlap[
            0, freed.corners[at] : freed.corners[at + 1]
        ]
        found.append(
            Normal(
                mixing @ (gram + gram.T) @ mixing.T, mixing @ freed.cross[0, span] * scale, variance
            )
        )
    return found


def mixing_of(probabilities: Floats, rows: Floats) -> Floats:
    """Founders by rows. A founder that the term left out as nearly absent is given no variation."""
    values = np.nan_to_num(probabilities - np.nanmean(probabilities, axis=1, keepdims=True))
    return np.linalg.lstsq(rows.T, values.T, rcond=None)[0].T
