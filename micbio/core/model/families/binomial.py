"""Logistic regression, which stays finite under separation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from micbio.core.model.families.newton import Refit
from micbio.core.numeric import Floats

_MAX_STEPS = 30
_MAX_FIRTH_STEPS = 200
_MAX_CHANGE = 5.0
"""No step moves a sample's log-odds by more."""


@dataclass(frozen=True)
class Binomial:
    values: Floats
    name = "binomial"

    def fit(self, design: Floats) -> Refit:
        """Maximum likelihood where that has a maximum; Firth's (1993) penalty where not."""
        size = np.linalg.norm(design, axis=0)
        size[size == 0] = 1.0
        for firth in (False, True):
            coefficients, covariance, converged = _newton(design / size, self.values, firth)
            if converged:
                break
        log_odds, se = design @ (coefficients / size), np.sqrt(np.abs(np.diag(covariance))) / size
        height = float(self.values @ log_odds - np.logaddexp(0, log_odds).sum())
        return Refit(coefficients / size, se, height, self.values - special.expit(log_odds), firth)


def _newton(design: Floats, outcome: Floats, firth: bool) -> tuple[Floats, Floats, bool]:
    coefficients = np.zeros(design.shape[1])
    rank = None
    for _ in range(_MAX_FIRTH_STEPS if firth else _MAX_STEPS):
        fitted = special.expit(design @ coefficients)
        weight = fitted * (1 - fitted)
        values, vectors = np.linalg.eigh((design.T * weight) @ design)
        spanned = values > 1e-13 * values[-1]
        covariance = (vectors[:, spanned] / values[spanned]) @ vectors[:, spanned].T
        rank = rank or spanned.sum()
        if not firth and (spanned.sum() < rank or weight.max() < 1e-6):
            break  # some direction has run off to infinity
        error = outcome - fitted
        if firth:
            error += weight * np.einsum("ij,ij->i", design @ covariance, design) * (0.5 - fitted)
        step = covariance @ (design.T @ error)
        change = np.abs(design @ step).max()
        if change < 1e-9:
            return coefficients, covariance, True
        step *= min(1.0, _MAX_CHANGE / change)
        if firth:
            current = _penalised_likelihood(design, outcome, coefficients, rank)
            for _ in range(20):
                if (
                    _penalised_likelihood(design, outcome, coefficients + step, rank)
                    >= current - 1e-12
                ):
                    break
                step /= 2
        coefficients = coefficients + step
    return coefficients, covariance, False


def _penalised_likelihood(
    design: Floats, outcome: Floats, coefficients: Floats, rank: int
) -> float:
    log_odds = design @ coefficients
    weight = special.expit(log_odds) * special.expit(-log_odds)
    values = np.linalg.eigvalsh((design.T * weight) @ design)[-rank:]
    penalty = 0.5 * np.log(np.maximum(values, 1e-300)).sum()
    return float(outcome @ log_odds - np.logaddexp(0, log_odds).sum() + penalty)
