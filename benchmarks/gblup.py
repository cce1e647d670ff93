"""Plain GBLUP, as the yardstick for prediction."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

_EM_STEPS = 10
"""Stopping early suits these panels: with 30 or 100 steps the predictions are worse on average."""


def single(kinship: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    train = train[~np.isnan(y[train])]
    values, axes = np.linalg.eigh(kinship[np.ix_(train, train)])
    rotated, grid = axes.T @ (y[train] - y[train].mean()), np.linspace(0.01, 0.97, 49)
    variance = grid[:, None] * (values - 1) + 1
    deviance = np.log(variance).sum(axis=1) + train.size * np.log(rotated**2 @ (1 / variance).T)
    best = deviance.argmin()
    weights = axes @ (grid[best] * rotated / variance[best])
    return y[train].mean() + kinship[np.ix_(test, train)] @ weights


def multi_trait(
    kinship: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray
) -> np.ndarray:
    """Unstructured genetic and residual covariances by EM; a gap takes its conditional mean."""
    seen, mean = ~np.isnan(y[train]), np.nanmean(y[train], axis=0)
    y = np.where(seen, y[train] - mean, 0.0)
    values, axes = np.linalg.eigh(kinship[np.ix_(train, train)])
    (n, h), d = y.shape, np.maximum(values, 0)[:, None]
    genetic = noise = (y.T @ y / n + 0.01 * np.eye(h)) / 2
    for _ in range(_EM_STEPS):
        ratio, turn = eigh(genetic, noise)
        back, variance = np.linalg.inv(turn), d * ratio + 1
        e = axes.T @ y @ turn / variance
        a = e * ratio
        genetic = back.T @ ((a * d).T @ a + np.diag((ratio / variance).sum(axis=0))) @ back / n
        noise = back.T @ (e.T @ e + np.diag((d * ratio / variance).sum(axis=0))) @ back / n
        noise += 1e-3 * np.eye(h)
        fitted = axes @ (a * d) @ back
        for i in np.flatnonzero(~seen.all(axis=1)):
            has = seen[i]
            given = np.linalg.solve(noise[np.ix_(has, has)], (y[i] - fitted[i])[has])
            y[i, ~has] = fitted[i, ~has] + noise[np.ix_(~has, has)] @ given
    return mean + kinship[np.ix_(test, train)] @ axes @ a @ back
