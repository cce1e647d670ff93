"""The two multitask methods that the thesis compares MIC with, as scikit-learn regressors.

Both use squared error, on 0/1 values for binary responses, and take a missing value as the mean.
"""

from __future__ import annotations

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import MultiTaskLasso, MultiTaskLassoCV
from sklearn.utils.validation import check_is_fitted, validate_data

from micbio.core.numeric import Floats

_PATH = np.geomspace(1, 0.02, 20)
"""The penalties that are tried, as fractions of the smallest that selects nothing."""


class _Linear(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Standardises the features and centres the responses around a subclass's solver."""

    coef_: Floats

    def _solve(self, x: Floats, y: Floats) -> Floats:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        x = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan")
        targets = np.asarray(y, dtype=float)
        columns = targets.reshape(len(x), -1)
        self.mean_, centre = np.nan_to_num(np.nanmean(x, axis=0)), np.nanmean(columns, axis=0)
        centred = np.nan_to_num(x - self.mean_)
        spread = np.where(centred.any(axis=0), centred.std(axis=0), 1.0)
        coefficients = self._solve(centred / spread, np.nan_to_num(columns - centre)).T / spread
        intercept = centre - coefficients @ self.mean_
        self.coef_, self.intercept_ = (
            (coefficients, intercept) if targets.ndim > 1 else (coefficients[0], intercept[0])
        )
        return self

    def predict(self, X: Any) -> Floats:
        check_is_fitted(self)
        x = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        return np.where(np.isnan(x), self.mean_, x) @ self.coef_.T + self.intercept_


class BBLasso(_Linear):
    """The l1/l2 penalty of Obozinski, Taskar and Jordan: a feature enters all responses or none.

    Parameters
    ----------
    alpha
        The penalty; by default it is chosen by `cv`-fold cross-validation.
    """

    def __init__(self, alpha: float | None = None, cv: int = 3) -> None:
        self.alpha, self.cv = alpha, cv

    def _solve(self, x: Floats, y: Floats) -> Floats:
        largest = max(np.linalg.norm(x.T @ y, axis=1).max() / len(x), 1e-12)
        solver = (
            MultiTaskLassoCV(alphas=largest * _PATH, cv=self.cv, tol=1e-3, fit_intercept=False)
            if self.alpha is None
            else MultiTaskLasso(self.alpha, fit_intercept=False)
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # at the overfitted end of the path
            return np.asarray(solver.fit(x, y).coef_.T)


class AndoZhang(_Linear):
    """Alternating structure optimisation (Ando and Zhang 2005), trained once for all responses.

    Ridge regression, in which a few directions that the responses share go unpenalised.

    Parameters
    ----------
    n_components
        The number of shared directions, H.
    alpha
        The ridge weight, against the mean squared error.
    """

    def __init__(self, n_components: int = 1, alpha: float = 1.0, max_iter: int = 20) -> None:
        self.n_components, self.alpha, self.max_iter = n_components, alpha, max_iter

    def _solve(self, x: Floats, y: Floats) -> Floats:
        inverse = np.linalg.inv(x @ x.T + len(x) * self.alpha * np.eye(len(x)))
        coefficients = x.T @ (inverse @ y)
        for _ in range(self.max_iter):
            structure = np.linalg.svd(coefficients, full_matrices=False)[0][:, : self.n_components]
            shared = x @ structure
            weights = np.linalg.lstsq(
                shared.T @ inverse @ shared, shared.T @ inverse @ y, rcond=None
            )[0]
            previous, coefficients = (
                coefficients,
                x.T @ (inverse @ (y - shared @ weights)) + structure @ weights,
            )
            if np.linalg.norm(coefficients - previous) <= 1e-6 * np.linalg.norm(previous):
                break
        self.components_ = np.linalg.svd(coefficients, full_matrices=False)[0][
            :, : self.n_components
        ].T
        return coefficients
