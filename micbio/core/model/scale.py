"""The scale on which a response is searched: normal scores, and an even variance."""

from __future__ import annotations

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block
from micbio.core.design.stream import Features
from micbio.core.model.kinship import Kinship
from micbio.core.model.responses import Responses
from micbio.core.numeric import EXACT, Flags, Floats, Ints
from micbio.core.ranks import normal_scores

_RATIOS = np.exp(np.arange(-5.0, 2.5, 0.5))


def misfit(residuals: Floats, observed: Flags) -> Floats:
    """1 - r² between each row and its normal scores: Shapiro and Francia's (1972) statistic."""
    squares = np.maximum(np.einsum("rn,rn->r", residuals, residuals), 1e-300)
    return 1 - np.einsum("rn,rn->r", residuals, normal_scores(residuals, observed)) ** 2 / squares


def is_long_tailed(residuals: Floats, observed: Flags) -> Flags:
    """Not normal, beyond chance and by enough to matter; and skewed or peaked, not flat."""
    n = observed.sum(axis=1)
    squares = residuals**2 / np.maximum((residuals**2).sum(axis=1, keepdims=True), 1e-300)
    kurtosis = n * (squares**2).sum(axis=1)
    skew_squared = n * (squares**1.5 * np.sign(residuals)).sum(axis=1) ** 2
    least = np.maximum(constants.LEAST_MISFIT, constants.CHANCE_MISFIT / n)
    return (misfit(residuals, observed) > least) & (kurtosis + skew_squared > 3)


def better_as_scores(given: Responses, scores: Responses, features: Features) -> Flags:
    """Judged beside each response's strongest feature, which may be what splits it in two."""
    best = list(features.map(_strongest, scores.rows.astype(np.float32)))
    feature, r2 = (np.array(field) for field in zip(*best, strict=True))
    feature = feature[r2.argmax(axis=0), np.arange(given.h)]
    block = features.load(np.unique(feature[feature >= 0]))
    left = np.stack([given.rows, scores.rows])
    for r in np.flatnonzero(feature >= 0).tolist():
        x, seen = block.rows[block.rows_of(block.term_of(feature[r : r + 1]))], given.observed[r]
        design = np.vstack([features.basis, x, x[:1] ** 2]).T[seen]  # the square is dominance
        y = left[:, r, seen].T
        left[:, r, seen] = (y - design @ np.linalg.lstsq(design, y)[0]).T
    before, after = (misfit(one, given.observed) for one in left)
    return is_long_tailed(left[0], given.observed) & (after < before)


def _strongest(block: Block, rows: Floats) -> tuple[Ints, Floats]:
    if not block.size:
        return np.full(len(rows), -1), np.full(len(rows), -1.0)
    r2 = np.add.reduceat((rows @ block.rows.T.astype(np.float32)) ** 2, block.bounds[:-1], axis=1)
    return block.feature[r2.argmax(axis=1)], r2.max(axis=1)


def with_even_variance(responses: Responses, kinship: Kinship) -> tuple[Floats, Flags]:
    """The rows, with the noise of each sample divided by the spread that its relatives show.

    Otherwise an allele of a noisier subpopulation would seem to act. Also says which rows changed.
    """
    observed = responses.observed
    mean = _from_relatives(responses.rows, kinship)[0] * observed
    noise = responses.rows - mean
    squares = noise**2 * (responses.n / np.maximum((noise**2).sum(axis=1), EXACT))[:, None]
    squares = np.minimum(squares, constants.MOST_SQUARE)
    usual = squares.sum(axis=1, keepdims=True) / observed.sum(axis=1, keepdims=True)
    excess, nats = _from_relatives((squares / np.maximum(usual, EXACT) - 1) * observed, kinship)
    spread = np.sqrt(np.maximum(1 + excess, constants.LEAST_VARIANCE))
    return mean + noise / spread, nats > constants.UNEVEN_NATS


def _from_relatives(rows: Floats, kinship: Kinship) -> tuple[Floats, Floats]:
    """Each value's BLUP from the other samples, and the log likelihood ratio of that model."""
    rotated, variance = kinship.rotate(rows), 1 + _RATIOS[:, None] * kinship.values
    left = rotated**2 @ (1 / variance).T / np.maximum((rows**2).sum(axis=1, keepdims=True), EXACT)
    nats = -(np.log(variance).sum(axis=1) + rows.shape[1] * np.log(np.maximum(left, EXACT))) / 2
    best = nats.argmax(axis=1)
    diagonal = (1 / variance) @ kinship.axes**2
    return rows - (rotated / variance[best]) @ kinship.axes / diagonal[best], nats.max(axis=1)
