"""Hidden factors: the noise that responses share, and each response with it taken out.

The residuals E (responses by samples, each scaled by its own noise) get a probabilistic PCA. Its
precision is W = I - V diag(a) V', where a = 1 - bulk / eigenvalue. A response's noise given the
*other* responses' is then (W E)[r] / W[r, r], so its own effects never explain themselves away.

Factors come from residuals, not from the responses, so that they do not absorb a hotspot. Along a
chosen feature the residuals of its responses are explained, and the factors F are read off the
rest:

    F = diag(a) V'(E + P(V F)),    with P the projection on each response's chosen features.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.numeric import EXACT, Floats, Ints


class Factors(NamedTuple):
    weight: Floats  # of each response
    loadings: Floats  # V: orthonormal columns, responses by factors
    shrinkage: Floats  # a
    bulk: float  # the variance of one value of the weighted, unshared noise

    @property
    def size(self) -> int:
        return self.shrinkage.size

    @property
    def leverage(self) -> Floats:
        return self.loadings**2 @ self.shrinkage

    def kept(self, dimensions: int) -> Floats:
        """How much of a response's own effect survives in W E; the rest is given back."""
        return np.maximum((1 - self.leverage) * (1 - self.shrinkage.sum() / dimensions), EXACT)

    def inflation(self, explained: Ints, responses: Ints) -> Floats:
        """How much noisier some responses are along a term than their residuals show.

        There the factors can be read only off the responses that the term has not `explained`.
        """
        scaled = self.loadings * np.sqrt(self.shrinkage / (1 - self.shrinkage))
        precision = np.diag(1 / (1 - self.shrinkage)) - scaled[explained].T @ scaled[explained]
        own = np.einsum(
            "rk,kr->r", scaled[responses], np.linalg.solve(precision, scaled[responses].T)
        )
        # The variance of a response given the rest, over that of its unshared noise.
        variance = np.where(np.isin(responses, explained), 1 + own, 1 / np.maximum(1 - own, EXACT))
        return np.maximum(variance * (1 - self.leverage[responses]), 1.0)


def learn(residuals: Floats, dimensions: int, count: int | None) -> Factors:
    """`count` factors, or with None as many as stand out from independent noise."""
    length = np.linalg.norm(residuals, axis=1)
    alive = length > EXACT**0.5
    weight = start = np.where(alive, 1 / np.maximum(length, EXACT), 0.0)
    for turn in range(constants.REWEIGHTINGS + 1):
        weighted = residuals * weight[:, None]
        factors = _principal(weighted, weight, dimensions, count)
        if not factors.size or turn == constants.REWEIGHTINGS:
            break
        scores = factors.shrinkage[:, None] * (factors.loadings.T @ weighted)
        own = np.linalg.norm(weighted - factors.loadings @ scores, axis=1) ** 2
        own /= factors.kept(dimensions) * np.maximum((weight * length) ** 2, EXACT)
        weight = start / np.sqrt(np.clip(own, constants.LEAST_UNIQUE, 1.0))
    return factors


def _principal(weighted: Floats, weight: Floats, dimensions: int, count: int | None) -> Factors:
    h, n = weighted.shape
    live = int(np.count_nonzero(weight))
    rank, long = min(live, dimensions), max(live, dimensions)
    supported = min(constants.MAX_FACTORS, dimensions // constants.SAMPLES_PER_FACTOR)
    supported = min(supported, max(live // constants.RESPONSES_PER_FACTOR, 1))
    most = max(min(rank - 1, dimensions // 2, supported if count is None else count), 0)
    if not most:
        return Factors(weight, np.zeros((h, 0)), np.zeros(0), 1.0)
    gram = weighted @ weighted.T if h <= n else weighted.T @ weighted
    total = np.trace(gram)
    values, vectors = np.linalg.eigh(gram)
    values, vectors = values[::-1][:most], vectors[:, ::-1]
    taken = np.arange(most + 1)
    rest = np.maximum(total - np.append(0.0, np.cumsum(values)), 0.0)
    bulk = np.maximum(
        rest / ((rank - taken) * (long - taken)), 0.5 * constants.LEAST_UNIQUE / dimensions
    )
    if count is None:
        a, b = np.sqrt(rank - taken[:-1]), np.sqrt(long - taken[:-1])
        edge = (a + b) ** 2 + constants.EDGE_MARGIN * (a + b) * (1 / a + 1 / b) ** (1 / 3)
        count = int(np.argmin(np.append(values > edge * bulk[:-1], False)))
    count = int(np.count_nonzero(values[: min(count, most)] > long * bulk[min(count, most)]))
    values, vectors = values[:count], vectors[:, :count]
    loadings = vectors if h <= n else weighted @ vectors / np.sqrt(values)
    return Factors(weight, loadings, 1 - long * bulk[count] / values, float(bulk[count]))


def scores_of(factors: Factors, weighted: Floats, project: Callable[[Floats], Floats]) -> Floats:
    """F, by conjugate gradients on (inv(diag(a)) - V'PV) F = V'E. `project` gives V'P(V F)."""
    shrinkage, wanted = factors.shrinkage[:, None], factors.loadings.T @ weighted
    scores = shrinkage * wanted
    error = project(scores)
    direction = shrinkage * error
    size = np.vdot(error, direction)
    for _ in range(30):
        if size < 1e-6 * factors.bulk:
            break
        image = direction / shrinkage - project(direction)
        step = size / np.vdot(direction, image)
        scores += step * direction
        error -= step * image
        size, before = np.vdot(error, shrinkage * error), size
        direction = shrinkage * error + size / before * direction
    return scores
