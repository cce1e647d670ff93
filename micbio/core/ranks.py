"""Normal scores, on which no outlier can carry a test."""

from __future__ import annotations

import numpy as np
from scipy import special

from micbio.core.kernels import kernel
from micbio.core.numeric import EXACT, Flags, Floats, Ints, dot


def normal_scores(residuals: Floats, observed: Flags) -> Floats:
    """Each row's ranks as normal quantiles, centred and of unit length; zero where missing."""
    values = np.where(observed, residuals, np.inf)
    counts, size_class = np.unique(observed.sum(axis=1), return_inverse=True)
    quantiles = special.ndtri((np.arange(values.shape[1]) + 0.625) / (counts[:, None] + 0.25))
    return _place_scores(values, np.argsort(values, axis=1), counts, size_class, quantiles)


@kernel
def _place_scores(
    values: Floats, order: Ints, counts: Ints, size_class: Ints, quantiles: Floats
) -> Floats:
    scores = np.zeros_like(values)
    for at in range(values.shape[0]):
        row, ranked, score = values[at], order[at], scores[at]
        count, quantile = counts[size_class[at]], quantiles[size_class[at]]
        tolerance = 1e-9 * (row[ranked[count - 1]] - row[ranked[0]])
        first = 0
        while first < count:
            last, total = first + 1, quantile[first]
            while last < count and row[ranked[last]] - row[ranked[first]] <= tolerance:
                total += quantile[last]
                last += 1
            for tied in range(first, last):
                score[ranked[tied]] = total / (last - first)
            first = last
        factor = 1 / np.sqrt(max(dot(score, score), EXACT))
        for i in range(score.size):
            score[i] *= factor
    return scores
