"""A curve as a few smooth components for each sample, from readings at any times.

A sample's readings are y = mean + B c + noise, where B holds splines of time for each environment,
and c ~ N(0, Σ). EM gives Σ, and each sample's c is its conditional mean (Yao et al. 2005).
The leading eigenvectors of Σ are kept: for the mean over the environments, and for the contrasts
between them. The components are the smooth curves' values at as many telling times. Those are
correlated responses, on which an effect that comes and goes is one of the usual patterns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from micbio.core import constants
from micbio.core.numeric import EXACT, Flags, Floats, Ints

_ROUNDS, _DEGREE = 30, 3


class Components(NamedTuple):
    """A *point* is one time in one environment, and environments run slowest."""

    scores: Floats  # components by samples; NaN where a sample says nothing of one
    loadings: Floats  # components by points
    mean: Floats  # by point
    contrast: Flags


def splines(times: Floats) -> Floats:
    """Orthonormal columns, times by splines. A few times get a column each."""
    from scipy.interpolate import BSpline

    if times.size <= constants.SPLINES:
        return np.eye(times.size)
    inner = np.quantile(times, np.linspace(0, 1, constants.SPLINES - _DEGREE + 1))
    knots = np.concatenate([[times[0]] * _DEGREE, inner, [times[-1]] * _DEGREE])
    return np.asarray(np.linalg.qr(BSpline.design_matrix(times, knots, _DEGREE).toarray())[0])


def mean_curve(point: Ints, values: Floats, basis: Floats) -> Floats:
    """A spline, and what the readings at each point show beyond it."""
    counts, sums = (np.bincount(point, one, len(basis)) for one in (None, values))
    level = values.mean()
    gram = (basis.T * counts) @ basis + 1e-6 * np.eye(basis.shape[1])
    smooth = level + basis @ np.linalg.solve(gram, (sums - counts * level) @ basis)
    return np.asarray(smooth + (sums - counts * smooth) / (counts + constants.SPLINES))


def components(
    sample: Ints, point: Ints, values: Floats, in_time: Floats, shape: tuple[int, int]
) -> Components:
    """From readings. `in_time` is `splines`, and `shape` counts the samples and environments."""
    from scipy.linalg import qr

    (n, count), width = shape, in_time.shape[1]
    # The first combination of the environments is their mean.
    turn = np.linalg.qr(np.column_stack([np.ones(count), np.eye(count)[:, 1:]]))[0]
    basis = np.kron(turn, in_time)
    mean = mean_curve(point, values, basis)
    left = values - mean[point]
    counts, sums = (
        sparse.csr_array((one, (sample, point)), (n, len(basis)))
        for one in (np.ones(left.size), left)
    )
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    gram = (counts @ products).reshape(n, basis.shape[1], -1)
    coefficients, covariance, response = _conditional_means(gram, sums @ basis, left)

    vectors, contrast = [], []
    for at, block in enumerate([slice(width), slice(width, None)][:count]):
        variances, axes = np.linalg.eigh(covariance[block, block])
        full = np.zeros((len(covariance), variances.size))
        full[block] = axes[:, ::-1]
        clear = np.diag(full.T @ response @ full) > constants.LEAST_RELIABILITY
        clear &= variances[::-1] > EXACT**0.5 * np.trace(covariance)
        clear[0] = True
        vectors.append(full[:, clear][:, : constants.MOST_COMPONENTS])
        contrast += [at > 0] * vectors[-1].shape[1]
    axes = np.hstack(vectors)
    axes *= np.where((basis @ axes).sum(axis=0) < 0, -1.0, 1.0)
    # Conditional means are shrunk, and the effects on them would be too.
    scores = np.linalg.pinv(axes.T @ response @ axes) @ axes.T @ coefficients.T
    loadings = (basis @ axes).T
    for own in (np.flatnonzero(np.array(contrast) == kind) for kind in set(contrast)):
        telling = loadings[own][:, np.sort(qr(loadings[own], pivoting=True)[2][: own.size])]
        scores[own], loadings[own] = (
            telling.T @ scores[own],
            np.linalg.solve(telling, loadings[own]),
        )
    seen = np.zeros((n, count), bool)
    seen[sample, point // len(in_time)] = True
    scores[seen.sum(axis=1) < 1 + np.array(contrast)[:, None]] = np.nan
    return Components(scores, loadings, mean, np.array(contrast))


def _conditional_means(gram: Floats, cross: Floats, left: Floats) -> tuple[Floats, Floats, Floats]:
    """Each sample's c; Σ; and the mean slope of the estimated c in the true one."""
    size, total = cross.shape[1], max(float(left @ left), EXACT**2)
    read = gram.any(axis=(1, 2))
    noise = 0.1 * total / left.size
    covariance = np.eye(size) * total / np.trace(gram.sum(axis=0))
    for _ in range(_ROUNDS):
        spread = covariance @ np.linalg.inv(np.eye(size) + gram @ covariance / noise)
        means = np.einsum("npq,nq->np", spread, cross) / noise
        moments = spread + means[:, :, None] * means[:, None]
        response, covariance = (
            (spread @ gram)[read].mean(axis=0) / noise,
            moments[read].mean(axis=0),
        )
        misfit = total - 2 * np.sum(means * cross) + np.sum(moments * gram)
        noise = max(misfit, EXACT**0.5 * total) / left.size
    return means, (covariance + covariance.T) / 2, response
