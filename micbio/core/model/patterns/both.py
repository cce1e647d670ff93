"""A locus acts on a subset of the responses, and on the hidden factors too.

A regulator does so: it has its own targets, and it shifts a state of the cell, such as growth, that
many others follow. The subset alone would take that shift for noise, and lose those responses.

So the responses outside the subset are weighed as `factors.py` weighs all of a term's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.model.correlation import Correlation
from micbio.core.model.patterns import factors
from micbio.core.model.patterns.effects import Effects, Evidence
from micbio.core.model.patterns.subsets import Subsets
from micbio.core.model.scores import Scores
from micbio.core.numeric import Floats

_LEAST_WEIGHT = 0.1
"""A less probable shift is not listed: it has an entry for every response, and reports none."""


class Both(NamedTuple):
    """Given that the term is a locus with a subset."""

    log_bf: Floats  # by term, what the chance of a shift adds to the subset's
    variants: Floats  # the probability of each of the shift's
    sparse: Subsets
    dense: Evidence

    def with_shift(self, own: Effects, weight: Floats) -> list[Effects]:
        """From the subset's `own` effects, and each term's probability of a subset."""
        variants = weight[:, None] * self.variants
        variants[variants.sum(axis=1) < _LEAST_WEIGHT] = 0.0
        shift = self.dense.effects(variants)
        place = np.full(self.sparse.included.shape, -1)
        place[shift.term, shift.response] = np.arange(shift.term.size)
        at = place[own.term, own.response]
        chance = self.variants.sum(axis=1)[own.term] * (at >= 0)
        both = Effects._make(field[at >= 0] for field in own._replace(weight=own.weight * chance))
        at = at[at >= 0]
        outside = 1 - self.sparse.included[shift.term, shift.response]
        return [
            own._replace(weight=own.weight * (1 - chance)),
            both._replace(mean=both.mean + shift.mean[at], sd=np.hypot(both.sd, shift.sd[at])),
            shift._replace(weight=shift.weight * outside),
        ]


def weigh(
    scores: Scores,
    sparse: Subsets,
    correlation: Correlation,
    samples: int,
    scales: Floats,
    weights: Floats,
) -> Both:
    """`weights` are the prior probabilities of the factors' variants."""
    axes = factors.axes_of(scores, sparse.rest, scales)
    dense = factors.weigh(scores, axes, correlation, samples)
    joint = dense.log_bf + np.log(constants.ALSO_ON_FACTORS * weights)
    joint[scores.beside_hotspot] = -np.inf
    total = np.logaddexp(np.logaddexp.reduce(joint, axis=1), np.log1p(-constants.ALSO_ON_FACTORS))
    return Both(total, np.exp(joint - total[:, None]), sparse, dense)
