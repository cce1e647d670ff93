"""The numbers that a QTL paper reports: LOD, variance explained, heritability and inflation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from micbio.analysis.found import Found
from micbio.analysis.work import Run
from micbio.core.covariance.noise import Noise
from micbio.core.numeric import EXACT, LN2, Floats, Ints
from micbio.core.posterior.profile import Profile
from micbio.core.solver.alternation import Chosen
from micbio.core.solver.model import Model
from micbio.core.terms.blocks import Kind
from micbio.results.state import Columns
from micbio.results.tables import annotations_of

MEDIAN_CHI_SQUARE = 0.4549364
_SAMPLED_FEATURES, _SAMPLED_RESPONSES = 500, 50
"""Of the profile of a scan that keeps only its hits."""


def lod(r2: Floats, n: Ints) -> Floats:
    """n/2 log10(RSS without / RSS with), as R/qtl has it."""
    most = 1 - max(EXACT, float(np.finfo(r2.dtype).eps))
    return np.log1p(-np.minimum(r2, most)) * (n / (-2 * math.log(10))).astype(r2.dtype)


def explained(run: Run, found: Found) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Columns for the pairs, and for the responses."""
    responses, pairs, tested = run.problem.responses, found.pairs, found.tested
    share = pairs.r2
    whole: Floats = np.zeros(responses.h)
    if tested is None or found.fits is None:
        np.maximum.at(whole, pairs.response, share)
    else:
        together, noise = found.fits, found.fits.noise
        if found.saved is None or noise.responses is not responses or noise.metric is not None:
            together = Chosen.of(together.pool, tested.term, pairs.response).fitted(
                Noise(responses)
            )
        whole = np.clip(1 - together.rss, 0.0, 1.0) * together.targets.any(axis=1)
        share = whole[pairs.response]  # a cis scan has one pair for each
        if found.model is not None:
            share = np.minimum(tested.drop / responses.scale[pairs.response] ** 2, 1.0)
    heritability, error = np.full((2, responses.h), np.nan)
    if run.heritability is not None:
        heritability, error = run.heritability.estimate()
    n = responses.observed.sum(axis=1)
    return (
        {"lod": lod(pairs.r2, n[pairs.response]), "variance_explained": share},
        {"variance_explained": whole, "heritability": heritability, "heritability_se": error},
    )


def profile(run: Run, found: Found) -> tuple[dict[str, Columns], Floats]:
    """The tables that label the profile's columns and rows, and its LOD scores."""
    responses = run.problem.responses
    if found.model is not None and found.tested is not None:
        sample = Profile.of_model(found.model, found.tested)
    else:
        usable = np.flatnonzero(run.features.status == 0)
        block = run.features.load(usable[:: math.ceil(usable.size / _SAMPLED_FEATURES)])
        counts = np.bincount(found.pairs.response, found.pairs.r2, responses.h)
        strongest = np.sort(np.argsort(-counts, kind="stable")[:_SAMPLED_RESPONSES])
        sample = Profile.of_block(block, run.noise, strongest)
    places = annotations_of(run.problem.features.annotations, ("chrom", "pos"), sample.features)
    n = responses.observed[sample.responses].sum(axis=1, keepdims=True)
    tables: dict[str, Any] = {
        "profile_features": {"column": sample.features, "df": sample.df, **places},
        "profile_responses": {"response": sample.responses},
    }
    return tables, lod(sample.r2, n)


def residual_inflation(model: Model | None) -> float | None:
    """The median chi-square of the pairs given the model, over what chance gives."""
    if model is None or not model.fits.exact:
        return None
    gains, terms = model.fits.gains, np.flatnonzero(model.pool.block.kind == Kind.COLUMN)
    if not terms.size:
        return None
    sample = gains[terms[:: math.ceil(terms.size / 300)], :: math.ceil(gains.shape[1] / 100)]
    return float(np.median(sample) * 2 * LN2 / MEDIAN_CHI_SQUARE)
