"""From plots to samples, by the mixed model

    y = environment + slopes + sample + sample in environment + blocks, rows and so on + error.

All but the first two parts are random, and the error has a variance for each environment. The
equations are sparse, and are solved by conjugate gradients. Each variance comes from equating a
product of two estimates with its expectation, which needs no inverse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from micbio.core import constants
from micbio.core.numeric import EXACT, Floats, Ints

_ROUNDS, _STEPS, _SETTLED, _LEAST = 40, 100, 1e-3, 1e-6
MOST_CONTRASTS = 5


class Layout(NamedTuple):
    """By plot."""

    place: Ints  # the environment
    genetic: list[Ints]  # the sample; and the sample in its environment, if any has two plots there
    factors: list[Ints]
    slopes: Floats  # plots by covariates


class Plots(NamedTuple):
    adjusted: Floats  # responses by plots, without the effects of environments, slopes and factors
    precision: Floats  # of each of those
    genetic: Floats  # the variances, responses by `Layout.genetic`


def members_of(group: Ints, size: int | None = None) -> sparse.csr_array:
    """Indicators, items by groups."""
    shape = group.size, int(group.max()) + 1 if size is None else size
    return sparse.csr_array((np.ones(group.size), (np.arange(group.size), group)), shape)


def group_means(
    values: Floats, group: Ints, size: int, weights: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """Rows' weighted means and total weights by group, without their NaN."""
    members, weight = members_of(group, size), np.where(np.isnan(values), 0.0, weights)
    total = weight @ members
    means = np.nan_to_num(values) * weight @ members / np.where(total > 0, total, np.nan)
    return means, total


def fit_plots(values: Floats, weights: Floats, layout: Layout) -> Plots:
    """`values` and their prior `weights` are responses by plots; a gap has no weight."""
    given = np.where(np.isnan(values), 0.0, weights).T
    places, counts = members_of(layout.place), members_of(layout.place).T @ (given > 0)
    centre = np.nansum(values.T * (given > 0), axis=0) / np.maximum(counts.sum(axis=0), 1)
    y = np.nan_to_num(values.T - centre)
    unit = np.sqrt(np.maximum((y**2).sum(axis=0) / np.maximum(counts.sum(axis=0), 1), 1e-300))
    y /= unit
    random = [members_of(one) for one in (*layout.genetic, *layout.factors)]
    design = sparse.hstack([places, sparse.csr_array(layout.slopes), *random], format="csr")
    sizes = [places.shape[1], layout.slopes.shape[1], *(one.shape[1] for one in random)]
    cells = [
        np.unique(np.c_[one, layout.place], axis=0, return_inverse=True)
        for one in (*layout.genetic, *layout.factors)
    ]
    effects = np.zeros((design.shape[1], y.shape[1]))
    variances = np.full((len(random), y.shape[1]), 1 / (len(random) + 1))
    error = np.tile(
        variances[0] * given.sum(axis=0) / np.maximum(counts.sum(axis=0), 1), (len(counts), 1)
    )
    error = np.maximum(error, _LEAST)
    for _ in range(_ROUNDS):
        weight = given / error[layout.place]
        penalty = np.repeat(np.vstack([np.full((2, y.shape[1]), _LEAST), 1 / variances]), sizes, 0)
        _solve(design, weight, penalty, y, effects)
        _, slopes, *levels = np.split(effects, np.cumsum(sizes)[:-1])
        total = np.maximum(places.T @ weight, 1e-300)
        left = y - layout.slopes @ slopes
        left -= (places.T @ (weight * left) / total)[layout.place]
        before = variances.copy()
        for at, (members, (keys, cell)) in enumerate(zip(random, cells, strict=True)):
            own, in_cell = members.T @ weight, members_of(cell.ravel()).T @ weight
            free = own - members_of(keys[:, 0]).T @ (in_cell**2 / total[keys[:, 1]])
            shrink = 1 / (own + 1 / variances[at])
            product = (levels[at] * shrink * (members.T @ (weight * left))).sum(axis=0)
            variances[at] = np.maximum(
                product / np.maximum((shrink * free).sum(axis=0), EXACT), _LEAST
            )
        squares = np.maximum(places.T @ (given * (y - design @ effects) * left), 0.0)
        dof = np.maximum(counts - 1, 0)
        usual = np.ma.median(np.ma.masked_where(dof == 0, squares / np.maximum(dof, 1)), axis=0)
        pooled = (squares + constants.POOLED_PLOTS * np.ma.filled(usual, 1.0)) / (
            dof + constants.POOLED_PLOTS
        )
        # Pooling must keep the whole, or the other variances would make up the difference.
        pooled *= np.maximum((squares / np.maximum(pooled, _LEAST)).sum(axis=0), _LEAST)
        pooled /= np.maximum(dof.sum(axis=0), 1)
        moved = max(np.abs(variances - before).max(), np.abs(pooled - error).max())
        error = np.maximum(pooled, _LEAST)
        if moved < _SETTLED / 10:
            break
    kept = len(layout.genetic)
    start = sum(sizes[:2])
    effects[start : start + sum(sizes[2 : 2 + kept])] = 0.0
    nuisance = (design @ effects).T * unit[:, None]
    nuisance -= group_means(np.where(given.T > 0, nuisance, np.nan), layout.place * 0, 1)[0]
    precision = (given / error[layout.place] / unit**2).T
    return Plots(values - nuisance, precision, (variances[:kept] * unit**2).T)


def _solve(
    design: sparse.csr_array, weight: Floats, penalty: Floats, y: Floats, effects: Floats
) -> None:
    """Henderson's equations for each column of y, in place, from the last solution."""
    diagonal, target = design.T.power(2) @ weight + penalty, design.T @ (weight * y)
    enough = (_SETTLED / 10) ** 2 * (target**2 / diagonal).sum(axis=0)
    left = target - design.T @ (weight * (design @ effects)) - penalty * effects
    way, before = np.zeros(left.shape), np.ones(y.shape[1])
    for _ in range(_STEPS):
        size = (left**2 / diagonal).sum(axis=0)
        if (size <= enough).all():
            break
        way = left / diagonal + way * size / np.maximum(before, 1e-300)
        image = design.T @ (weight * (design @ way)) + penalty * way
        step = size / np.maximum((way * image).sum(axis=0), 1e-300)
        effects += step * way
        left, before = left - step * image, size


def precisions(values: Floats, weights: Floats) -> Floats:
    """Of values that have the variance g + 1 / weight, up to a factor, at the likeliest g."""
    weights = np.where(np.isnan(values), 0.0, weights / np.nanmean(weights, axis=1, keepdims=True))
    y, n = np.nan_to_num(values), (weights > 0).sum(axis=1)
    candidates = [weights / (1 + g * weights) for g in (0.0, *np.exp(np.arange(-4.0, 5.0)))]
    deviances = []
    for one in candidates:
        left = y - (one * y).sum(axis=1, keepdims=True) / one.sum(axis=1, keepdims=True)
        misfit = np.log(np.maximum((one * left**2).sum(axis=1), 1e-300))
        deviances.append(n * misfit - np.log(np.where(one > 0, one, 1.0)).sum(axis=1))
    best = np.array(candidates)[np.argmin(deviances, axis=0), np.arange(len(y))]
    return np.where(best > 0, best, np.nan)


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


def contrasts(cells: Floats) -> tuple[Floats, Floats]:
    """The leading components of each response's interaction with the environments, as in AMMI.

    From responses by environments by samples. A sample needs two environments to count. Returns,
    by response, the components by samples and their loadings by environments.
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
    loadings = vectors[:, :, kept].transpose(0, 2, 1)
    real = values[:, kept] > 1e-9 * np.nansum(cells**2, axis=(1, 2))[:, None] * 1e-6
    known = real[:, :, None] & seen.any(axis=1, keepdims=True)
    return np.where(known, loadings @ left, np.nan), loadings
