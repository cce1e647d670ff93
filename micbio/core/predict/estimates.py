"""From a finished search to estimates in the input's units, and the linear model that predicts."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core.covariance.responses import Responses, restricted
from micbio.core.numeric import EXACT, Flags, Floats, Ints
from micbio.core.pairs import Pairs, regress
from micbio.core.predict.averaging import add_weak_effects, averaged_loci
from micbio.core.predict.logistic import Logistic, fit_logistic
from micbio.core.predict.polygenic import Spectrum, polygenic
from micbio.core.solver.search import Model
from micbio.core.terms.blocks import Block


class Linear(NamedTuple):
    """Feature coefficients are `effects + left @ right`, for `terms` by responses."""

    terms: Block
    effects: tuple[Ints, Ints, Floats]  # row of `terms`, response, coefficient
    left: Floats
    right: Floats
    offsets: Floats  # on the covariate basis, by responses


class Estimates(NamedTuple):
    pairs: Pairs
    linear: Linear
    separated: Ints  # the binary responses that needed Firth's penalty


def least_squares(model: Model) -> tuple[Pairs, Floats]:
    """The chosen pairs, and their coefficients for unit features in the responses' own units."""
    loci, pool, fits = model.loci, model.pool, model.fits
    row = loci.rows[loci.locus]
    length = np.einsum("pn,pn->p", loci.directions, fits.pool.rows[row])
    scale = fits.scale[fits.units(row, loci.response)]
    tail_correction = None if model.learned is None else fits.tail_correction(row, loci.response)
    deflation, units = fits.deflation(row, loci.response), scale / pool.scale[row]
    statistics = regress(
        loci.lengths * length, length**2, loci.rss, loci.dof, units, deflation, tail_correction
    )
    return Pairs(pool.first_columns[row], loci.response, *statistics), loci.lengths / length * scale


def estimate(
    model: Model, responses: Responses, values: Floats, binomial: Flags, spectrum: Spectrum | None
) -> Estimates:
    """`values` holds the responses as given. Without a `spectrum` there is no polygenic part."""
    loci, pool = model.loci, model.pool
    pairs, coefficients = least_squares(model)
    row, averaging = loci.rows[loci.locus], model.learned is not None
    if averaging:
        dense = averaged_loci(model, responses.scale, binomial)
        from_loci = model.fits.pool.by_samples().combine(dense)
        residual = (responses.rows - from_loci) * responses.observed
        # Among relatives a weak effect is sought only in what the polygenic term leaves.
        mixed = spectrum is not None and model.fits.noise.metric is not None
        smooth = (
            polygenic(spectrum, residual, responses)[1] * responses.observed
            if spectrum and mixed
            else 0.0
        )
        residual -= smooth
        add_weak_effects(model, dense, residual)
        residual += smooth
        response, effect_rows = np.divmod(np.flatnonzero(dense != 0), dense.shape[1])
        effects = dense[response, effect_rows]
    else:
        response, effect_rows = loci.response, row
        effects, from_loci = coefficients / responses.scale[response], np.zeros_like(responses.rows)
        np.add.at(from_loci, response, effects[:, None] * pool.rows[row])
        residual = (responses.rows - from_loci) * responses.observed
    fitted, ridge = responses.rows - residual, pool.take(row[:0])
    left: Floats = np.zeros((0, 0))
    right: Floats = np.zeros((0, responses.h))
    if spectrum is not None:
        weights, smooth = polygenic(spectrum, residual, responses)
        fitted, ridge = fitted + smooth, spectrum.block
        if responses.h <= spectrum.values.size:
            left, right = ridge.rows @ spectrum.vectors(weights).T, np.eye(responses.h)
        else:
            left, right = spectrum.scores(ridge.rows), weights.T
        left *= (spectrum.weight / ridge.scale)[:, None]

    units, patterns = responses.scale.copy(), responses.patterns
    rest = np.where(responses.observed, values - units[:, None] * fitted, 0.0)
    offsets = np.einsum("rcd,rd->rc", patterns.inverse[responses.pattern], rest @ patterns.basis.T)

    separated, rank = [], patterns.basis.shape[0]
    for r in np.flatnonzero(binomial).tolist():
        mine = np.flatnonzero(loci.response == r)
        refit = _logistic(responses, r, pool.rows[row[mine]], values[r])
        _as_log_odds(model, pairs, mine, refit, np.nanvar(values[r]))
        if refit.separated:
            separated.append(r)
        if spectrum is None:
            effects[mine], units[r] = refit.coefficients[rank:], 1.0
        elif mine.size:
            # The loci alone set the log-odds scale: the weaker layers would flatter it.
            refit = _logistic(responses, r, from_loci[r : r + 1], values[r])
            units[r] = refit.coefficients[rank]
        else:
            units[r] /= np.nanvar(values[r])
        offsets[r] = refit.coefficients[:rank]

    in_units, right = effects * units[response] / pool.scale[effect_rows], right * units
    np.subtract.at(offsets, response, in_units[:, None] * pool.loadings[effect_rows])
    offsets -= right.T @ (left.T @ ridge.loadings)
    terms, term, ridge_term = _terms(pool, effect_rows, ridge)
    factor = np.zeros((terms.copies.size, left.shape[1]))
    factor[ridge_term] = left
    linear = Linear(terms, (term, response, in_units), factor, right, offsets.T)
    return Estimates(pairs, linear, np.array(separated, np.int64))


def _terms(pool: Block, effect_rows: Ints, ridge: Block) -> tuple[Block, Ints, Ints]:
    """The features of both, once each, without their values; and where those of each stand."""
    used, inverse = np.unique(effect_rows, return_inverse=True)
    both = Block.join([pool.hollow().take(used), ridge.hollow()])
    _, first, place = np.unique(both.first_columns, return_index=True, return_inverse=True)
    terms = both.take(first)
    # The two may have cut a run of identical columns differently; then its first speaks for it.
    if np.unique(terms.columns).size < terms.columns.size:
        terms = replace(terms, copies=np.ones_like(terms.copies), columns=terms.first_columns)
    return terms, place[inverse], place[used.size :]


def _as_log_odds(model: Model, pairs: Pairs, mine: Ints, refit: Logistic, variance: float) -> None:
    """Put a binary response's effects on the log-odds scale, in place."""
    scale = model.pool.scale[model.loci.rows[model.loci.locus[mine]]]
    if model.fits.noise.metric is not None:
        # A logistic refit would forget the relatives; to first order, log-odds = effect / variance.
        pairs.beta[mine] /= variance
        pairs.se[mine] /= variance
        return
    first = refit.coefficients.size - mine.size
    pairs.beta[mine], pairs.se[mine] = refit.coefficients[first:] / scale, refit.se[first:] / scale
    pairs.p[mine] = 2 * special.ndtr(-np.abs(pairs.beta[mine] / pairs.se[mine]))


def _logistic(responses: Responses, r: int, features: Floats, outcome: Floats) -> Logistic:
    observed = responses.observed[r]
    return fit_logistic(
        np.vstack([responses.patterns.basis, features]).T[observed], outcome[observed]
    )


def variance_explained(responses: Responses, rows: Floats, row: Ints, response: Ints) -> Floats:
    """Each response's R² on all of its features together, beyond the covariates."""
    order, counts = (
        np.argsort(response, kind="stable"),
        np.bincount(response, minlength=responses.h),
    )
    starts, explained = np.cumsum(counts) - counts, np.zeros(responses.h)
    for count in np.unique(counts[counts > 0]).tolist():
        mine = np.flatnonzero(counts == count)
        pairs = order[(starts[mine, None] + np.arange(count)).ravel()]
        x = restricted(rows[row[pairs]], responses.pattern[response[pairs]], responses.patterns)
        x = x.reshape(mine.size, count, -1)
        cross = x @ responses.rows[mine, :, None]
        gram = x @ x.transpose(0, 2, 1) + EXACT * np.eye(count)
        explained[mine] = (cross * np.linalg.solve(gram, cross)).sum(axis=(1, 2))
    return np.clip(explained, 0.0, 1.0)
