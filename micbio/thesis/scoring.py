"""Precision and recall as the thesis takes them: for each response, then averaged."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.numeric import Flags
from micbio.results import Result


def chosen_by(result: Result, beta: pd.DataFrame) -> Flags:
    """The reported pairs as a matrix shaped like `beta`."""
    chosen = np.zeros(beta.shape, bool)
    chosen[
        beta.index.get_indexer(result.pairs["feature"]),
        beta.columns.get_indexer(result.pairs["response"]),
    ] = True
    return chosen


def mean_precision_recall(chosen: Flags, true: Flags) -> tuple[float, float]:
    """With nothing chosen precision is 1, and with nothing to find so is recall."""
    hits = (chosen & true).sum(axis=0)
    precision, recall = (
        np.where(total > 0, hits / np.maximum(total, 1), 1.0)
        for total in (chosen.sum(axis=0), true.sum(axis=0))
    )
    return float(precision.mean()), float(recall.mean())
