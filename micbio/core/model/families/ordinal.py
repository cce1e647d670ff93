"""Proportional odds (McCullagh 1980): P(score ≤ k) = expit(cut[k] - η)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from micbio.core.model.families.newton import Refit, Slopes, maximise, sizes_of
from micbio.core.numeric import Floats


@dataclass(frozen=True)
class Ordinal:
    values: Floats
    name = "ordinal"

    def fit(self, design: Floats) -> Refit:
        """The cuts take the place of the constant, whose coefficient is zero."""
        _, level, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        x, cuts = design[:, 1:], np.eye(counts.size + 1)[:, 1:-1]
        upper, lower = np.hstack([-x, cuts[level + 1]]), np.hstack([-x, cuts[level]])

        def slopes(parameters: Floats) -> Slopes:
            a = np.where(level == counts.size - 1, 1.0, special.expit(upper @ parameters))
            b = np.where(level == 0, 0.0, special.expit(lower @ parameters))
            chance = a - b
            rise, fall = a * (1 - a) / chance, b * (1 - b) / chance
            scores = rise[:, None] * upper - fall[:, None] * lower
            bend = (upper.T * rise * (1 - 2 * a)) @ upper - (lower.T * fall * (1 - 2 * b)) @ lower
            return Slopes(
                np.log(chance).sum(), scores.sum(axis=0), scores.T @ scores - bend, a + b - 1
            )

        start = np.append(np.zeros(x.shape[1]), special.logit(counts.cumsum()[:-1] / level.size))
        refit = maximise(slopes, start, sizes_of(x))
        return refit._replace(
            coefficients=np.append(0, refit.coefficients), se=np.append(0, refit.se)
        )
