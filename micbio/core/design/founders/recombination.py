"""Recombination fractions where there is no genetic map."""

from __future__ import annotations

import numpy as np

from micbio.core.design.founders.designs import ERROR_RATE
from micbio.core.numeric import EXACT, Floats

_PSEUDO_SAMPLES = 10


def neighbours(states: Floats) -> tuple[Floats, Floats]:
    """Each marker's correlation with the next, and the number of samples that have both."""
    both = ~np.isnan(states[1:] + states[:-1])
    count = both.sum(axis=1)
    a, b = (np.where(both, side, 0.0) for side in (states[1:], states[:-1]))
    a, b = (side - both * (side.sum(axis=1) / np.maximum(count, 1))[:, None] for side in (a, b))
    spread = np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
    return (a * b).sum(axis=1) / np.maximum(spread, EXACT), count


def estimated(correlation: Floats, count: Floats, position: Floats) -> Floats:
    """(1 - |r|) / 2, pulled towards what the physical distance suggests."""
    gaps, linked = np.abs(np.diff(position)), np.abs(correlation) > 0.3
    decay = -np.log(np.abs(correlation[linked])).sum() / max(gaps[linked].sum(), EXACT)
    usual = 0.5 * -np.expm1(-decay * gaps) if linked.any() else 0.5
    seen = (1 - np.abs(correlation)) / 2
    return np.minimum(
        (count * seen + _PSEUDO_SAMPLES * usual) / (count + _PSEUDO_SAMPLES) + ERROR_RATE, 0.5
    )
