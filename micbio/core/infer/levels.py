"""A locus as one score, and its effect at each level of a covariate or in each environment."""

from __future__ import annotations

import numpy as np

from micbio.core.constants import LINKED
from micbio.core.design.products import Scores
from micbio.core.fit.fits import Fits
from micbio.core.model.norms import some_norms
from micbio.core.model.responses import prepare_responses, restricted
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


def around_the_model(
    effects: Floats, fits: Fits, scores: Scores, score: Ints, response: Ints, values: Floats
) -> Floats:
    """`effects_by_level`, with the part that all levels share as the model has it.

    Relatedness and the other loci move a line's mean, and not the differences between its levels.
    `values` are those means. A locus that is linked with a chosen one is taken in its place.
    """
    noise, shift, variance = fits.noise, np.zeros(score.size), np.zeros((2, score.size))
    terms, owners = fits.pairs()
    rows, given = (
        noise.rotate(scores.rows),
        prepare_responses(values, noise.responses.patterns.basis),
    )
    for at, (k, r) in enumerate(zip(score.tolist(), response.tolist(), strict=True)):
        loco, own = int(noise.locos(scores.feature[k : k + 1])[0]), response[at : at + 1]
        x, unit = noise.whiten(rows[k : k + 1], loco, own), loco * fits.h + r
        free, left = (x - fits.project(x, loco, own))[0], fits.residuals(np.array([unit]))[0]
        if (chosen := terms[(owners == r) & (fits.pool.loco[terms] == loco)]).size:
            directions, residuals = fits.partial_residuals(chosen, own.repeat(chosen.size))
            nearest = int(np.abs(directions @ x[0]).argmax())
            if (free @ free) < (1 - LINKED**2) * (x[0] @ x[0]):
                free = free + directions[nearest] * (directions[nearest] @ x[0])
                left = residuals[nearest]
        plain = restricted(scores.rows[k : k + 1], given.pattern[own], given.patterns)[0]
        size, dof = given.scale[r] / scores.scale[k], given.n[own] - 2
        sizes = size * fits.scale[unit] / noise.responses.scale[r], size
        both = [
            regress(a[None] @ b, np.array([a @ a]), b @ b, dof, one)
            for a, b, one in zip((free, plain), (left, given.rows[r]), sizes, strict=True)
        ]
        shift[at] = (both[0][0] - both[1][0]).item()
        variance[:, at] = [one[1].item() ** 2 for one in both]
    own_part = np.maximum(effects[1] ** 2 - variance[1, :, None], 0)
    se = np.sqrt(own_part + variance[0, :, None])
    return np.stack([effects[0] + shift[:, None], se, *effects[2:]])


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
