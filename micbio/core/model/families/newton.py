"""What the families share: their interface, and Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from micbio.core.numeric import Floats

_MOST_STEPS, _TOLERANCE = 50, 1e-10
_RUNAWAY, _PRIOR_SD = 12.0, 2.5
"""For a column of unit size: a coefficient that shows separation, and the prior that tames it."""


class Refit(NamedTuple):
    coefficients: Floats
    se: Floats
    log_likelihood: float
    residuals: (
        Floats  # each sample's score: the slope of its log likelihood in the linear predictor
    )
    separated: bool = False


class Family(Protocol):
    """It holds one response's observed values."""

    @property
    def name(self) -> str: ...

    def fit(self, design: Floats) -> Refit:
        """`design` is the observed samples by columns. The first column is constant."""
        ...


class Slopes(NamedTuple):
    log_likelihood: float
    gradient: Floats
    information: Floats
    residuals: Floats


def maximise(slopes: Callable[[Floats], Slopes], start: Floats, size: Floats) -> Refit:
    """The first parameters are the coefficients of columns of this `size`, and are returned."""
    precision = np.zeros(start.size)
    parameters, at = _climb(slopes, start, precision)
    if separated := bool(
        (np.abs(parameters[: size.size] - start[: size.size]) * size > _RUNAWAY).any()
    ):
        precision[: size.size] = (size / _PRIOR_SD) ** 2
        parameters, at = _climb(slopes, start, precision)
    se = np.sqrt(np.abs(_inverse(at.information + np.diag(precision)).diagonal()))
    return Refit(
        parameters[: size.size], se[: size.size], at.log_likelihood, at.residuals, separated
    )


def sizes_of(design: Floats) -> Floats:
    return np.asarray(np.sqrt((design**2).mean(axis=0)))


def _climb(
    slopes: Callable[[Floats], Slopes], start: Floats, precision: Floats
) -> tuple[Floats, Slopes]:
    """With a normal prior of this `precision` around the start."""
    moved, at = np.zeros(start.size), slopes(start)
    height = at.log_likelihood
    for _ in range(_MOST_STEPS):
        gradient = at.gradient - precision * moved
        step = _inverse(at.information + np.diag(precision)) @ gradient
        if step @ gradient < _TOLERANCE:
            break
        for trial in moved + step * 0.5 ** np.arange(30)[:, None]:
            with np.errstate(all="ignore"):
                there = slopes(start + trial)
            if (reached := there.log_likelihood - precision @ trial**2 / 2) >= height:
                moved, at, height = trial, there, reached
                break
        else:
            break
    return start + moved, at


def _inverse(information: Floats) -> Floats:
    root = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
    scale = np.outer(root, root)
    return np.asarray(np.linalg.pinv(information / scale, 1e-12, hermitian=True) / scale)
