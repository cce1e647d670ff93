"""Cox's (1972) proportional hazards, with Efron's rule for tied events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from micbio.core.model.families.newton import Refit, Slopes, maximise, sizes_of
from micbio.core.numeric import Floats, ranges


@dataclass(frozen=True)
class Survival:
    times: Floats
    events: Floats  # one if the event was seen, and zero if the time is censored
    name = "survival"

    def fit(self, design: Floats) -> Refit:
        """The constant's coefficient is zero. The residuals are the martingale residuals."""
        x, moment = design[:, 1:], np.unique(self.times, return_inverse=True)[1]
        tied = np.bincount(moment, self.events).astype(np.int64)
        at = np.repeat(np.arange(tied.size), tied)
        # Each of d tied events takes a further 1/d of them all out of the risk set.
        gone = ranges(np.zeros_like(tied), tied) / tied[at]

        def by_moment(values: Floats) -> Floats:
            sums = np.zeros((tied.size, values.shape[1]))
            np.add.at(sums, moment, values)
            return sums

        def slopes(coefficients: Floats) -> Slopes:
            eta = x @ coefficients
            risk = np.exp(eta - eta.max())
            weighted = risk[:, None] * np.column_stack([np.ones(len(x)), x])
            sums = by_moment(weighted)[::-1].cumsum(axis=0)[::-1][at]
            sums -= gone[:, None] * by_moment(weighted * self.events[:, None])[at]
            total, means = sums[:, 0], sums[:, 1:] / sums[:, :1]
            hazard = np.bincount(at, 1 / total, tied.size).cumsum()[moment]
            hazard -= self.events * np.bincount(at, gone / total, tied.size)[moment]
            residuals = self.events - risk * hazard
            height = self.events @ (eta - eta.max()) - np.log(total).sum()
            information = (x.T * risk * hazard) @ x - means.T @ means
            return Slopes(height, residuals @ x, information, residuals)

        refit = maximise(slopes, np.zeros(x.shape[1]), sizes_of(x))
        return refit._replace(
            coefficients=np.append(0, refit.coefficients), se=np.append(0, refit.se)
        )
