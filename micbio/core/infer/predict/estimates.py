"""From a finished search to estimates in the input's units, and the linear model that predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core.design.blocks import Block
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.model import Model
from micbio.core.fit.proxies import Proxies
from micbio.core.infer.predict.averaging import add_weak_effects, averaged_loci
from micbio.core.infer.predict.logistic import Logistic, fit_logistic
from micbio.core.infer.predict.polygenic import polygenic
from micbio.core.infer.predict.products import Candidates, Products, fit_products
from micbio.core.infer.tests import Tested
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.model.spectrum import Spectrum
from micbio.core.numeric import Flags, Floats, Ints, distinct
from micbio.core.pairs import Pairs


class Layers(NamedTuple):
    """One stage's part in a prediction."""

    model: Model
    weights: Proxies  # of its loci's positions
    tested: Tested
    spectrum: Spectrum | None  # of its polygenic part
    held: Chosen | None  # the earlier stages' pairs


class Linear(NamedTuple):
    """Coefficients are `effects + left @ right`, for `terms` by outputs, in the input's units.

    The outputs are the responses, and then the scores that `products` multiplies.
    """

    terms: Block  # of one row each
    effects: tuple[Ints, Ints, Floats]  # term, output, coefficient
    left: Floats
    right: Floats
    offsets: Floats  # on the covariate basis, by outputs
    products: Products


class Estimates(NamedTuple):
    pairs: list[Pairs]  # by stage; those of a binary response in log-odds
    linear: Linear
    separated: Ints  # the binary responses that needed Firth's penalty


def estimate(
    stages: Sequence[Layers],
    responses: Responses,
    values: Floats,
    binomial: Flags,
    candidates: Candidates | None,
) -> Estimates:
    """`values` holds the responses as given."""
    dense, from_loci = _loci(stages, responses)
    residual, ridges = (responses.rows - from_loci) * responses.observed, []
    for (model, positions, _, spectrum, _), own in zip(stages, dense, strict=True):
        if model.posterior is not None:
            # Among relatives a weak effect is sought only in what the polygenic term leaves.
            smooth: Floats | float = 0.0
            if spectrum is not None and model.fits.noise.metric is not None:
                smooth = polygenic(spectrum, residual, responses)[1] * responses.observed
            residual -= smooth
            add_weak_effects(model, positions, own, residual)
            residual += smooth
        if spectrum is not None:
            weights, smooth = polygenic(spectrum, residual, responses)
            residual -= smooth * responses.observed
            ridges.append((spectrum.block.hollow(), *spectrum.coefficients(weights)))
    units, patterns = responses.scale.copy(), responses.patterns
    rest = np.where(responses.observed, values - units[:, None] * (responses.rows - residual), 0.0)
    offsets = np.einsum("rcd,rd->rc", patterns.inverse[responses.pattern], rest @ patterns.basis.T)

    pairs, separated = (
        [Pairs._make(field.copy() for field in one.tested.pairs) for one in stages],
        [],
    )
    for r in np.flatnonzero(binomial).tolist():
        for stage, mine, own in zip(stages, pairs, dense, strict=True):
            refit = _as_log_odds(stage, mine, responses, r, values[r], None if ridges else own[r])
            separated += [r] * refit.separated
        if ridges and any((one.response == r).any() for one in pairs):
            # The loci alone set the log-odds scale: the weaker layers would flatter it.
            refit = _logistic(responses, r, from_loci[r : r + 1], values[r])
            units[r] = refit.coefficients[-1]
        elif ridges:
            units[r] /= np.nanvar(values[r])
        offsets[r] = refit.coefficients[: len(patterns.basis)]

    block = Block.join([one.model.pool.block.apart() for one in stages])
    coefficients = dense[0] if len(dense) == 1 else np.hstack(dense)
    output, row = np.divmod(np.flatnonzero(coefficients != 0), coefficients.shape[1])
    (used, place), effects = np.unique(row, return_inverse=True), coefficients[output, row]
    sparse = _Sparse(
        block.take(used), place, output, effects * units[output], offsets, Products.none()
    )
    if candidates is not None:
        sparse = _with_products(sparse, candidates, responses, residual, units)
    return Estimates(
        pairs, _linear(sparse, ridges, units), np.unique(np.array(separated, np.int64))
    )


class _Sparse(NamedTuple):
    """Coefficients of unit rows."""

    rows: Block
    row: Ints
    output: Ints
    effects: Floats
    offsets: Floats
    products: Products


def _loci(stages: Sequence[Layers], responses: Responses) -> tuple[list[Floats], Floats]:
    """The first layer for each stage, responses by rows; and what they fit together."""
    own: Floats
    dense, total, everyone = list[Floats](), np.zeros_like(responses.rows), np.arange(responses.h)
    for model, positions, tested, _, held in stages:
        block = model.pool.block
        if model.posterior is None:
            pair, row, beta = tested.by_row(model.fits)
            own, response = np.zeros((responses.h, block.scale.size)), tested.pairs.response[pair]
            own[response, row] = beta * block.scale[row] / responses.scale[response]
        else:
            own = averaged_loci(model, positions, responses.scale)
        fitted = model.pool.samples.combine(own)
        if held is not None and held.term.size:
            # A marker has its whole effect already, so what a transcript carries of it goes back.
            fits, first = held.fitted(Noise(responses)), stages[0].model.pool.block
            response, row = fits.members(0, everyone)
            row = first.rows_of(first.find(fits.pool.block.keys))[row]
            carried = np.zeros_like(dense[0])
            carried[response, row] = fits.coefficients(fitted, 0, everyone)
            dense[0] -= carried
            fitted -= stages[0].model.pool.samples.combine(carried)
        dense.append(own)
        total += fitted
    return dense, total


def _with_products(
    sparse: _Sparse, given: Candidates, responses: Responses, residual: Floats, units: Floats
) -> _Sparse:
    products, on_basis = fit_products(given, responses, residual)
    used, scores, h = np.union1d(products.a, products.b[products.b >= 0]), given.scores, responses.h
    parts, basis = np.flatnonzero(np.isin(scores.owner, used)), responses.patterns.basis
    covariates = np.vstack([np.zeros((scores.scale.size, len(basis))), given.covariates @ basis.T])
    a, b = (np.where(side < 0, -1, h + np.searchsorted(used, side)) for side in products[:2])
    return _Sparse(
        Block.join([sparse.rows, scores.parts.take(parts)]),
        np.append(sparse.row, sparse.rows.size + np.arange(parts.size)),
        np.append(sparse.output, h + np.searchsorted(used, scores.owner[parts])),
        np.append(sparse.effects, scores.weight[parts]),
        np.vstack([sparse.offsets + on_basis * units[:, None], covariates[used]]),
        Products(a, b, products.response, products.coefficient * units[products.response]),
    )


def _linear(sparse: _Sparse, ridges: list[tuple[Block, Floats, Floats]], units: Floats) -> Linear:
    """From unit rows that are free of the covariates to the features as they were given."""
    rows, row, output, effects, offsets, products = sparse
    effects = effects / rows.scale[row]
    np.subtract.at(offsets, output, effects[:, None] * rows.loadings[row])
    terms, place = _distinct(Block.join([rows, *(one[0] for one in ridges)]))
    rank, first, done = sum(len(one[2]) for one in ridges), rows.size, 0
    left, right = np.zeros((terms.size, rank)), np.zeros((rank, len(offsets)))
    for block, own_left, own_right in ridges:
        span = slice(done, done := done + len(own_right))
        left[place[first : first + block.size], span], right[span, : units.size] = (
            own_left,
            own_right * units,
        )
        offsets -= right[span].T @ (own_left.T @ block.loadings)
        first += block.size
    return Linear(terms, (place[row], output, effects), left, right, offsets.T, products)


def _distinct(both: Block) -> tuple[Block, Ints]:
    """Each row once, and where each of those given stands."""
    keys = both.keys * (both.member.max(initial=0) + 1) + both.member
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    terms = both.take(first)
    # Two blocks may have cut a run of identical columns differently; then its first speaks for it.
    plain = terms.expand(np.flatnonzero(terms.kind == 0))[0]
    if distinct(plain).size < plain.size:
        terms = replace(terms, copies=np.ones_like(terms.copies), features=terms.feature)
    return terms, place


def _as_log_odds(
    stage: Layers,
    pairs: Pairs,
    responses: Responses,
    r: int,
    outcome: Floats,
    effects: Floats | None,
) -> Logistic:
    """Put a binary response's `pairs`, and its unshrunken `effects`, on the log-odds scale."""
    pool, mine = stage.model.pool, np.flatnonzero(pairs.response == r)
    pair, row, beta = stage.tested.take(mine).by_row(stage.model.fits)
    each = ((pair == np.arange(mine.size)[:, None]) * beta * pool.block.scale[row]) @ pool.samples[
        row
    ]
    refit = _logistic(responses, r, each, outcome)
    factor, error = (one[one.size - mine.size :] for one in (refit.coefficients, refit.se))
    if effects is not None:
        effects[row] *= factor[pair]
    if stage.model.fits.noise.metric is not None:
        # A logistic refit would forget the relatives; to first order, log-odds = effect / variance.
        pairs.beta[mine] /= np.nanvar(outcome)
        pairs.se[mine] /= np.nanvar(outcome)
    else:
        pairs.se[mine] = error * np.abs(pairs.beta[mine])
        pairs.beta[mine] *= factor
        pairs.p[mine] = 2 * special.ndtr(-np.abs(factor / error))
    return refit


def _logistic(responses: Responses, r: int, features: Floats, outcome: Floats) -> Logistic:
    observed = responses.observed[r]
    return fit_logistic(
        np.vstack([responses.patterns.basis, features]).T[observed], outcome[observed]
    )
