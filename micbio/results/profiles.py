"""A result's marginal tests along the genome: what LOD curves and QQ plots are drawn from."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from micbio.core.numeric import Floats
from micbio.results.state import State, plain, to_frame

_MOST_TESTS = 200_000
_SHOWN_QUANTILES = 400


class Quantiles(NamedTuple):
    expected: Floats  # -log10 p
    observed: Floats
    inflation: float


def profile(state: State, response: int) -> pd.DataFrame:
    """It has no rows if the result kept none for this response."""
    rows = np.flatnonzero(plain(state.tables["profile_responses"]["response"]) == response)
    features = to_frame(state.tables["profile_features"]).drop(columns="df")
    if not rows.size:
        return features[:0].assign(lod=np.empty(0))
    return features.assign(lod=state.arrays["profile"][rows[0]].astype(float))


def is_smooth(lod: Floats) -> bool:
    """Whether neighbours' scores are alike enough to be drawn as a curve, as in a cross."""
    root = np.sqrt(lod)
    return bool(
        lod.size > 2
        and min(np.ptp(root[1:]), np.ptp(root[:-1])) > 0
        and np.corrcoef(root[1:], root[:-1])[0, 1] > 0.65
    )


def lod_threshold(state: State, response: int) -> float:
    """The LOD that chance passes anywhere in the genome in 5% of traits, by Bonferroni's bound."""
    n, df = _samples(state)[response], _usual_df(state)
    dof = max(n - 1 - df - len(state.info["covariates"]), 1)
    left = special.betaincinv(dof / 2, df / 2, 0.05 / max(state.info["n_tests"], 1))
    return float(-n / 2 * math.log10(left))


def quantiles(state: State, response: int | None = None) -> Quantiles | None:
    """Of one response's p-values, or of all; with the median chi-square over that of chance."""
    responses = plain(state.tables["profile_responses"]["response"])
    rows = np.arange(responses.size) if response is None else np.flatnonzero(responses == response)
    lod = state.arrays["profile"]
    if not rows.size or not lod.size:
        return None
    rows = rows[:: math.ceil(rows.size * lod.shape[1] / _MOST_TESTS)]
    n = _samples(state)[responses[rows], None]
    df = _usual_df(state)
    dof = np.maximum(n - 1 - df - len(state.info["covariates"]), 1)
    # Bartlett's factor makes the likelihood ratio chi-square even in small samples.
    chi_square = np.sort((lod[rows] * (2 * math.log(10) * (dof + df / 2 - 1) / n)).ravel())[::-1]
    ranks = np.unique(np.geomspace(1, chi_square.size, _SHOWN_QUANTILES).astype(int))
    observed = -(special.log_ndtr(-np.sqrt(chi_square[ranks - 1])) + math.log(2)) / math.log(10)
    if df > 1:
        observed = -np.log10(np.maximum(special.chdtrc(df, chi_square[ranks - 1]), 1e-300))
    inflation = float(np.median(chi_square) / special.chdtri(df, 0.5))
    return Quantiles(-np.log10((ranks - 0.5) / chi_square.size), observed, inflation)


def _usual_df(state: State) -> int:
    """One, but for groups and founders."""
    df = plain(state.tables["profile_features"]["df"])
    return int(np.median(df)) if df.size else 1


def _samples(state: State) -> Any:
    return plain(state.tables["responses"]["n_samples"])
