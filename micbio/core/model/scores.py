"""The scores of some terms on all responses, and the null model that they are weighed against."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.model.correlation import Correlation, Factors, factors_given
from micbio.core.numeric import Flags, Floats, Ints


class Scores(NamedTuple):
    """For terms of one width. Each array is terms by responses, unless it says otherwise.

    A score is in standard errors, given the response's other loci. It is normal around the effect.
    """

    z: Floats  # and by the term's columns
    cosine: Floats  # of the angle between the term and what the response's other loci leave of it
    linked: Flags  # the response has another locus that is linked to the term
    unique: Floats  # D, and more for a score whose tails are heavier than normal
    apart: Flags  # the pair is no part of the term's locus: it is cis, or cannot be tested
    barred: Flags  # it can have no effect of the locus: it is apart, or rests on one sample
    affinity: Floats  # the pair's prior odds, over the mean of its term's
    variance: Floats  # by term, that of the factors along it
    limits: Floats  # by term, the least and most κ. Scores that are larger still are effects
    beside_hotspot: Flags  # by term. Then only the few recombinants with the hotspot are left of it


class Null(NamedTuple):
    """By term: what the scores say of the noise, if the term has no effect, or no further one."""

    factors: Floats  # their posterior mean, K by the term's columns
    covariance: Floats
    scale: Floats  # κ
    log_density: Floats

    @staticmethod
    def empty(scores: Scores, correlation: Correlation) -> Null:
        (count, _, width), size = scores.z.shape, correlation.strength.size
        factors, covariance = np.empty((count, size, width)), np.empty((count, size, size))
        return Null(factors, covariance, np.ones(count), np.zeros(count))


def null_of(scores: Scores, correlation: Correlation) -> Null:
    null = Null.empty(scores, correlation)
    _fill_null(scores, correlation, null)
    return null


@kernel
def is_unusual(scores: Scores, at: int, correlation: Correlation) -> Flags:
    """The responses whose noise along a term is not as R has it."""
    return scores.apart[at] | (scores.cosine[at] < 1) | (scores.unique[at] != correlation.unique)


@kernel
def condition(
    scores: Scores,
    at: int,
    correlation: Correlation,
    projected: Floats,
    listed: Ints,
    noise: Floats,
    precision: Floats,
) -> tuple[Factors, float, float]:
    """The factors along one term, the weighted sum of squares, and the log determinant.

    `projected` is Λ' inv(D) z. Only `listed` responses may have a `noise` that is not their score,
    or a `precision` that is not 1 / D.
    """
    z, (h, width), rest, volume = scores.z[at], noise.shape, projected.copy(), 0.0
    own, cosine, weight = (
        np.empty((listed.size, width)),
        np.empty(listed.size),
        np.empty(listed.size),
    )
    for place, r in enumerate(listed):
        cosine[place], weight[place] = scores.cosine[at, r], precision[r]
        if not scores.apart[at, r]:
            volume -= math.log(precision[r] * scores.unique[at, r])
        for column in range(width):
            own[place, column], score = noise[r, column], z[r, column] / correlation.unique[r]
            for k in range(len(rest)):
                rest[k, column] -= correlation.loadings[r, k] * score
    factors = factors_given(correlation, rest, listed, own, cosine, weight, scores.variance[at])
    squares = 0.0
    for column in range(width):
        squares -= factors.explained[column]
        for r in range(h):
            squares += precision[r] * noise[r, column] ** 2
    return factors, squares, volume + factors.volume


@kernel
def likeliest_scale(squares: float, count: float, dof: float, limits: Floats) -> float:
    """κ, given the sum of squares of `count` scores."""
    return min(max((dof + squares) / (dof + count), limits[0]), limits[1])


@kernel
def log_density(squares: float, count: float, scale: float, dof: float) -> float:
    """Of `count` scores with this sum of squares, and of their `scale` κ; up to a constant."""
    return -((squares + dof) / scale + (count + dof) * np.log(scale) - dof) / 2


@kernel
def note_factors(factors: Factors, at: int, null: Null) -> None:
    _, size, width = null.factors.shape
    for k in range(size):
        for column in range(width):
            null.factors[at, k, column] = factors.mean[k, column]
        for other in range(size):
            null.covariance[at, k, other] = factors.covariance[k, other]


@kernel
def _fill_null(scores: Scores, correlation: Correlation, null: Null) -> None:
    dof, width = correlation.dof, scores.z.shape[2]
    for at in range(len(scores.z)):
        z, listed = scores.z[at], np.flatnonzero(is_unusual(scores, at, correlation))
        precision, count = ~scores.apart[at] / scores.unique[at], (~scores.apart[at]).sum() * width
        projected = correlation.projection @ z
        factors, squares, volume = condition(
            scores, at, correlation, projected, listed, z, precision
        )
        note_factors(factors, at, null)
        null.scale[at] = scale = likeliest_scale(squares, count, dof, scores.limits[at])
        null.log_density[at] = log_density(squares, count, scale, dof) - width * volume / 2
