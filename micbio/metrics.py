"""Score a result against a known truth, and predictions against observations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.checks import check_choice


class PrecisionRecall(NamedTuple):
    precision: float
    recall: float


def precision_recall(
    found: Any,
    truth: Any,
    *,
    by: str = "coefficient",
    features: pd.DataFrame | None = None,
    min_correlation: float = 0.6,
) -> PrecisionRecall:
    """The share of what was found that is true, and of the truth that was found.

    An empty selection has precision 1.

    Parameters
    ----------
    found, truth
        Each a result, a simulation, a table with `feature` and `response`, or a matrix of
        coefficients, features by responses.
    by
        `"coefficient"` compares pairs; `"feature"` compares features, whatever their responses.
    features
        If given, a feature counts as a true one when their absolute correlation in this table is
        at least `min_correlation`. That is the fair score for linked markers.

    Examples
    --------
    >>> precision_recall(np.array([[1, 1], [0, 0]]), np.array([[1, 0], [0, 0]]))
    PrecisionRecall(precision=0.5, recall=1.0)
    """
    check_choice("by", by, ("coefficient", "feature"))
    mine, true = (_pairs(side, by) for side in (found, truth))
    both = mine.reset_index().merge(true.reset_index(), on="response", suffixes=("", "_true"))
    match = (both["feature"] == both["feature_true"]).to_numpy()
    if features is not None and len(both):
        (a, a_names), (b, b_names) = (
            pd.factorize(both[column]) for column in ("feature", "feature_true")
        )
        left, right = (
            _unit_columns(features.rename(columns=str)[names]) for names in (a_names, b_names)
        )
        match = match | (np.abs(left.T @ right)[a, b] >= min_correlation)
    hits = both[match]
    return PrecisionRecall(
        hits["index"].nunique() / len(mine) if len(mine) else 1.0,
        hits["index_true"].nunique() / len(true) if len(true) else 1.0,
    )


def _pairs(value: Any, by: str) -> pd.DataFrame:
    if not isinstance(value, pd.DataFrame):
        value = getattr(value, "pairs", getattr(value, "truth", value))
    frame = pd.DataFrame(value)
    if not {"feature", "response"} <= set(frame.columns):
        rows, columns = np.nonzero(frame.to_numpy())
        frame = pd.DataFrame({"feature": frame.index[rows], "response": frame.columns[columns]})
    frame = frame[["feature", "response"]].astype(str)
    return (frame.assign(response="") if by == "feature" else frame).drop_duplicates(
        ignore_index=True
    )


def _unit_columns(frame: pd.DataFrame) -> Any:
    centred = (frame - frame.mean()).fillna(0).to_numpy(dtype=float)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)


def rmse(observed: pd.DataFrame, predicted: pd.DataFrame) -> pd.Series:
    """The root mean squared error of each response."""
    return ((observed - predicted) ** 2).mean() ** 0.5


def r2(observed: pd.DataFrame, predicted: pd.DataFrame) -> pd.Series:
    """The share of each response's variance that the predictions explain; NaN if it has none."""
    variance = observed.var(ddof=0)
    return 1 - rmse(observed, predicted) ** 2 / variance.where(variance > 0)


def concordance(times: Any, events: Any, risk: Any) -> float:
    """Harrell's C: of the pairs of samples whose order is known, the share that `risk` has right.

    Examples
    --------
    >>> concordance([1, 2, 3], [1, 1, 0], [0.9, 0.1, 0.5])
    0.6666666666666666
    """
    times, events, risk = (np.asarray(one, dtype=float) for one in (times, events, risk))
    right, pairs = 0.0, 0
    for at in np.flatnonzero((events == 1) & ~np.isnan(times + risk)):
        later = risk[((times > times[at]) | (times == times[at]) & (events == 0)) & ~np.isnan(risk)]
        right += np.sum(later < risk[at]) + np.sum(later == risk[at]) / 2
        pairs += later.size
    return float(right / pairs) if pairs else np.nan


def error_rate(observed: pd.DataFrame, probabilities: pd.DataFrame) -> pd.Series:
    """For responses coded 0 and 1, the share of samples put in the wrong class."""
    return (
        (observed - (probabilities >= 0.5).astype(float).where(probabilities.notna())).abs().mean()
    )
