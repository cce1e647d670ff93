"""A locus acts through one response, and on the others as far as they follow that one.

The effects are β times that response's column of R. Then only its own score bears on β, and the
Bayes factor is the one that it would have alone. So whatever a response shows by itself is still
there beside its copies, its parts and its sums.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.model.correlation import Correlation
from micbio.core.model.patterns.effects import NEGLIGIBLE, Effects, Evidence
from micbio.core.model.scores import Null, Scores
from micbio.core.model.slab import Slab, size_given
from micbio.core.numeric import EXACT, Floats

_LEADERS = 12
"""The sum over the responses is taken over those with the largest scores."""


def weigh(scores: Scores, null: Null, correlation: Correlation, slab: Slab) -> Evidence:
    count, h, width = scores.z.shape
    square = np.einsum("trw,trw->tr", scores.z, scores.z) * ~scores.barred
    shared = 1 - correlation.unique
    variance = scores.unique * null.scale[:, None] + shared * scores.variance[:, None]
    leaders = np.argpartition(-square / variance, min(_LEADERS, h) - 1, axis=1)[:, :_LEADERS]
    each = np.arange(count)[:, None], leaders
    size = size_given(slab, square[each].ravel(), variance[each].ravel(), width)
    by_leader, shrinkage, second_moment = (one.reshape(leaders.shape) for one in size[:3])
    by_leader += np.log(scores.affinity[each])
    total = special.logsumexp(by_leader, axis=1, keepdims=True)

    def effects(weight: Floats) -> Effects:
        probability = weight * np.exp(by_leader - total)
        term, at = np.nonzero(probability > NEGLIGIBLE)
        leader, row = leaders[term, at], np.arange(term.size)
        beta = shrinkage[term, at, None] * scores.z[term, leader]
        spread = (second_moment[term, at] - (beta**2).sum(axis=1)) / width
        follows = correlation.loadings[leader] @ correlation.loadings.T * scores.cosine[term]
        follows[row, leader] = 1.0
        large = np.abs(follows) * np.linalg.norm(beta, axis=1)[:, None] > constants.LEAST_EFFECT / 2
        row, response = np.nonzero(large & ~scores.barred[term])
        follows = follows[row, response]
        return Effects(
            term[row],
            response,
            probability[term, at][row],
            follows[:, None] * beta[row],
            np.abs(follows) * np.sqrt(np.maximum(spread[row], EXACT)),
            constants.LEAST_EFFECT * (response != leader[row]),
        )

    return Evidence(total - np.log(h), effects)
