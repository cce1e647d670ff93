"""`select` as scikit-learn estimators."""

from __future__ import annotations

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse, special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from micbio.api import select
from micbio.core.numeric import Floats
from micbio.errors import InputWarning
from micbio.io.dispatch import read_positions
from micbio.io.genome.positions import look_up, positions_in_names
from micbio.io.table import as_text, is_numbered, numbers_as_names
from micbio.problem.groups import group_of_each
from micbio.problem.kinship import kinship_of
from micbio.problem.responses import MIN_SAMPLES
from micbio.results.predictor import linear_values
from micbio.results.result import by_column

_FEATURES: dict[str, Any] = {
    "accept_sparse": "csc",
    "dtype": np.float64,
    "ensure_all_finite": "allow-nan",
}


class _MIC(BaseEstimator):
    penalty = "l1"
    """What `SelectFromModel` looks for to keep every non-zero coefficient."""

    def __init__(
        self,
        code: str = "adaptive",
        *,
        coefficient_bits: float | None = None,
        covariance: str | float = "diagonal",
        prefilter: int | None = None,
        kinship: Any = "auto",
        scale: str = "auto",
        hidden_factors: int | str = "auto",
        dominance: str = "auto",
        background: str = "auto",
        interactions: str = "auto",
        groups: Any = None,
        positions: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.code = code
        self.coefficient_bits = coefficient_bits
        self.covariance = covariance
        self.prefilter = prefilter
        self.kinship = kinship
        self.scale = scale
        self.hidden_factors = hidden_factors
        self.dominance = dominance
        self.background = background
        self.interactions = interactions
        self.groups = groups
        self.positions = positions
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _features(self, X: Any, y: Any) -> Any:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        return validate_data(self, X, ensure_min_samples=MIN_SAMPLES, **_FEATURES)

    def _options(self, X: Any) -> dict[str, Any]:
        """The parameters, with names and IDs turned into the column and row numbers of `X`."""
        options, names = self.get_params(), as_text(getattr(self, "feature_names_in_", []))
        if len(names):
            places = (
                positions_in_names(names)
                if self.positions is None
                else look_up(names, read_positions(self.positions))
            )
            options["positions"] = (
                None if places is None else places.set_axis(as_text(places.index))
            )
        if self.groups is not None:
            columns = names if len(names) else numbers_as_names(self.n_features_in_)
            labels = group_of_each(self.groups, columns)
            options["groups"] = [None if pd.isna(one) else f"group {one}" for one in labels]
        if isinstance(X, pd.DataFrame) and not is_numbered(X.index):
            matrix = kinship_of(self.kinship, as_text(X.index), np.arange(len(X)), len(X))
            options["kinship"] = self.kinship if matrix is None else matrix
        return options

    def _select(self, x: Any, targets: Floats, family: str, options: dict[str, Any]) -> None:
        """Sets the fitted attributes, with a row for each column of `targets`."""
        check_consistent_length(x, targets)
        m, h = x.shape[1], targets.shape[1]
        mean = np.nanmean(targets, axis=0)
        self.coef_, self.prediction_coef_ = np.zeros((2, h, m))
        self.prediction_intercept_ = (
            special.logit(np.clip(mean, 1e-9, 1 - 1e-9)) if family == "binomial" else mean
        )
        self.feature_importances_, self.mean_ = np.zeros((2, m))
        self.selection_ = None
        self.converged_, self.description_length_ = True, 0.0
        if (np.nanmax(targets, axis=0) > np.nanmin(targets, axis=0)).any():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)  # they name columns by number
                fit = self.selection_ = select(
                    x, targets, family=family, missing_codes=(), **options
                )
            self.converged_, self.description_length_ = bool(fit.converged), fit.description_length
            effects, used = by_column(fit), fit.coefficients
            rows, columns = used.columns.astype(int), used.index.astype(int)
            chosen = effects["member"].astype(int)
            self.coef_[effects["response"].astype(int), chosen] = effects["beta"]
            self.prediction_coef_[np.ix_(rows, columns)] = used.T
            self.prediction_intercept_[rows] = fit.intercept
            saved = fit.features.set_index("feature")["bits_saved"]
            self.feature_importances_[chosen] = saved[effects["feature"]]
            self.mean_[columns] = fit.state.tables["terms"]["mean"]
        self.intercept_ = (
            self.prediction_intercept_ + (self.prediction_coef_ - self.coef_) @ self.mean_
        )
        self.support_ = self.coef_.any(axis=0)

    def _linear(self, X: Any) -> Floats:
        check_is_fitted(self)
        x = validate_data(self, X, reset=False, **_FEATURES)
        values = np.tile(self.prediction_intercept_, (x.shape[0], 1))
        if (fit := self.selection_) is not None:
            used = x[:, fit.state.tables["terms"]["column"]]
            used = used.toarray() if sparse.issparse(used) else used
            values[:, fit.intercept.index.astype(int)] = linear_values(
                fit.state, lambda rows: used.T[rows], np.ones((len(used), 1))
            )
        return values[:, 0] if np.ndim(self.prediction_intercept_) == 0 else values


class MICRegressor(RegressorMixin, _MIC):
    """Sparse linear regression of one or many responses. The parameters are those of `select`.

    Attributes
    ----------
    coef_, intercept_
        The least-squares model on the chosen pairs, so `SelectFromModel` keeps the chosen features.
    prediction_coef_, prediction_intercept_
        What `predict` uses. Under the adaptive code it is averaged and shrunk, and is not sparse.
        Dominance and interactions come on top of it.
    support_, feature_importances_
        Whether each feature was chosen, and the bits that it saves.
    converged_, description_length_
        Whether the fit came to rest, and its total in bits.
    selection_
        The `Selection`, with features and responses named by their column numbers. It has each
        pair's `probability`, and `same_cause`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        x = self._features(X, y)
        targets = check_array(
            y, ensure_2d=False, dtype=np.float64, ensure_all_finite="allow-nan", input_name="y"
        )
        if np.isnan(targets).all(axis=0).any():
            raise ValueError("Input y contains a response that is all NaN.")
        self._select(x, targets.reshape(len(targets), -1), "gaussian", self._options(X))
        if targets.ndim == 1:
            self.coef_, self.prediction_coef_ = self.coef_[0], self.prediction_coef_[0]
            self.intercept_, self.prediction_intercept_ = (
                self.intercept_[0],
                self.prediction_intercept_[0],
            )
        return self

    def predict(self, X: Any) -> Floats:
        return self._linear(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean R² of the responses, each over the samples that have it."""
        predicted = self.predict(X)
        check_consistent_length(predicted, y)
        observed = np.asarray(y, dtype=float).reshape(len(predicted), -1)
        weight = np.ones(len(observed)) if sample_weight is None else np.asarray(sample_weight)
        scores = [
            r2_score(true[seen], guess[seen], sample_weight=weight[seen])
            for true, guess in zip(observed.T, predicted.reshape(observed.shape).T, strict=True)
            if (seen := ~np.isnan(true)).sum() > 1
        ]
        return float(np.mean(scores)) if scores else np.nan


class MICClassifier(ClassifierMixin, _MIC):
    """Sparse logistic regression, with the parameters and attributes of `MICRegressor`.

    Several classes, or several 0/1 labels, are the responses that share features.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        x = self._features(X, y)
        y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(y)
        self._labels = None
        if type_of_target(y) == "multilabel-indicator":
            self._labels = np.unique(y) if np.unique(y).size == 2 else np.array([0, 1], y.dtype)
            self.classes_, targets = np.arange(y.shape[1]), y == self._labels[1]
        else:
            self.classes_, labels = np.unique(column_or_1d(y, warn=True), return_inverse=True)
            if self.classes_.size < 2:
                raise ValueError("MICClassifier needs at least two classes, and y has one class.")
            targets = labels[:, None] == np.arange(int(self.classes_.size == 2), self.classes_.size)
        self._select(x, targets.astype(float), "binomial", self._options(X))
        return self

    def decision_function(self, X: Any) -> Floats:
        log_odds = self._linear(X)
        return log_odds[:, 0] if log_odds.shape[1] == 1 else log_odds

    def predict_proba(self, X: Any) -> Floats:
        log_odds = self.decision_function(X)
        if self._labels is not None:
            return special.expit(log_odds)
        if log_odds.ndim == 1:
            return special.expit(np.column_stack([-log_odds, log_odds]))
        return special.softmax(special.log_expit(log_odds), axis=1)

    def predict(self, X: Any) -> Any:
        log_odds = self.decision_function(X)
        if self._labels is not None:
            return self._labels[(log_odds > 0).astype(int)]
        return self.classes_[
            (log_odds > 0).astype(int) if log_odds.ndim == 1 else log_odds.argmax(axis=1)
        ]
