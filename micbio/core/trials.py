"""From plots to samples: the mixed model y = design + sample + error, with random samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from micbio.core.numeric import EXACT, Floats, Ints

_ROUNDS = 3
MOST_CONTRASTS = 5


class Plots(NamedTuple):
    adjusted: Floats  # responses by plots, without the design's effects
    between: Floats  # each response's variance among samples
    within: Floats


def group_means(values: Floats, group: Ints, size: int) -> tuple[Floats, Floats]:
    """Rows' means and counts by group, without their NaN."""
    members = sparse.csr_array(
        (np.ones(group.size), (np.arange(group.size), group)), (group.size, size)
    )
    counts = ~np.isnan(values) * 1.0 @ members
    return np.where(
        counts > 0, np.nan_to_num(values) @ members / np.maximum(counts, 1), np.nan
    ), counts


def adjust_plots(values: Floats, sample: Ints, design: sparse.csr_array) -> Plots:
    """`design` is plots by effects. Trials that share no sample are compared by their means."""
    adjusted, (between, within) = values.copy(), np.zeros((2, len(values)))
    patterns, pattern = np.unique(
        np.packbits(np.isnan(values), axis=1), axis=0, return_inverse=True
    )
    for at in range(len(patterns)):
        mine = np.flatnonzero(pattern.ravel() == at)
        if (seen := np.flatnonzero(~np.isnan(values[mine[0]]))).size:
            index = np.ix_(mine, seen)
            owner = np.unique(sample[seen], return_inverse=True)[1]
            adjusted[index], between[mine], within[mine] = _complete(
                values[index], owner, design[seen]
            )
    return Plots(adjusted, between, within)


def _complete(y: Floats, sample: Ints, design: sparse.csr_array) -> Plots:
    counts = np.bincount(sample)
    members = sparse.csr_array((np.ones(sample.size), (sample, np.arange(sample.size))))
    x = sparse.hstack([np.ones((sample.size, 1)), design], format="csr")
    sums, ratio, adjusted, spent = members @ x, 1.0, y, 0
    for _ in range(_ROUNDS if design.shape[1] else 1):
        if design.shape[1]:
            pooled = sums.T @ sparse.diags_array(ratio / (1 + ratio * counts))
            gram = (x.T @ x - pooled @ sums).toarray()
            size = np.sqrt(np.maximum(gram.diagonal(), EXACT))
            cross = (x.T @ y.T - pooled @ (members @ y.T)) / size[:, None]
            beta, _, spent, _ = np.linalg.lstsq(gram / np.outer(size, size), cross, rcond=1e-10)
            fitted = (x @ (beta / size[:, None])).T
            adjusted = y - fitted + fitted.mean(axis=1, keepdims=True)
        means = (members @ adjusted.T).T / counts
        dof = sample.size - counts.size
        within = ((adjusted - means[:, sample]) ** 2).sum(axis=1) / max(
            dof - spent + 1 * (spent > 0), dof / 2, 1
        )
        # Henderson's (1953) first method, which weighs each mean by its plots.
        squares = (means - adjusted.mean(axis=1, keepdims=True)) ** 2 @ counts
        between = (squares - (counts.size - 1) * within) / max(
            sample.size - counts @ counts / sample.size, 1
        )
        ratio = float(np.clip(np.median(between / np.maximum(within, EXACT**2)), 0.01, 100))
    return Plots(adjusted, np.maximum(between, 0.0), within)


def weighted(means: Floats, weights: Floats, basis: Floats) -> Floats:
    """Values on which plain least squares has the score of weighted least squares.

    Each residual from the covariates is multiplied by its weight, at a mean weight of one.
    """
    out = means.copy()
    for r in np.flatnonzero(
        np.fmax.reduce(weights, axis=1) > 1.001 * np.fmin.reduce(weights, axis=1)
    ):
        seen = ~np.isnan(means[r])
        weight, x, y = weights[r, seen] / weights[r, seen].mean(), basis[:, seen], means[r, seen]
        fitted = np.linalg.lstsq((x * weight) @ x.T, (x * weight) @ y, rcond=1e-10)[0] @ x
        out[r, seen] = fitted + weight * (y - fitted)
    return out


def contrasts(cells: Floats) -> Floats:
    """The leading components of each response's interaction with the environments, as in AMMI.

    From responses by environments by samples. A sample needs two environments to count.
    """
    seen = ~np.isnan(cells)
    seen &= seen.sum(axis=1, keepdims=True) > 1
    left = np.where(seen, cells, 0.0)
    for axis in (2, 1) * (1 if seen.all() else 5):
        left -= (
            seen
            * left.sum(axis=axis, keepdims=True)
            / np.maximum(seen.sum(axis=axis, keepdims=True), 1)
        )
    values, vectors = np.linalg.eigh(left @ left.transpose(0, 2, 1))
    kept = slice(-1, -1 - min(cells.shape[1] - 1, MOST_CONTRASTS), -1)
    scores = vectors[:, :, kept].transpose(0, 2, 1) @ left
    real = values[:, kept] > 1e-9 * np.nansum(cells**2, axis=(1, 2))[:, None] * 1e-6
    return np.where(real[:, :, None] & seen.any(axis=1, keepdims=True), scores, np.nan)
