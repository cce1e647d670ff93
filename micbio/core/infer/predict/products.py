"""The products in a prediction: a ridge regression on what the main effects leave.

Products of a response's own loci have a prior variance in proportion to both main effects, with one
factor that is estimated from all responses. A reported interaction has a wide prior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.products import Scores, free_products
from micbio.core.infer.interactions import Own
from micbio.core.kernels import kernel_like
from micbio.core.model.responses import Responses
from micbio.core.numeric import EXACT, Floats, Ints, add_multiple, dot
from micbio.core.threads import side_by_side

_MOST_VALUES, _MOST_PRODUCTS = 2**23, 400
"""For each response; those with the strongest loci are kept."""
_MOST_SWEEPS, _MOST_SQUARE = 1000, 15.0


class Candidates(NamedTuple):
    scores: Scores
    covariates: Floats  # unit rows in the covariates' span; they are numbered after the scores
    own: Own
    a: Ints  # the reported interactions
    b: Ints
    response: Ints


class Products(NamedTuple):
    """Coefficients of the products of two scores; or, where `b` is -1, of the first alone."""

    a: Ints
    b: Ints
    response: Ints
    coefficient: Floats

    @staticmethod
    def none() -> Products:
        return Products._make([*np.empty((3, 0), np.int64), np.empty(0)])


def fit_products(
    given: Candidates, responses: Responses, residual: Floats
) -> tuple[Products, Floats]:
    """Also returns what they add to each response on the covariate basis."""
    basis, n = responses.patterns.basis, residual.shape[1]
    rows, offsets = (
        np.vstack([given.scores.rows, given.covariates]),
        np.zeros((responses.h, len(basis))),
    )
    factor, room = _prior_factor(given.own, rows, residual), min(_MOST_VALUES // n, _MOST_PRODUCTS)

    def fit(r: int) -> Products:
        mine, reported = given.own.of(r), given.response == r
        first, second = np.triu_indices(mine.stop - mine.start if factor else 0, 1)
        bits, score = given.own.bits[mine], given.own.score[mine]
        prior = factor * np.sqrt(bits[first] * bits[second])
        kept = np.argsort(-prior, kind="stable")[:room]
        a, b = (
            np.append(score[first[kept]], given.a[reported]),
            np.append(score[second[kept]], given.b[reported]),
        )
        products, on_rows, on_basis = free_products(rows, a, b, basis)
        products[:, ~responses.observed[r]] = 0.0
        squares = np.maximum(np.vecdot(products, products), EXACT / n)
        z2 = (products[kept.size :] @ residual[r]) ** 2 / squares[kept.size :]
        z2 *= responses.n[r] / max(residual[r] @ residual[r], EXACT)
        # In squared standard errors. The barely reported are flattered most.
        prior = np.append(prior[kept], (z2 / _MOST_SQUARE) ** 2)
        beta = _ridge(products, squares, squares / np.maximum(prior, EXACT), residual[r])
        alone, index = np.unique(np.append(a, b), return_inverse=True)
        coefficients = np.append(beta, -np.bincount(index, (on_rows * beta).ravel()))
        offsets[r] = -beta @ on_basis
        a, b = np.append(a, alone), np.append(b, np.full(alone.size, -1))
        return Products(a, b, np.full(a.size, r), np.asarray(coefficients, float))

    wanted = np.union1d(given.own.response if factor else given.response, given.response)
    parts = [Products.none(), *side_by_side(fit, wanted.tolist(), n * room * wanted.size // 2)]
    return Products._make(map(np.concatenate, zip(*parts, strict=True))), offsets


def _ridge_at_once(rows: Floats, _: Floats, penalty: Floats, target: Floats) -> Floats:
    return np.linalg.solve(rows @ rows.T + np.diag(penalty), rows @ target)


@kernel_like(_ridge_at_once)
def _ridge(rows: Floats, squares: Floats, penalty: Floats, target: Floats) -> Floats:
    """By coordinate descent. Products are nearly at right angles, so a few sweeps are enough."""
    beta, left = np.zeros(len(rows)), target.copy()
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for j in range(beta.size):
            step = (dot(rows[j], left) - penalty[j] * beta[j]) / (squares[j] + penalty[j])
            add_multiple(left, -step, rows[j])
            beta[j], moved = beta[j] + step, moved + step * step * squares[j]
        if moved <= EXACT * dot(target, target):
            break
    return beta


def _prior_factor(own: Own, rows: Floats, residual: Floats) -> float:
    """By the method of moments on the products' chi-squares; zero unless their excess is clear."""
    excess = spread = slope = 0.0
    for r in np.flatnonzero(np.bincount(own.response) > 1).tolist():
        loci, size = rows[own.score[own.of(r)]], np.sqrt(own.bits[own.of(r)])
        weighted, weight = loci * residual[r], np.triu(np.outer(size, size), 1)
        z2 = (weighted @ loci.T) ** 2 / np.maximum(weighted**2 @ loci.T**2, EXACT**2)
        # The few very large ones are reported, and have their own prior.
        excess += ((np.minimum(z2, _MOST_SQUARE) - 1) * np.sqrt(weight)).sum()
        spread, slope = spread + 2 * weight.sum(), slope + (weight**1.5).sum()
    return excess / slope if excess > constants.RELATED_Z * spread**0.5 else 0.0
