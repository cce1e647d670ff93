"""Least squares: for a response that is searched on another scale than that of its effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from micbio.core.model.families.newton import Refit, sizes_of
from micbio.core.numeric import EXACT, Floats


@dataclass(frozen=True)
class Gaussian:
    values: Floats
    name = "gaussian"

    def fit(self, design: Floats) -> Refit:
        size = np.maximum(sizes_of(design), 1e-300)
        inverse = np.linalg.pinv(design / size, 1e-10) / size[:, None]
        coefficients = inverse @ self.values
        residuals = self.values - design @ coefficients
        rss, n = max(residuals @ residuals, EXACT**2), residuals.size
        dof = max(n - round(float(np.sum(inverse * design.T))), 1)
        se = np.sqrt((inverse**2).sum(axis=1) * rss / dof)
        return Refit(coefficients, se, -n / 2 * float(np.log(rss)), residuals)
