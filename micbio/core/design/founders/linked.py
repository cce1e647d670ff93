"""Expected genotypes where there is no cross to model: each gap is read off the linked markers.

Every linked marker that the sample has predicts the call by a regression on the samples that have
both. The predictions are averaged, with weights that fall steeply with 1 - r².
"""

from __future__ import annotations

import numpy as np

from micbio.core import constants
from micbio.core.numeric import EXACT, Floats

_PSEUDO_SAMPLES = 2
_BLOCK, _LEAST_REACH = 128, 64
_PAIRS, _PRODUCTS = 2**22, 2**31
"""As long as the work stays within these, markers further along are consulted too."""


def reach_for(width: int, n: int) -> int:
    return max(min(_PAIRS, _PRODUCTS // n) // width, _LEAST_REACH)


def fill(values: Floats, reach: int) -> Floats:
    """`values` is markers by samples, in map order. A gap with no linked call stays NaN."""
    seen = ~np.isnan(values)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    mean = np.where(seen, values, 0.0).sum(axis=1, keepdims=True) / count
    centred, out = np.where(seen, values - mean, 0.0), values.copy()
    for first in range(0, len(values), _BLOCK):
        mine = slice(first, first + _BLOCK)
        near = slice(max(mine.start - reach, 0), mine.stop + reach)
        if not seen[mine].all():
            has, theirs = seen[mine].astype(float), seen[near].astype(float)
            guess = mean[mine] + _predicted(centred[mine], has, centred[near], theirs)
            low, high = (end.reduce(values[mine], axis=1)[:, None] for end in (np.fmin, np.fmax))
            out[mine] = np.where(seen[mine], values[mine], np.clip(guess, low, high))
    return out


def _predicted(y: Floats, has_y: Floats, x: Floats, has_x: Floats) -> Floats:
    """Each row of y from the rows of x. Both are zero where they have no call."""
    count = np.maximum(has_y @ has_x.T, 1)
    mean_y, mean_x = y @ has_x.T / count, has_y @ x.T / count
    covariance = y @ x.T / count - mean_y * mean_x
    slope = covariance / np.maximum(has_y @ (x * x).T / count - mean_x**2, EXACT)
    r2 = slope * covariance / np.maximum(y * y @ has_x.T / count - mean_y**2, EXACT)
    linked = (r2 >= constants.LINKED**2) & (count * r2 >= constants.LINKAGE_CHI_SQUARE)
    # Markers that agree in every sample so far may yet differ in the next.
    trust = count / (count + _PSEUDO_SAMPLES)
    slope *= trust
    weight = linked / (1 - np.minimum(r2, 1) * trust) ** constants.LINKAGE_STEEPNESS
    total = (weight * slope) @ x + (weight * (mean_y - slope * mean_x)) @ has_x
    weights = weight @ has_x
    return np.divide(total, weights, out=np.full(y.shape, np.nan), where=weights > 0)
