"""The figures printed in the thesis, and how ours are set beside them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

Record = tuple[str, str, str, float]
"""Scenario, measure, method, and the value in one instance or fold."""
Figures = Mapping[str, Mapping[str, Sequence[float | None]]]

PREDICTORS = ("true model", "partial", "full", "ric", "AndoZhang", "BBLasso")
PREDICTION: Figures = {
    "partial": {
        "test error": (0.07, 0.10, 0.17, 0.12, 0.50, 0.19),
        "coefficient precision": (1, 0.84, 0.26, 0.84, None, 0.04),
        "coefficient recall": (1, 0.77, 0.71, 0.56, None, 0.81),
        "feature precision": (1, 0.99, 0.97, 0.72, None, 0.20),
        "feature recall": (1, 0.54, 0.32, 0.62, None, 0.54),
    },
    "full": {
        "test error": (0.07, 0.08, 0.08, 0.11, 0.45, 0.09),
        "coefficient precision": (1, 0.98, 0.80, 0.86, None, 0.33),
        "coefficient recall": (1, 1, 1, 0.63, None, 1),
        "feature precision": (1, 0.80, 0.80, 0.36, None, 0.33),
        "feature recall": (1, 1, 1, 1, None, 1),
    },
    "independent": {
        "test error": (0.07, 0.17, 0.36, 0.13, 0.49, 0.35),
        "coefficient precision": (1, 0.95, 0.06, 0.84, None, 0.02),
        "coefficient recall": (1, 0.44, 0.15, 0.58, None, 0.43),
        "feature precision": (1, 1, 1, 0.83, None, 0.30),
        "feature recall": (1, 0.44, 0.14, 0.58, None, 0.42),
    },
}

CLASSIFIERS = ("partial", "full", "ric", "AndoZhang", "BBLasso", "majority")
REAL: Figures = {
    "growth from markers (WA x SA)": {
        "test error": (0.38, 0.39, 0.41, 0.39, 0.43, 0.41),
        "coefficients": (22, 64, 9, None, 1268, None),
        "features": (4, 3, 9, None, 63, None),
    },
    "markers from transcripts (BY x RM)": {
        "test error": (0.34, 0.44, 0.27, None, 0.45, 0.53),
        "coefficients": (20, 68, 37, None, 1044, None),
        "features": (16, 3, 37, None, 52, None),
    },
    "outcomes from expression (leukaemia)": {
        "test error": (0.33, 0.37, 0.36, 0.44, 0.33, 0.39),
        "coefficients": (3, 11, 2, None, 61, None),
        "features": (2, 2, 2, None, 12, None),
    },
}

TESTS = ("truth", "bonferroni", "indep", "bonferroni-mic", "bh", "bh-matrix", "bh-mic")
TESTING: Figures = {
    "partial": {
        "level": (None, 1, 0.1, None, 0.3, 0.3, None),
        "test error": (0.32, 0.57, 0.66, 0.59, 0.56, 0.57, 0.57),
        "precision": (1, 0.74, 0.96, 0.76, 0.70, 0.73, 0.74),
        "recall": (1, 0.60, 0.53, 0.71, 0.61, 0.60, 0.73),
    },
    "full": {
        "level": (None, 2, 0.1, None, 0.45, 0.5, None),
        "test error": (0.32, 0.54, 0.63, 0.33, 0.54, 0.53, 0.33),
        "precision": (1, 0.62, 0.97, 0.62, 0.59, 0.57, 0.61),
        "recall": (1, 0.61, 0.53, 0.99, 0.61, 0.61, 0.99),
    },
    "independent": {
        "level": (None, 0.1, 0.1, None, 0.04, 0.05, None),
        "test error": (0.32, 0.62, 0.62, 0.86, 0.62, 0.62, 0.73),
        "precision": (1, 0.96, 0.96, 0.96, 0.96, 0.96, 0.96),
        "recall": (1, 0.53, 0.54, 0.40, 0.54, 0.54, 0.47),
    },
}
YEAST: Figures = {
    "uncorrelated": {
        "level": (None, 0.1, 0.1, None, 0.06, 0.085, None),
        "test error": (0.02, 0.03, 0.02, 0.03, 0.02, 0.02, 0.02),
        "precision": (1, 0.92, 0.90, 0.92, 0.91, 0.91, 0.92),
        "recall": (1, 0.80, 0.81, 0.79, 0.81, 0.81, 0.80),
    },
    "half correlated": {
        "level": (None, 0.055, 1, None, 0.03, 0.045, None),
        "test error": (0.02, 0.03, 0.03, 0.03, 0.03, 0.03, 0.02),
        "precision": (1, 0.78, 0.76, 0.78, 0.75, 0.75, 0.75),
        "recall": (1, 0.79, 0.79, 0.80, 0.79, 0.79, 0.80),
    },
    "fully correlated": {
        "level": (None, 0.19, 0.1, None, 0.07, 0.06, None),
        "test error": (0.02,) * 7,
        "precision": (1, 0.19, 0.20, 0.19, 0.15, 0.15, 0.15),
        "recall": (1, 0.84, 0.84, 0.84, 0.86, 0.85, 0.85),
    },
    "real markers": {
        "level": (None, 0.17, 0.1, None, 0.06, 0.055, None),
        "test error": (0.02,) * 7,
        "precision": (1, 0.15, 0.15, 0.15, 0.13, 0.13, 0.13),
        "recall": (1, 0.82, 0.81, 0.83, 0.84, 0.84, 0.84),
    },
}


def compare(records: Iterable[Record], figures: Figures, methods: Sequence[str]) -> pd.DataFrame:
    keys = ["scenario", "measure", "method"]
    values = pd.DataFrame(list(records), columns=[*keys, "value"])
    table = values.groupby(keys, sort=False)["value"].agg(micbio="mean", se="sem").reset_index()
    published = [
        dict(zip(methods, figures[scenario][measure], strict=True)).get(method)
        for scenario, measure, method in table[keys].itertuples(index=False)
    ]
    table.insert(len(keys), "published", np.array(published, dtype=float))
    return table


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """A column for each method, with `thesis | micbio` in each cell."""

    def text(value: float, measure: str) -> str:
        digits = {"level": ".2g", "coefficients": ".0f", "features": ".0f"}.get(measure, ".2f")
        return "-" if np.isnan(value) else format(value, digits)

    cells = [
        f"{text(row.published, row.measure)} | {text(row.micbio, row.measure)}"
        for row in table.itertuples()
    ]
    wide = table.assign(cell=cells).pivot(
        index=["scenario", "measure"], columns="method", values="cell"
    )
    rows = pd.MultiIndex.from_product([table["scenario"].unique(), table["measure"].unique()])
    return (
        wide.reindex(index=rows, columns=table["method"].unique())
        .fillna("")
        .rename_axis(columns=None)
    )
