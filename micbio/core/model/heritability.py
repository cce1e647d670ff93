"""Each response's heritability by restricted maximum likelihood (REML).

With V = I + gK, fixed effects Z of rank q, and P = inv(V) - inv(V) Z inv(Z' inv(V) Z) Z' inv(V),

    -2 log L(g) = log|V| + log|Z' inv(V) Z| + (n - q) log(y' P y) + a constant,

and the heritability is g / (1 + g). In K's eigenbasis V is diagonal. The likelihood is smooth in
log g, so a few exact values and a spline give all of it.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel, kernel_like
from micbio.core.model.kinship import Kinship
from micbio.core.model.responses import Responses
from micbio.core.numeric import COLLINEAR, EXACT, Floats, Ints, add_multiple, dot, ranges, slices
from micbio.core.threads import side_by_side

KNOTS = np.linspace(-7.0, 5.0, 11)
_FINE = np.linspace(-7.0, 4.6, 233)
_GRID = np.append(0.0, 1 / (1 + np.exp(-_FINE)))
_COARSE = np.searchsorted(_GRID, [0, 0.02, 0.05, *np.arange(0.1, 0.96, 0.05)])
_CHUNK_VALUES = 2**17


class Likelihood(NamedTuple):
    """Log-likelihoods over that of no heritability, responses by knots."""

    at_knots: Floats

    def on_grid(self, points: Ints | slice = slice(None)) -> Floats:
        return self.at_knots @ spline()[:, points]

    def estimate(self) -> tuple[Floats, Floats]:
        """The most likely heritabilities, and their standard errors."""
        values = self.on_grid()
        best = values.argmax(axis=1)
        centre = np.clip(_GRID[best], 0.04, 0.94)
        points = np.searchsorted(_GRID, centre[:, None] + [-0.04, 0.0, 0.04])
        slopes = np.diff(np.take_along_axis(values, points, 1)) / np.diff(_GRID[points])
        information = -2 * np.diff(slopes)[:, 0] / np.ptp(_GRID[points], axis=1)
        # Where the likelihood is flat or convex, as it can be at 0 and 1, its spread stands in.
        weight = np.exp(values - values.max(axis=1, keepdims=True)) * np.gradient(_GRID)
        spread = np.sqrt((weight * (_GRID - _GRID[best, None]) ** 2).sum(1) / weight.sum(1))
        curved = information * spread**2 > 0.1
        # The top of the parabola through the best point and its neighbours, on the log scale.
        inner = best.clip(2, _FINE.size - 1)
        low, top, high = np.take_along_axis(values, inner[:, None] + [-1, 0, 1], 1).T
        shift = (high - low) / np.maximum(2 * (2 * top - low - high), EXACT)
        peak = 1 / (1 + np.exp(-_FINE[inner - 1] - shift.clip(-1, 1) * (_FINE[1] - _FINE[0])))
        return np.where(best == inner, peak, _GRID[best]), np.where(
            curved, np.maximum(information, EXACT) ** -0.5, spread
        )

    def pooled(self) -> tuple[Floats, float]:
        """Posterior means under a prior learned from all responses, and the evidence in nats."""
        posterior, evidence = pooled_posterior(self.on_grid(_COARSE))
        return np.round(posterior @ _GRID[_COARSE] * 50) / 50, evidence


def on_axes(values: Floats, squares: Floats, dimensions: int, ratio: Floats | float) -> Floats:
    """The log likelihood of V = I + gK over that of g = 0, for y of unit length.

    `squares` holds y's squared scores on the axes that have K's eigenvalues `values`.
    """
    variance = ratio * values
    left = np.maximum(1 - (squares * variance / (1 + variance)).sum(axis=-1), EXACT)
    return np.asarray(-0.5 * (np.log1p(variance).sum(axis=-1) + dimensions * np.log(left)))


def pooled_posterior(log_likelihood: Floats) -> tuple[Floats, float]:
    """Posteriors over a grid for each response, with the prior estimated from all by EM.

    Also returns the log marginal likelihood.
    """
    best = log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(log_likelihood - best)
    prior = np.ones(likelihood.shape[1])
    for _ in range(15):
        prior = prior * ((1 / (likelihood @ prior)) @ likelihood) + 2 / prior.size
    marginal = likelihood @ prior
    evidence = float(np.log(marginal / prior.sum()).sum() + best.sum())
    return likelihood * prior / marginal[:, None], evidence


@cache
def spline() -> Floats:
    """The cubic spline from the knots to the grid, with no break at the second and last but one."""

    def basis(points: Floats) -> Floats:
        powers = points[:, None] ** np.arange(4)
        return np.hstack([powers, np.maximum(points[:, None] - KNOTS[2:-2], 0) ** 3])

    weights = np.linalg.solve(basis(KNOTS).T, basis(_FINE).T)
    return np.hstack([np.zeros((KNOTS.size, 1)), weights])


def likelihoods(
    kinship: Kinship, responses: Responses, features: Floats, row: Ints, response: Ints
) -> tuple[Likelihood, Likelihood]:
    """Without, and with, the pairs of `features[row]` and `response` as fixed effects."""
    h, patterns = responses.h, responses.patterns
    vectors = kinship.rotate(np.vstack([responses.rows, features]))
    basis = kinship.rotate(patterns.basis)
    # Each response's features and then itself, as rows of `vectors`.
    owner = np.append(response, np.arange(h))
    order = np.argsort(owner, kind="stable")
    members, counts = np.append(h + row, np.arange(h))[order], np.bincount(owner)
    starts = np.cumsum(counts) - counts
    root = (1 + np.append(0.0, np.exp(KNOTS))[:, None] * kinship.values) ** -0.5
    deviance = np.empty((2, h, len(root)))

    def fill(pattern: int) -> None:
        mine = np.flatnonzero(responses.pattern == pattern)
        fixed = kinship.fixed_effects(patterns, pattern, basis)
        used, index = np.unique(members[ranges(starts[mine], counts[mine])], return_inverse=True)
        own, dof = vectors[used], root.shape[1] - len(fixed)
        step = max(_CHUNK_VALUES // (root.shape[1] * (len(fixed) + used.size)), 1)
        for levels in slices(len(root), step):
            left, volume = _freed(own * root[levels, None], fixed * root[levels, None])
            volume -= 2 * np.log(root[levels]).sum(axis=1)
            deviance[:, mine, levels] = _deviances(left, index, counts[mine], dof) + volume

    distinct = np.unique(responses.pattern)
    most_gaps_first = distinct[np.argsort(-np.diff(patterns.starts)[distinct])]
    side_by_side(fill, most_gaps_first.tolist(), len(root) * vectors.size)
    without, given = -0.5 * (deviance[:, :, 1:] - deviance[:, :, :1])
    return Likelihood(without), Likelihood(given)


def _freed(vectors: Floats, fixed: Floats) -> tuple[Floats, Floats]:
    """For each level, what the fixed effects leave of the vectors, and their log determinant."""
    factor = np.linalg.cholesky(np.stack([one @ one.T for one in fixed]))
    coefficients = vectors @ fixed.transpose(0, 2, 1)
    _solve(factor, coefficients)
    vectors -= coefficients @ fixed
    return vectors, 2 * np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


def _solve_at_once(factor: Floats, rows: Floats) -> None:
    gram = factor @ factor.transpose(0, 2, 1)
    rows[:] = np.linalg.solve(gram, rows.transpose(0, 2, 1)).transpose(0, 2, 1)


@kernel_like(_solve_at_once)
def _solve(factor: Floats, rows: Floats) -> None:
    """Each row times the inverse of L L'. NumPy cannot use a factor that it has."""
    for level in range(len(rows)):
        lower = factor[level]
        for row in rows[level]:
            for a in range(row.size):
                row[a] = (row[a] - dot(lower[a, :a], row[:a])) / lower[a, a]
            for a in range(row.size - 1, -1, -1):
                row[a] /= lower[a, a]
                add_multiple(row[:a], -row[a], lower[a, :a])


@kernel
def _deviances(vectors: Floats, index: Ints, counts: Ints, dof: int) -> Floats:
    """By Gram-Schmidt: the features' squared lengths multiply to their Gram determinant."""
    levels, _, n = vectors.shape
    out, work = np.empty((2, counts.size, levels)), np.empty((counts.max(), n))
    squares = np.empty(len(work))
    for level in range(levels):
        at = 0
        for r in range(counts.size):
            volume, used = 0.0, 0
            for member in range(counts[r]):
                vector, source = work[used], vectors[level, index[at + member]]
                for i in range(n):
                    vector[i] = source[i]
                before = dot(vector, vector)
                for other in range(used):
                    add_multiple(vector, -dot(work[other], vector) / squares[other], work[other])
                squares[used] = dot(vector, vector)
                if member == counts[r] - 1:
                    out[0, r, level] = dof * np.log(max(before, EXACT**2))
                    left = max(squares[used], EXACT * before, EXACT**2)
                    out[1, r, level] = (dof - used) * np.log(left) + volume
                elif squares[used] > COLLINEAR * before:
                    volume += np.log(squares[used])
                    used += 1
            at += counts[r]
    return out
