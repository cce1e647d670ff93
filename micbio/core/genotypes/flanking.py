"""Expected genotypes in a cross, given each sample's other calls on the chromosome.

One meiosis is a Markov chain on the two parents, which switches between neighbours with the
recombination fraction r. An intercross is the sum of two. Forward and backward passes give each
state's probability, as R/qtl's `calc.genoprob` does.
"""

from __future__ import annotations

import numpy as np

from micbio.core.numeric import EXACT, Floats

ERROR_RATE = 1e-4
_PSEUDO_SAMPLES = 10


def haldane(centimorgans: Floats) -> Floats:
    return 0.5 * -np.expm1(-np.abs(np.diff(centimorgans)) / 50)


def expected_states(states: Floats, recombination: Floats, n_states: int) -> Floats:
    """`states` is markers by samples, in map order, from 0 and with NaN for no call."""
    r = np.clip(recombination, EXACT, 0.5)
    s, levels = 1 - r, np.arange(n_states)
    if n_states == 2:
        start, steps = np.full(2, 0.5), np.array([[s, r], [r, s]])
    else:
        start = np.array([0.25, 0.5, 0.25])
        steps = np.array(
            [[s * s, 2 * r * s, r * r], [r * s, s * s + r * r, r * s], [r * r, 2 * r * s, s * s]]
        )
    steps = np.ascontiguousarray(steps.transpose(2, 0, 1))
    chances = np.where(np.eye(n_states + 1, n_states), 1 - ERROR_RATE, ERROR_RATE / (n_states - 1))
    chances[n_states] = 1.0
    calls = np.nan_to_num(states, nan=n_states).astype(np.int8)
    forward, prior = np.empty((*states.shape, n_states)), start
    for j, call in enumerate(calls):
        forward[j] = prior * chances[call]
        forward[j] /= forward[j].sum(axis=1, keepdims=True)
        prior = forward[j] @ steps[j] if j < len(steps) else prior
    expected, behind = np.empty(states.shape), np.ones(forward.shape[1:])
    for j in range(len(calls) - 1, -1, -1):
        both = forward[j] * behind
        expected[j] = both @ levels / both.sum(axis=1)
        if j:
            behind = (behind * chances[calls[j]]) @ steps[j - 1].T
            behind /= behind.sum(axis=1, keepdims=True)
    return expected


def neighbours(states: Floats) -> tuple[Floats, Floats]:
    """Each marker's correlation with the next, and the number of samples that have both."""
    both = ~np.isnan(states[1:] + states[:-1])
    count = both.sum(axis=1)
    a, b = (np.where(both, side, 0.0) for side in (states[1:], states[:-1]))
    a, b = (side - both * (side.sum(axis=1) / np.maximum(count, 1))[:, None] for side in (a, b))
    spread = np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
    return (a * b).sum(axis=1) / np.maximum(spread, EXACT), count


def estimated_recombination(correlation: Floats, count: Floats, position: Floats) -> Floats:
    """Without a genetic map: (1 - |r|) / 2, pulled towards what the physical distance suggests."""
    gaps, linked = np.abs(np.diff(position)), np.abs(correlation) > 0.3
    decay = -np.log(np.abs(correlation[linked])).sum() / max(gaps[linked].sum(), EXACT)
    usual = 0.5 * -np.expm1(-decay * gaps) if linked.any() else 0.5
    seen = (1 - np.abs(correlation)) / 2
    return (count * seen + _PSEUDO_SAMPLES * usual) / (count + _PSEUDO_SAMPLES) + ERROR_RATE
