"""From a finished search to estimates in the input's units, and the linear model that predicts."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core.covariance.responses import Responses
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.pairs import Pairs
from micbio.core.posterior.sets import Posterior
from micbio.core.posterior.tests import Tested
from micbio.core.predict.averaging import add_weak_effects, averaged_loci
from micbio.core.predict.logistic import Logistic, fit_logistic
from micbio.core.predict.polygenic import Spectrum, polygenic
from micbio.core.solver.model import Model
from micbio.core.terms.blocks import Block


class Linear(NamedTuple):
    """Coefficients are `effects + left @ right`, for `terms` by responses, in the input's units."""

    terms: Block  # of one row each
    effects: tuple[Ints, Ints, Floats]  # term, response, coefficient
    left: Floats
    right: Floats
    offsets: Floats  # on the covariate basis, by responses


class Estimates(NamedTuple):
    pairs: Pairs  # those of a binary response in log-odds
    linear: Linear
    separated: Ints  # the binary responses that needed Firth's penalty


def estimate(
    model: Model,
    posterior: Posterior,
    tested: Tested,
    responses: Responses,
    values: Floats,
    binomial: Flags,
    spectrum: Spectrum | None,
) -> Estimates:
    """`values` holds the responses as given. Without a `spectrum` there is no polygenic part."""
    pool, block = model.pool, model.pool.block
    pairs = Pairs._make(field.copy() for field in tested.pairs)
    pair, row, beta = tested.by_row(model.fits)
    beta *= block.scale[row] / responses.scale[pairs.response[pair]]
    if model.learned is None:
        dense = np.zeros((responses.h, block.scale.size))
        dense[pairs.response[pair], row] = beta
    else:
        dense = averaged_loci(model, posterior, responses.scale, binomial)
    from_loci = pool.samples.combine(dense)
    residual = (responses.rows - from_loci) * responses.observed
    if model.learned is not None:
        # Among relatives a weak effect is sought only in what the polygenic term leaves.
        smooth: Floats | float = 0.0
        if spectrum is not None and model.fits.noise.metric is not None:
            smooth = polygenic(spectrum, residual, responses)[1] * responses.observed
        residual -= smooth
        add_weak_effects(model, posterior, dense, residual)
        residual += smooth
    fitted, ridge = responses.rows - residual, block.take(row[:0])
    left: Floats = np.zeros((0, 0))
    right: Floats = np.zeros((0, responses.h))
    if spectrum is not None:
        weights, smooth = polygenic(spectrum, residual, responses)
        fitted, ridge = fitted + smooth, spectrum.block
        left, right = spectrum.coefficients(weights)

    units, patterns = responses.scale.copy(), responses.patterns
    rest = np.where(responses.observed, values - units[:, None] * fitted, 0.0)
    offsets = np.einsum("rcd,rd->rc", patterns.inverse[responses.pattern], rest @ patterns.basis.T)

    separated, rank = [], patterns.basis.shape[0]
    for r in np.flatnonzero(binomial).tolist():
        mine, own = np.flatnonzero(pairs.response == r), pairs.response[pair] == r
        each = ((pair[own] == mine[:, None]) * beta[own] * units[r]) @ pool.samples[row[own]]
        refit = _logistic(responses, r, each, values[r])
        _as_log_odds(pairs, mine, refit, np.nanvar(values[r]), model.fits.noise.metric is not None)
        if refit.separated:
            separated.append(r)
        if spectrum is None:
            dense[r, row[own]] *= refit.coefficients[rank:][np.searchsorted(mine, pair[own])]
        elif mine.size:
            # The loci alone set the log-odds scale: the weaker layers would flatter it.
            refit = _logistic(responses, r, from_loci[r : r + 1], values[r])
            units[r] = refit.coefficients[rank]
        else:
            units[r] /= np.nanvar(values[r])
        offsets[r] = refit.coefficients[:rank]

    response, row = np.divmod(np.flatnonzero(dense != 0), dense.shape[1])
    effects, right = dense[response, row] * units[response] / block.scale[row], right * units
    np.subtract.at(offsets, response, effects[:, None] * block.loadings[row])
    offsets -= right.T @ (left.T @ ridge.loadings)
    terms, term, ridge_term = _terms(block.apart(), row, ridge)
    factor = np.zeros((terms.size, left.shape[1]))
    factor[ridge_term] = left
    linear = Linear(terms, (term, response, effects), factor, right, offsets.T)
    return Estimates(pairs, linear, np.array(separated, np.int64))


def _terms(pool: Block, effect_rows: Ints, ridge: Block) -> tuple[Block, Ints, Ints]:
    """The rows of both, once each, without their values; and where those of each stand."""
    used, inverse = np.unique(effect_rows, return_inverse=True)
    both = Block.join([pool.take(used), ridge.hollow()])
    keys = both.keys * (both.member.max(initial=0) + 1) + both.member
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    terms = both.take(first)
    # The two may have cut a run of identical columns differently; then its first speaks for it.
    plain = terms.expand(np.flatnonzero(terms.kind == 0))[0]
    if np.unique(plain).size < plain.size:
        terms = replace(terms, copies=np.ones_like(terms.copies), features=terms.feature)
    return terms, place[inverse], place[used.size :]


def _as_log_odds(pairs: Pairs, mine: Ints, refit: Logistic, variance: float, mixed: bool) -> None:
    """Put a binary response's effects on the log-odds scale, in place."""
    if mixed:
        # A logistic refit would forget the relatives; to first order, log-odds = effect / variance.
        pairs.beta[mine] /= variance
        pairs.se[mine] /= variance
        return
    first = refit.coefficients.size - mine.size
    pairs.se[mine] = refit.se[first:] * np.abs(pairs.beta[mine])
    pairs.beta[mine] *= refit.coefficients[first:]
    pairs.p[mine] = 2 * special.ndtr(-np.abs(pairs.beta[mine] / pairs.se[mine]))


def _logistic(responses: Responses, r: int, features: Floats, outcome: Floats) -> Logistic:
    observed = responses.observed[r]
    return fit_logistic(
        np.vstack([responses.patterns.basis, features]).T[observed], outcome[observed]
    )
