"""A locus as one score, and its effect at each level of a covariate or in each environment."""

from __future__ import annotations

import numpy as np

from micbio.core.design.products import Scores
from micbio.core.fit.fits import Fits
from micbio.core.model.norms import some_norms
from micbio.core.model.responses import prepare_responses
from micbio.core.numeric import EXACT, Floats, Ints, row_products
from micbio.core.pairs import regress

_LEAST_NORM = 1e-6


def scores_of(fits: Fits, term: Ints, response: Ints, single: bool = False) -> tuple[Scores, Ints]:
    """The distinct terms of some pairs, and each pair's index among them."""
    terms, index = np.unique(term, return_inverse=True)
    block, effects = fits.pool.subset(terms).dense(single), []
    for one, width in zip(terms.tolist(), block.widths.tolist(), strict=True):
        mine = response[term == one] if width > 1 else response[:0]
        effects.append(
            fits.isolated(np.full(mine.size, one), mine).beta.reshape(-1, width)
            if width > 1
            else np.ones((1, 1))
        )
    return Scores.of(block, effects), index


def effects_by_level(
    scores: Scores, score: Ints, response: Ints, cells: Floats, basis: Floats
) -> Floats:
    """Effect, standard error, chi-square and samples, each pairs by levels; NaN without variation.

    `cells` is responses by levels by samples, with NaN outside a level.
    """
    (used, index), (_, count, n) = np.unique(response, return_inverse=True), cells.shape
    out = np.full((4, score.size * count), np.nan)
    if score.size:
        given = prepare_responses(cells[used].reshape(-1, n), basis)
        cell, row = (index[:, None] * count + np.arange(count)).ravel(), np.repeat(score, count)
        norm = some_norms(scores.rows, given.patterns, row, given.pattern[cell])
        out[3], ok = (
            given.observed.sum(axis=1)[cell],
            (norm > _LEAST_NORM) & (given.n[cell] > 2) & (given.scale[cell] > 0),
        )
        cell, row, dof = cell[ok], row[ok], given.n[cell[ok]] - 2
        cross = row_products(scores.rows, given.rows, row, cell)
        beta, se, r2, _ = regress(cross, norm[ok], 1.0, dof, given.scale[cell] / scores.scale[row])
        out[:3, ok] = beta, se, -(dof - 0.5) * np.log(np.maximum(1 - r2, EXACT))
    return out.reshape(4, score.size, count)
