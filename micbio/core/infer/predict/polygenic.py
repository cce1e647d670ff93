"""The polygenic part of a prediction: a ridge regression on the features, which is their BLUP.

With K = X'X = U diag(d) U' scaled to a mean eigenvalue of one, and heritability h, the fit to a
residual e is K a with a = U diag(h / (h d + 1 - h)) U'e, and the features' coefficients are X a.
Each response's h is averaged over a grid, under a prior that all responses share. Given samples
enough, a multi-trait fit takes its place.
"""

from __future__ import annotations

import numpy as np

from micbio.core.fit.fits import Fits
from micbio.core.model.heritability import pooled_posterior
from micbio.core.model.responses import Responses
from micbio.core.model.spectrum import Spectrum
from micbio.core.numeric import EXACT, Flags, Floats

_HERITABILITIES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
_MAX_JOINT_RESPONSES = 100
_FILLINGS, _SETTLED = 12, 1e-3
_STEPS, _STEPS_PER_FILLING = 20, 5
_RIDGE = 1e-3


def is_faint(fits: Fits) -> bool:
    """Whether no background shows, in one response or in all, by the score test of h = 0.

    That test is the features' mean chi-square. Linkage widens its spread, and so errs towards no.
    """
    cross, norm, *_ = fits.locos[0].tables
    h, m = cross.shape
    squares = np.einsum("rj,rj->r", cross, cross) / np.maximum(fits.rss[:h], EXACT)
    z = (squares * fits.dof[:h] / np.maximum(norm.sum(axis=1), EXACT) - 1) * (m / 2) ** 0.5
    return bool(z.max() < 3 and z.sum() < h**0.5)


def polygenic(spectrum: Spectrum, residual: Floats, responses: Responses) -> tuple[Floats, Floats]:
    """The weights a on the spectrum's axes, and the fit, for each response's residual."""
    dimensions = residual.shape[1] - len(responses.patterns.basis)
    filled, scores = residual.copy(), spectrum.scores(residual)
    shrink, heritability = _shrinkage(spectrum.values, scores, filled, dimensions)
    fitted = spectrum.vectors(scores * shrink * spectrum.values)
    # A gap takes its own prediction, in turns; that converges to the BLUP from the rest.
    for _ in range(0 if responses.complete else _FILLINGS):
        change = np.where(responses.observed, 0.0, fitted - filled)
        filled += change
        moving = np.flatnonzero(np.linalg.norm(change, axis=1) > _SETTLED)
        if not moving.size:
            break
        scores[moving] = spectrum.scores(filled[moving])
        fitted[moving] = spectrum.vectors(scores[moving] * shrink[moving] * spectrum.values)
    weights: Floats = scores * shrink
    if 1 < responses.h <= min(_MAX_JOINT_RESPONSES, dimensions // 5):
        weights = _jointly(spectrum, filled, scores, responses, float(heritability.mean()))
        fitted = spectrum.vectors(weights * spectrum.values)
    return weights, fitted


def _jointly(
    spectrum: Spectrum, filled: Floats, scores: Floats, responses: Responses, heritability: float
) -> Floats:
    """The multi-trait BLUP: on an axis with eigenvalue d, the responses have covariance d G + E.

    G and E come from EM. Their prior counts as one sample for each response, and is the responses'
    own covariance, at most half of it genetic. With E = M M' and G = M diag(g) M', the variates
    inv(M) y are independent, and each has the single response's BLUP with ratio g.
    """
    (h, n), d, root_d = filled.shape, spectrum.values, np.sqrt(spectrum.values)
    dimensions = n - len(responses.patterns.basis)
    spread = np.maximum(np.linalg.norm(filled, axis=1, keepdims=True), EXACT) / dimensions**0.5
    y, scores, ridge = filled / spread, scores / spread, _RIDGE * np.eye(h)
    share, total = min(heritability, 0.5), y @ y.T / dimensions + ridge
    genetic, noise, beyond = share * total, (1 - share) * total, y @ y.T - scores @ scores.T
    for step in range(_STEPS):
        root = np.linalg.cholesky(noise)
        inverse = np.linalg.inv(root)
        ratio, turn = np.linalg.eigh(inverse @ genetic @ inverse.T)
        mixing, ratio = root @ turn, np.maximum(ratio, 0.0)[:, None]
        left = 1 / (1 + ratio * d)
        rest = (turn.T @ inverse @ scores) * left  # of the variates, as are the next two
        shrunk = rest * (ratio * root_d)
        of_genetic = shrunk @ shrunk.T + np.diag((ratio * left).sum(axis=1))
        of_noise = rest @ rest.T + np.diag((ratio * left) @ d)
        genetic = (mixing @ of_genetic @ mixing.T + h * share * total) / (d.size + h)
        noise = (mixing @ of_noise @ mixing.T + beyond + h * (1 - share) * total) / (dimensions + h)
        noise += ridge
        if not responses.complete and not step % _STEPS_PER_FILLING:
            fitted = spectrum.vectors(mixing @ (shrunk * root_d))
            _refill(y, fitted, np.linalg.inv(noise), responses.observed)
            scores = spectrum.scores(y)
            beyond = y @ y.T - scores @ scores.T
    return mixing @ (rest * ratio) * spread


def _refill(y: Floats, fitted: Floats, precision: Floats, observed: Flags) -> None:
    """Move each sample's gaps towards what its other responses imply; a lone gap gets there."""
    slope = precision @ (y - fitted)
    way = np.where(observed, 0.0, slope / precision.diagonal()[:, None])
    curvature = (way * (precision @ way)).sum(axis=0)
    y -= way * (way * slope).sum(axis=0) / np.maximum(curvature, EXACT**2)


def _shrinkage(
    values: Floats, scores: Floats, residual: Floats, dimensions: int
) -> tuple[Floats, Floats]:
    """Each response's factor on each axis, and its heritability."""
    genetic = _HERITABILITIES[:, None]
    variance = genetic * values + 1 - genetic
    squares = scores**2
    beyond = np.maximum(np.einsum("rn,rn->r", residual, residual) - squares.sum(axis=1), EXACT**2)
    misfit = squares @ (1 / variance).T + beyond[:, None] / (1 - _HERITABILITIES)
    volume = np.log(variance).sum(axis=1) + (dimensions - values.size) * np.log1p(-_HERITABILITIES)
    posterior = pooled_posterior(-0.5 * (volume + dimensions * np.log(misfit)))[0]
    return posterior @ (genetic / variance), posterior @ _HERITABILITIES
