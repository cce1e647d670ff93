"""Negative binomial regression, with mean μ = exposure · exp(η) and variance μ + μ² / θ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from micbio.core.model.families.newton import Refit, Slopes, maximise, sizes_of
from micbio.core.numeric import Floats

_ROUNDS, _LOG_THETAS, _SETTLED = 8, (-5.0, 14.0), 0.01


@dataclass(frozen=True)
class Count:
    values: Floats
    exposure: Floats  # with a mean of one
    name = "count"

    def fit(self, design: Floats) -> Refit:
        from scipy.optimize import minimize_scalar

        start = np.zeros(design.shape[1])
        start[0] = np.log(self.values.mean()) / design[0, 0]
        mean = self.exposure * self.values.mean()
        theta = 1 / max(float(np.mean((self.values - mean) ** 2 / mean**2 - 1 / mean)), 1e-3) ** 0.5
        for _ in range(_ROUNDS):
            refit = maximise(partial(self._slopes, design, theta), start, sizes_of(design))
            mean = self.exposure * np.exp(design @ refit.coefficients)
            best = minimize_scalar(
                self._misfit, args=(mean,), bounds=_LOG_THETAS, options={"xatol": _SETTLED / 4}
            )
            before, theta = theta, float(np.exp(best.x))
            if abs(np.log1p(mean.mean() / theta) - np.log1p(mean.mean() / before)) < _SETTLED:
                break
            start = np.asarray(start if refit.separated else refit.coefficients)
        return refit

    def _misfit(self, log_theta: float, mean: Floats) -> float:
        y, theta = self.values, np.exp(log_theta)
        ways = -special.betaln(theta, y + 1) - np.log(y + theta)
        return -float(
            (ways + special.xlogy(y, mean / theta) - (y + theta) * np.log1p(mean / theta)).sum()
        )

    def _slopes(self, design: Floats, theta: float, coefficients: Floats) -> Slopes:
        mean = self.exposure * np.exp(design @ coefficients)
        residuals, weight = np.array([self.values - mean, mean]) / (1 + mean / theta)
        height = -self._misfit(np.log(theta), mean)
        return Slopes(height, residuals @ design, (design.T * weight) @ design, residuals)
