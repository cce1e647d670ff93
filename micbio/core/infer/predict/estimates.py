"""From a finished search to the linear model that predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.model import Model
from micbio.core.fit.proxies import Proxies
from micbio.core.infer.predict.averaging import add_weak_effects, averaged_loci
from micbio.core.infer.predict.polygenic import polygenic
from micbio.core.infer.predict.products import Candidates, Products, fit_products
from micbio.core.infer.refit import fit_beside_covariates, pair_values, slope
from micbio.core.infer.tests import Tested
from micbio.core.model.families.gaussian import Gaussian
from micbio.core.model.families.newton import Family
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.model.spectrum import Spectrum
from micbio.core.numeric import Floats, Ints, distinct

_WITH_LINK = ("binomial", "count", "survival")
"""The other families are predicted on the scale of their values."""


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


def estimate(
    stages: Sequence[Layers],
    responses: Responses,
    values: Floats,
    families: dict[int, Family],
    candidates: Candidates | None,
) -> Linear:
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
    fitted, values = (responses.rows - residual) * responses.observed, values.copy()
    linked = {r: one for r, one in families.items() if one.name in _WITH_LINK}
    plain = [r for r in families if r not in linked]
    for r in plain:
        seen, family = responses.observed[r], families[r]
        linear = family if isinstance(family, Gaussian) else Gaussian(values[r, seen])
        values[r, seen] = linear.values
        units[r] *= slope(linear, responses, r, fitted[r])
    rest = np.where(responses.observed, values - units[:, None] * fitted, 0.0)
    offsets = np.einsum("rcd,rd->rc", patterns.inverse[responses.pattern], rest @ patterns.basis.T)
    for r, family in linked.items():
        if ridges:
            units[r], offsets[r] = _on_link_scale(family, responses, r, from_loci[r], stages)
        else:
            offsets[r] = _refit_effects(family, responses, r, stages, [own[r] for own in dense])

    block = Block.join([one.model.pool.block.apart() for one in stages])
    coefficients = dense[0] if len(dense) == 1 else np.hstack(dense)
    output, row = np.divmod(np.flatnonzero(coefficients != 0), coefficients.shape[1])
    (used, place), effects = np.unique(row, return_inverse=True), coefficients[output, row]
    sparse = _Sparse(
        block.take(used), place, output, effects * units[output], offsets, Products.none()
    )
    if candidates is not None:
        # A product also restores what a change of scale had taken out of the search.
        residual[plain] = (rest - offsets @ patterns.basis)[plain] / units[plain, None]
        residual *= responses.observed
        sparse = _with_products(sparse, candidates, responses, residual, units)
    return _linear(sparse, ridges, units)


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


def _on_link_scale(
    family: Family, responses: Responses, r: int, from_loci: Floats, stages: Sequence[Layers]
) -> tuple[float, Floats]:
    """What a unit of the response's row is on its family's scale, and the covariates' weights.

    The loci alone set that, since the weaker layers would flatter it. With no locus, the effects
    are small, and the slope at zero does.
    """
    rank = len(responses.patterns.basis)
    if any((one.tested.pairs.response == r).any() for one in stages):
        refit = fit_beside_covariates(family, responses, r, from_loci[None])
        return refit.coefficients[-1], refit.coefficients[:rank]
    null = fit_beside_covariates(family, responses, r, responses.rows[:0])
    searched = responses.rows[r, responses.observed[r]]
    return searched.size / float(searched @ null.residuals), null.coefficients


def _refit_effects(
    family: Family, responses: Responses, r: int, stages: Sequence[Layers], effects: list[Floats]
) -> Floats:
    """Put unshrunken `effects` on the family's scale, in place. Returns the covariates' weights."""
    rank = len(responses.patterns.basis)
    for stage, own in zip(stages, effects, strict=True):
        fits, tested = stage.model.fits, stage.tested.take(stage.tested.pairs.response == r)
        refit = fit_beside_covariates(family, responses, r, pair_values(fits, tested))
        pair, row, _ = tested.by_row(fits)
        own[row] *= refit.coefficients[rank:][pair]
    return refit.coefficients[:rank]
