"""The multitask methods that the thesis discusses beside MIC, as scikit-learn regressors.

All use squared error, on 0/1 values for binary responses, and take a missing value as the mean.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import MultiTaskLasso, MultiTaskLassoCV
from sklearn.model_selection import KFold
from sklearn.utils.validation import check_is_fitted, validate_data

from micbio.core.numeric import Flags, Floats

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


class CurdsAndWhey(_Linear):
    """Breiman and Friedman (1997): shrink the fit along each of its canonical variates.

    A variate with squared canonical correlation c keeps (1 - r)(c - r) / ((1 - r)² c + r² (1 - c))
    of itself, where r is the fit's degrees of freedom for each sample.

    Parameters
    ----------
    alpha
        The ridge weight of the first fit. By default it is 0 where there are twice as many samples
        as features, and is otherwise chosen by generalised cross-validation.
    """

    def __init__(self, alpha: float | None = None) -> None:
        self.alpha = alpha

    def _solve(self, x: Floats, y: Floats) -> Floats:
        left, values, right = np.linalg.svd(x, full_matrices=False)
        kept = values > 1e-9 * values.max(initial=0)
        left, values, right, n = left[:, kept], values[kept], right[kept], len(x)
        scores = left.T @ y

        def misfit(alpha: float) -> float:
            share = values**2 / (values**2 + alpha)
            rss = (y**2).sum() - ((2 * share - share**2) @ scores**2).sum()
            return float(rss / (n - 1 - share.sum()) ** 2)

        alpha = self.alpha
        if alpha is None:
            alpha = (
                0.0
                if n >= 2 * x.shape[1]
                else min(x.size * np.geomspace(1e-3, 10, 30) / n, key=misfit)
            )
        share = values**2 / (values**2 + alpha)
        axes, spread, _ = np.linalg.svd(y.T, full_matrices=False)
        axes, spread = axes[:, spread > 1e-9 * spread.max()], spread[spread > 1e-9 * spread.max()]
        white = scores @ axes / spread
        c, turn = np.linalg.eigh((white.T * share) @ white)
        r = share.sum() / n
        self.shrinkage_ = np.maximum(
            (1 - r) * (c - r) / ((1 - r) ** 2 * c + r**2 * (1 - c) + 1e-300), 0
        )
        blend = (axes / spread) @ (turn * self.shrinkage_) @ turn.T @ (axes * spread).T
        return right.T @ (scores * (share / values)[:, None]) @ blend


class MRSR(_Linear):
    """Multiresponse sparse regression (Similä and Tikka 2005): least angle regression for many.

    The feature whose absolute correlations with the residuals add up to most enters next, for all
    responses. With one response it is LARS.

    Parameters
    ----------
    n_features
        The number of steps; by default it is chosen by `cv`-fold cross-validation.
    """

    def __init__(self, n_features: int | None = None, cv: int = 3) -> None:
        self.n_features, self.cv = n_features, cv

    def _solve(self, x: Floats, y: Floats) -> Floats:
        steps = self.n_features
        if steps is None:
            most, errors = min(len(x) // 2, x.shape[1], 60), []
            for train, test in KFold(self.cv).split(x):
                centre, mean = x[train].mean(axis=0), y[train].mean(axis=0)
                path = islice(_mrsr_path(x[train] - centre, y[train] - mean), most + 1)
                errors.append(
                    [((y[test] - mean - (x[test] - centre) @ w) ** 2).sum() for w in path]
                )
            steps = int(np.argmin([sum(step) for step in zip(*errors, strict=False)]))
        *_, last = islice(_mrsr_path(x, y), steps + 1)
        return last


def _mrsr_path(x: Floats, y: Floats) -> Iterator[Floats]:
    """Each step moves towards least squares on the active features, until another draws level."""
    coefficients = np.zeros((x.shape[1], y.shape[1]))
    yield coefficients
    active = [int(np.abs(x.T @ y).sum(axis=1).argmax())]
    while True:
        target = np.zeros_like(coefficients)
        target[active] = np.linalg.lstsq(x[:, active], y, rcond=None)[0]
        now, then = x.T @ (y - x @ coefficients), x.T @ (y - x @ target)
        level, (low, high) = (
            np.abs(now[active[-1]]).sum(),
            np.array([0.0, 1.0])[:, None] + np.zeros(len(now)),
        )
        for _ in range(50):  # a feature's correlation is convex in the step, so it crosses once
            step = (low + high) / 2
            ahead = np.abs(now + step[:, None] * (then - now)).sum(axis=1) > (1 - step) * level * (
                1 + 1e-9
            )
            low, high = np.where(ahead, low, step), np.where(ahead, step, high)
        high[active] = 1.0
        coefficients = coefficients + high.min() * (target - coefficients)
        yield coefficients
        if high.min() > 1 - 1e-9:
            return
        active.append(int(high.argmin()))


class MOM(_Linear):
    """Mixture over markers (Kendziorski et al. 2006): a response maps to one feature or to none.

    The chance of each feature is learned from all responses by EM, which is how evidence is shared.
    Effects are normal, under Zellner's g-prior with the g that fits the responses best.

    Attributes
    ----------
    posterior_, null_posterior_
        The probability that each response (rows) maps to each feature, and to none.
    weights_, g_
        The learned chances, that of none first; and g.
    """

    def __init__(self, max_iter: int = 100) -> None:
        self.max_iter = max_iter

    def _solve(self, x: Floats, y: Floats) -> Floats:
        n, best = len(x), -np.inf
        cross = y.T @ x / n
        r2 = np.minimum(cross**2 / np.maximum(y.var(axis=0), 1e-300)[:, None], 1.0)
        for g in np.geomspace(4, 4 * n, 5):
            evidence = -0.5 * np.log1p(g) - 0.5 * (n - 1) * np.log1p(-r2 * g / (1 + g))
            evidence = np.column_stack([np.zeros(len(r2)), evidence])
            factors = special.softmax(evidence, axis=1)
            weights = np.append(0.5, np.full(x.shape[1], 0.5 / x.shape[1]))
            for _ in range(self.max_iter):
                # One pseudo-response, spread over all, keeps a feature from being ruled out.
                weights = weights * (1 / (factors @ weights) @ factors) + 1 / weights.size
                weights /= weights.sum()
            fit = np.log(factors @ weights).sum() + special.logsumexp(evidence, axis=1).sum()
            if fit > best:
                posterior = factors * weights / (factors @ weights)[:, None]
                best, self.g_, self.weights_ = fit, float(g), weights
        self.null_posterior_, self.posterior_ = posterior[:, 0], posterior[:, 1:]
        return (self.posterior_ * cross * self.g_ / (1 + self.g_)).T

    def discoveries(self, alpha: float = 0.05) -> Flags:
        """Features by responses: the likeliest feature of each that maps, at FDR `alpha`."""
        check_is_fitted(self)
        order = np.argsort(self.null_posterior_, kind="stable")
        mapped = order[
            np.cumsum(self.null_posterior_[order]) <= alpha * np.arange(1, order.size + 1)
        ]
        found = np.zeros(self.posterior_.shape[::-1], bool)
        found[self.posterior_[mapped].argmax(axis=1), mapped] = True
        return found
