"""The correlation of the responses' noise: R = ΛΛ' + D, with K hidden factors.

A term's scores are products of the residuals with one vector. So wherever the term has no effect,
their correlation is that of the residuals, with zero in each gap. That scales the entry for two
responses by n_ab / sqrt(n_a n_b), as it should be.

K may be as large as h - 1, so that a few responses get any correlation that their data show.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import EXACT, LN2, Flags, Floats, Ints

_MOST_ITERATIONS, _TOLERANCE = 8, 0.1
_NORMAL_DOF, _COPY = 1e6, 0.9999


class Correlation(NamedTuple):
    """Without factors, Λ is one column of zeros.

    The correlation that the factors leave makes all the scores of one term large or small together.
    So a term's noise is κR, where 1/κ is chi-square on `dof` degrees of freedom, over `dof`.
    """

    loadings: Floats  # Λ, responses by factors
    unique: Floats  # D
    projection: Floats  # Λ' inv(D)
    strength: Floats  # Λ' inv(D) Λ is diagonal, and this is its diagonal
    dof: float

    @staticmethod
    def of(loadings: Floats, unique: Floats, dof: float = _NORMAL_DOF) -> Correlation:
        if not loadings.size:
            loadings = np.zeros((unique.size, 1))
        strength, axes = np.linalg.eigh((loadings.T / unique) @ loadings)
        loadings = loadings @ axes
        projection = np.ascontiguousarray(loadings.T / unique)
        return Correlation(loadings, unique, projection, np.maximum(strength, 0.0), dof)

    @property
    def n_factors(self) -> int:
        return int(np.count_nonzero(self.strength))

    @property
    def n_parameters(self) -> int:
        return self.n_factors * self.unique.size - math.comb(self.n_factors, 2)

    @property
    def axes(self) -> Floats:
        """Takes scores to the factors' estimates, scaled to be standard normal under the null."""
        return self.projection / np.sqrt(self.strength * (1 + self.strength) + EXACT)[:, None]

    @property
    def leverage(self) -> Floats:
        """The share of each response's own noise that the factors' estimate takes for shared."""
        return self.loadings**2 @ (1 / (1 + self.strength)) / self.unique

    def scale_limits(self, unseen: Floats, dimensions: float) -> Floats:
        """Of κ, along terms that this share of the residuals had been freed of.

        The loadings were fitted on the residuals, and do worse along what those did not show.
        """
        worse = 2 * self.n_factors / max(dimensions - self.n_factors, 1)
        errors = np.interp(unseen, [0, 1], constants.MOST_SCALE_ERRORS)
        least = 1 + unseen * worse
        return np.column_stack([least, least * (1 + errors * math.sqrt(2 / self.dof))])

    def squares(self, z: Floats) -> Floats:
        """z' inv(R) z, for each column of z."""
        return (1 / self.unique) @ z**2 - (1 / (1 + self.strength)) @ (self.projection @ z) ** 2

    def given_others(self, z: Floats) -> Floats:
        """Each row of z, less what the other rows predict of it."""
        factors = self.projection @ z / (1 + self.strength[:, None])
        return (z - self.loadings @ factors) / (1 - self.leverage[:, None])

    def with_factors(self, z: Floats, samples: int) -> Floats:
        """From some terms' scores, their columns' correlations with the factors' estimates."""
        square = np.maximum((z * z).sum(axis=-1, keepdims=True), EXACT)
        return self.axes @ (z * np.sqrt(-np.expm1(-square / samples) / square))

    def without(self, follows: Floats) -> Correlation:
        """As if a term with these correlations had been taken out of all responses."""
        axes, r, _ = np.linalg.svd(follows, full_matrices=False)
        taken = 1 - np.sqrt(np.maximum(1 - r**2, 0.0))
        loadings = self.loadings - (self.loadings @ axes * taken) @ axes.T
        variance = self.unique + (loadings**2).sum(axis=1)
        return Correlation.of(
            loadings / np.sqrt(variance)[:, None], self.unique / variance, self.dof
        )

    def bits(self, residuals: Floats, dimensions: int) -> float:
        """What residuals cost under R, less what they would cost as independent."""
        rows = _unit(residuals)
        volume = np.log(self.unique).sum() + np.log1p(self.strength).sum()
        misfit = self.squares(rows).sum() - np.count_nonzero(rows.any(axis=1))
        return float(dimensions * (volume + misfit) / (2 * LN2))


def copies_among(rows: Floats) -> Flags:
    """The unit rows that repeat an earlier one, as a trait in other units does."""
    order = np.argsort(np.abs(rows @ np.cos(np.arange(rows.shape[1]) ** 2)), kind="stable")
    alike = np.abs(np.einsum("rn,rn->r", rows[order[1:]], rows[order[:-1]])) > _COPY
    copy = np.ones(len(rows), bool)
    copy[np.minimum.reduceat(order, np.flatnonzero(np.append(True, ~alike)))] = False
    return copy


def without_shared_noise(rows: Floats, correlation: Correlation, clean: Flags) -> Floats:
    """Each unit row less what the `clean` others predict of it: those with no effect to lend."""
    loadings = correlation.loadings
    projection = loadings.T * (clean / correlation.unique)
    weights = np.linalg.solve(np.eye(len(projection)) + projection @ loadings, projection)
    leverage = np.einsum("rk,kr->r", loadings, weights)
    return (rows - loadings @ (weights @ rows)) / (1 - leverage[:, None])


def learn_correlation(residuals: Floats, dimensions: int, count: int | None) -> Correlation:
    """Factor analysis with `count` factors; or, with None, as many as stand out from chance.

    Each step divides the responses by the root of D, takes a probabilistic PCA (Tipping and Bishop
    1999), and lets D be what that leaves.
    """
    rows = _unit(residuals)
    (h, n), alive = rows.shape, int(rows.any(axis=1).sum())
    rank, unique = min(alive, dimensions), np.ones(h)
    if rank < 2:
        return Correlation.of(np.empty((h, 0)), unique)
    supported = min(constants.MAX_FACTORS, dimensions // constants.SAMPLES_PER_FACTOR)
    most = min(rank - 1, dimensions // 2, supported if count is None else count)
    products = rows @ rows.T if h <= n else None
    for _ in range(_MOST_ITERATIONS):
        root = np.sqrt(unique)
        if products is None:
            weighted = rows / root[:, None]
            values, vectors = np.linalg.eigh(weighted.T @ weighted)
        else:
            values, vectors = np.linalg.eigh(products / np.outer(root, root))
        values = np.maximum(values[::-1][:rank], EXACT)
        size = most if count is not None else _beyond_chance(values, max(alive, dimensions), most)
        axes = vectors[:, ::-1][:, :size]
        if products is None:
            axes = weighted @ axes / np.sqrt(values[:size])
        rest = values[size:]
        excess = values[:size] - rest.sum() / (alive - size)
        loadings = root[:, None] * axes * np.sqrt(np.maximum(excess, 0.0))
        shared = (loadings**2).sum(axis=1)
        before, unique = unique, np.maximum(1 - shared, constants.LEAST_UNIQUE)
        if np.abs(np.log(unique / before)).max() < _TOLERANCE:
            break
    loadings *= np.sqrt((1 - unique) / np.maximum(shared, EXACT))[:, None]
    # How much more a term's sum of squares varies than that of independent scores would.
    spread = rest @ rest / rest.sum() ** 2 - 1 / dimensions - 1 / (alive - size)
    return Correlation.of(loadings[:, excess > EXACT], unique, 1 / max(spread, 1 / _NORMAL_DOF))


def _beyond_chance(values: Floats, longer: int, most: int) -> int:
    """How many eigenvalues pass, in turn, the largest that noise like the remaining ones gives."""
    for size in range(most):
        a, b = math.sqrt(values.size - size), math.sqrt(longer - size)
        edge = (a + b) ** 2 + constants.EDGE_MARGIN * (a + b) * (1 / a + 1 / b) ** (1 / 3)
        remaining = max(values[size:].mean(), constants.LEAST_UNIQUE)
        if values[size] <= edge * remaining / (longer - size):
            return size
    return most


def _unit(residuals: Floats) -> Floats:
    length = np.linalg.norm(residuals, axis=1, keepdims=True)
    return residuals * np.where(length > EXACT**0.5, 1 / np.maximum(length, EXACT), 0.0)


class Factors(NamedTuple):
    """The factors' posterior along one term. It has K or 2K entries: see `factors_given`."""

    mean: Floats  # by the columns of the scores
    covariance: Floats
    explained: Floats  # for each column, what they take of the weighted sum of squares
    loadings: Floats  # of the listed responses
    volume: float  # the log determinant of their prior covariance over this one


@kernel
def factors_given(
    correlation: Correlation,
    projected: Floats,
    listed: Ints,
    z: Floats,
    cosine: Floats,
    precision: Floats,
    variance: float,
) -> Factors:
    """The factors f, of prior `variance`, given that each response's score is λ·f + its own noise.

    The `listed` responses have the scores `z`, and their own noise has this `precision`. The others
    have D, and come as `projected`, their part of Λ' inv(D) z.

    A response that has a locus linked to the term sees only the term's remainder, at an angle θ to
    the term itself. The scores of two responses then have correlation R_ab cos(θ_a - θ_b). That is
    a model of twice the factors, with loadings (λ cos θ, λ sin θ).
    """
    size, angled = correlation.strength.size, bool((cosine < 1).any())
    loadings = np.zeros((listed.size, size * (1 + angled)))
    weighted, plain = np.zeros(loadings.shape), np.empty((listed.size, size))
    for at, r in enumerate(listed):
        sine, root = math.sqrt(1 - cosine[at] ** 2), math.sqrt(correlation.unique[r])
        for k in range(size):
            plain[at, k] = correlation.loadings[r, k] / root
            loadings[at, k] = correlation.loadings[r, k] * cosine[at]
            if angled:
                loadings[at, size + k] = correlation.loadings[r, k] * sine
        for k in range(loadings.shape[1]):
            weighted[at, k] = loadings[at, k] * precision[at]
    information, counted, total = weighted.T @ loadings, plain.T @ plain, weighted.T @ z
    for k in range(len(information)):
        information[k, k] += 1 / variance
    for k in range(size):
        information[k, k] += correlation.strength[k]
        for other in range(size):
            information[k, other] -= counted[k, other]
        for column in range(z.shape[1]):
            total[k, column] += projected[k, column]
    covariance, volume = _inverse(information)
    mean = covariance @ total
    explained = np.ones(len(mean)) @ (mean * total)
    return Factors(mean, covariance, explained, loadings, volume + len(mean) * math.log(variance))


def _inverse_at_once(matrix: Floats) -> tuple[Floats, float]:
    return np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]


@kernel_like(_inverse_at_once)
def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """And the log determinant, of a positive definite matrix. LAPACK is slow on such small ones."""
    swept, volume, pivot_row = matrix.copy(), 0.0, np.empty(len(matrix))
    for k in range(len(swept)):
        pivot = swept[k, k]
        volume += math.log(pivot)
        swept[k, k] = 1.0
        for column in range(len(swept)):
            pivot_row[column] = swept[k, column] = swept[k, column] / pivot
        for row in range(len(swept)):
            if row != k:
                share, swept[row, k] = swept[row, k], 0.0
                for column in range(len(swept)):
                    swept[row, column] -= share * pivot_row[column]
    return swept, volume
