"""Forward steps under a noise covariance that is not diagonal.

The gains of a feature's responses no longer add up, so its subset comes from the thesis's stepwise
search over responses. Residuals are scaled to unit variance first: units then change nothing, and
each estimator shrinks towards the diagonal.
"""

from __future__ import annotations

import numpy as np

from micbio.core.fit.fits import Fits
from micbio.core.kernels import kernel
from micbio.core.numeric import COLLINEAR, EXACT, LN2, TIE, Flags, Floats, Ints, first_best
from micbio.core.thesis.forward import Proposal, Proposer, prefilter

_CHUNK_VALUES = 2**21


class SingularCovarianceError(Exception):
    """The responses' covariance cannot be inverted without shrinkage."""


def shrinkage(unit_residuals: Floats, estimator: str | float) -> float:
    """The weight of the diagonal, from responses-by-samples residuals of unit length."""
    h, n = unit_residuals.shape
    if not isinstance(estimator, str):
        return estimator
    if estimator == "full":
        return 0.0
    if h == 1:
        return 1.0
    if estimator == "ledoit-wolf":
        from sklearn.covariance import ledoit_wolf_shrinkage

        return float(ledoit_wolf_shrinkage(unit_residuals.T, assume_centered=True))
    # Schäfer and Strimmer (2005): the correlations' summed variances over their summed squares.
    off_diagonal = ~np.eye(h, dtype=bool)
    squares = (unit_residuals @ unit_residuals.T)[off_diagonal] ** 2
    fourth = (unit_residuals**2 @ unit_residuals.T**2)[off_diagonal]
    variances = n / (n - 1) * (fourth - squares / n)
    return float(np.clip(variances.sum() / max(squares.sum(), EXACT), 0, 1))


def covariance_proposer(
    fits: Fits, cost: Floats, estimator: str | float, top: int | None, copies: Ints
) -> Proposer:
    def propose(entered: Flags) -> Proposal:
        active = np.flatnonzero((fits.rss > EXACT) & (fits.dof > 1))
        if not active.size or entered.all():
            return 0, 0.0, active
        unit = fits.residuals(active) / np.sqrt(fits.rss[active])[:, None]
        weight = shrinkage(unit, estimator)
        correlation = (1 - weight) * (unit @ unit.T) + weight * np.eye(active.size)
        if not entered.any() and np.linalg.eigvalsh(correlation)[0] < COLLINEAR:
            raise SingularCovarianceError
        precision = np.linalg.pinv(correlation, rcond=COLLINEAR, hermitian=True)
        scored = _score_features(fits, active, unit, precision, cost)
        totals, bits, sizes, orders = (np.concatenate(part) for part in zip(*scored, strict=True))
        allowed = ~entered if top is None else prefilter(totals, top, copies, entered)
        row = first_best(np.where(allowed, bits, -np.inf))
        return row, float(bits[row]), np.sort(active[orders[row, : sizes[row]]])

    return propose


def _score_features(
    fits: Fits, active: Ints, unit: Floats, precision: Floats, cost: Floats
) -> list[tuple[Floats, Floats, Ints, Ints]]:
    m, (h, n) = fits.rises.size, unit.shape
    root_n = np.sqrt(fits.n[active])[:, None]
    pull = precision @ (unit * root_n)
    # Responses that take no part are still paid for by a code that enters all of them at once.
    cost = np.minimum.accumulate(cost[::-1])[::-1][: h + 1] if h + 1 < cost.size else cost
    scored = []
    width = max(_CHUNK_VALUES // (h * max(n, h)), 1)
    for start in range(0, m, width):
        rows = np.arange(start, min(start + width, m))
        directions = fits.partial_residuals(np.repeat(rows, h), np.tile(active, rows.size))[0]
        moves = directions.reshape(rows.size, h, n)
        moves *= np.einsum("jrn,rn->jr", moves, unit)[:, :, None] * root_n
        linear = np.einsum("jrn,rn->jr", moves, pull) / LN2
        quadratic = (moves @ moves.transpose(0, 2, 1)) * (precision / (2 * LN2))
        scored.append(_stepwise(linear, quadratic, cost))
    return scored


@kernel
def _stepwise(linear: Floats, quadratic: Floats, cost: Floats) -> tuple[Floats, Floats, Ints, Ints]:
    """Add responses greedily to the very end, and keep the best prefix.

    A subset K gains sum(linear[K]) - sum(quadratic[K, K]). Returns, for each feature, the gain
    with all responses, the best saving, its size, and the order of the responses.
    """
    width, h = linear.shape
    totals, best = np.zeros(width), np.full(width, -np.inf)
    sizes, orders = np.zeros(width, np.int64), np.zeros((width, h), np.int64)
    marginal = np.empty(h)
    for j in range(width):
        for r in range(h):
            marginal[r] = linear[j, r] - quadratic[j, r, r]
        for k in range(h):
            pick = 0
            for r in range(h):
                if marginal[r] > marginal[pick] + TIE:
                    pick = r
            orders[j, k] = pick
            totals[j] += marginal[pick]
            if totals[j] - cost[k + 1] > best[j] + TIE:
                best[j], sizes[j] = totals[j] - cost[k + 1], k + 1
            for r in range(h):
                marginal[r] -= 2 * quadratic[j, pick, r]
            marginal[pick] = -np.inf
    return totals, best, sizes, orders
