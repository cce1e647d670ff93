"""A locus acts along the responses' correlation: on the hidden factors, and so on all they load on.

Yield and its components, or a weight at many ages, behave so. Take the axes on which the factors'
estimates x are independent and standard normal under the null, and let g be each one's information.
An effect makes x ~ N(0, 1 + a), with

    a ∝ g / (1 + g) · g^p,    Σ a = 3 s², as for one effect of the slab's scale s.

This is b ~ N(0, R^(1 + p)), scaled, on the axes that are well estimated, and zero on the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.model.correlation import Correlation
from micbio.core.model.patterns.effects import NEGLIGIBLE, Effects, Evidence
from micbio.core.model.scores import Null, Scores
from micbio.core.numeric import EXACT, Floats


class Axes(NamedTuple):
    """By term."""

    turn: Floats  # from the factors' posterior mean to x
    back: Floats  # from an effect on x to one on the factors
    x: Floats  # axes by the term's columns
    signal: Floats  # a, variants by axes

    def kept(self, weight: Floats) -> Floats:
        """The share of each axis's x that is effect, given the variants' probabilities."""
        weight = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        return np.einsum("tv,tvk->tk", weight, self.signal / (1 + self.signal))


def signals(information: Floats, scales: Floats) -> Floats:
    """a for each scale and power. The last axis of `information` runs over the factors' axes."""
    relative = information / np.maximum(information.max(axis=-1, keepdims=True), EXACT)
    shape = relative[..., None, :] ** np.array(constants.POWERS)[:, None]
    shape *= (information / (1 + information))[..., None, :]
    shape /= np.maximum(shape.sum(axis=-1, keepdims=True), EXACT)
    return np.concatenate([3 * scale**2 * shape for scale in scales], axis=-2)


def axes_of(scores: Scores, null: Null, scales: Floats) -> Axes:
    variance, vectors = np.linalg.eigh(null.covariance)
    prior = scores.variance[:, None]
    information = np.maximum(1 / variance - 1 / prior, EXACT**0.5)
    noise = np.sqrt(null.scale[:, None] / information + prior)
    turn = vectors.transpose(0, 2, 1) / (variance * information * noise)[:, :, None]
    signal = signals(information, scales) / scores.z.shape[2] ** 0.75
    return Axes(turn, vectors * noise[:, None], turn @ null.factors, signal)


def weigh(scores: Scores, axes: Axes, correlation: Correlation, samples: int) -> Evidence:
    squares, width = (axes.x**2).sum(axis=2)[:, None], axes.x.shape[2]
    nats = squares * axes.signal / (1 + axes.signal) - width * np.log1p(axes.signal)

    def effects(weight: Floats) -> Effects:
        likely = np.flatnonzero(weight.sum(axis=1) > NEGLIGIBLE)
        kept, back = axes.kept(weight)[likely], axes.back[likely]
        on_factors = back @ (kept[:, :, None] * axes.x[likely])
        cosine = scores.cosine[likely]
        mean = cosine[:, :, None] * (correlation.loadings @ on_factors)
        variance = np.empty(cosine.shape)
        for one in range(likely.size):
            variance[one] = cosine[one] ** 2 * ((correlation.loadings @ back[one]) ** 2 @ kept[one])
        # The loadings are estimates too.
        variance += np.outer((on_factors**2).sum(axis=(1, 2)), correlation.unique) / samples
        at, response = np.nonzero(~scores.barred[likely])
        return Effects(
            likely[at],
            response,
            weight.sum(axis=1)[likely[at]],
            mean[at, response],
            np.sqrt(variance[at, response] + EXACT),
            np.full(at.size, constants.LEAST_EFFECT),
        )

    return Evidence(nats.sum(axis=2) / 2, effects)
