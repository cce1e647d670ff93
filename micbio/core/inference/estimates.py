"""From a finished search to estimates in the input's units, and the linear model that predicts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core.inference.averaging import add_weak_effects, averaged_loci, polygenic
from micbio.core.inference.logistic import Logistic, fit_logistic
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.pairs import Pairs, regress
from micbio.core.search.selection import Model


class Linear(NamedTuple):
    """Feature coefficients are `effects + left @ right`, for `rows` of the pool by responses."""

    rows: Ints
    effects: tuple[Ints, Ints, Floats]  # index in `rows`, response, coefficient
    left: Floats
    right: Floats
    offsets: Floats  # on the covariate basis, by responses


class Estimates(NamedTuple):
    pairs: Pairs
    linear: Linear
    separated: Ints  # the binary responses that needed Firth's penalty


def least_squares(model: Model) -> tuple[Pairs, Floats]:
    """The chosen pairs, and their coefficients in the core's units."""
    loci, pool = model.loci, model.pool
    row = loci.rows[loci.locus]
    length = np.einsum("pn,pn->p", loci.directions, pool.rows[row])
    units = model.fits.responses.scale[loci.response] / pool.scale[row]
    statistics = regress(loci.lengths * length, length**2, loci.rss, loci.dof, units)
    return Pairs(pool.first_columns[row], loci.response, *statistics), loci.lengths / length


def estimate(model: Model, values: Floats, binomial: Flags) -> Estimates:
    """`values` holds the responses as given, responses by samples."""
    responses, loci, pool = model.fits.responses, model.loci, model.pool
    pairs, coefficients = least_squares(model)
    row = loci.rows[loci.locus]
    averaging = model.learned is not None
    if averaging:
        dense = averaged_loci(model)
        from_loci = dense @ pool.rows
        residual = (responses.rows - from_loci) * responses.observed
        add_weak_effects(model, dense, residual)
        background, left, right, smooth = polygenic(model, residual)
        fitted = responses.rows - residual + smooth
        response, effect_rows = np.divmod(np.flatnonzero(dense != 0), dense.shape[1])
        effects = dense[response, effect_rows]
    else:
        background, left, right = row[:0], np.zeros((0, 0)), np.zeros((0, responses.h))
        response, effect_rows, effects = loci.response, row, coefficients
        fitted = np.zeros_like(responses.rows)
        np.add.at(fitted, response, effects[:, None] * pool.rows[row])

    units = responses.scale.copy()
    rest = np.where(responses.observed, values - units[:, None] * fitted, 0.0)
    patterns = responses.patterns
    offsets = np.einsum("rcd,rd->rc", patterns.inverse[responses.pattern], rest @ patterns.basis.T)

    separated, rank = [], patterns.basis.shape[0]
    for r in np.flatnonzero(binomial).tolist():
        mine = np.flatnonzero(loci.response == r)
        refit = _logistic(model, r, pool.rows[row[mine]], values[r])
        pairs.beta[mine] = refit.coefficients[rank:] / pool.scale[row[mine]]
        pairs.se[mine] = refit.se[rank:] / pool.scale[row[mine]]
        pairs.p[mine] = 2 * special.ndtr(-np.abs(pairs.beta[mine] / pairs.se[mine]))
        if refit.separated:
            separated.append(r)
        if not averaging:
            effects[mine], units[r] = refit.coefficients[rank:], 1.0
        elif mine.size:
            # The loci alone set the log-odds scale: the weaker layers would flatter it.
            refit = _logistic(model, r, from_loci[r : r + 1], values[r])
            units[r] = refit.coefficients[rank]
        else:
            units[r] /= np.nanvar(values[r])
        offsets[r] = refit.coefficients[:rank]

    used = np.zeros(pool.copies.size, bool)
    used[effect_rows] = used[background] = True
    rows, place = np.flatnonzero(used), np.cumsum(used) - 1
    in_units = effects * units[response] / pool.scale[effect_rows]
    matrix = (place[effect_rows], response, in_units)
    factor = np.zeros((rows.size, left.shape[1]))
    factor[place[background]] = left / pool.scale[background, None]
    right = right * units
    loadings = pool.loadings[rows]
    np.subtract.at(offsets, response, in_units[:, None] * pool.loadings[effect_rows])
    offsets -= right.T @ (factor.T @ loadings)
    return Estimates(
        pairs, Linear(rows, matrix, factor, right, offsets.T), np.array(separated, np.int64)
    )


def _logistic(model: Model, response: int, features: Floats, outcome: Floats) -> Logistic:
    responses = model.fits.responses
    observed = responses.observed[response]
    return fit_logistic(
        np.vstack([responses.patterns.basis, features]).T[observed], outcome[observed]
    )
