"""The numbers that a QTL paper reports: LOD, variance explained, heritability and inflation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from micbio.analysis.scans import Found
from micbio.analysis.work import Run
from micbio.core.numeric import EXACT, LN2, Floats, Ints
from micbio.core.posterior.profile import Profile
from micbio.core.predict.estimates import variance_explained
from micbio.core.solver.search import Model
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
    responses, pairs, leads = run.problem.responses, found.pairs, found.leads
    share = pairs.r2
    whole: Floats = np.zeros(responses.h)
    if leads is None:
        np.maximum.at(whole, pairs.response, share)
    else:
        row = leads.row_of(pairs.column)
        whole = variance_explained(responses, leads.rows, row, pairs.response)
        share = whole[pairs.response]  # a cis scan has one pair for each
        if found.model is not None:
            # What the response's sum of squares would rise by without the pair.
            features, residuals, _ = found.model.fits.partial_residuals(row, pairs.response)
            scale = found.model.fits.scale[found.model.fits.units(row, pairs.response)]
            drop = (
                np.einsum("pn,pn->p", features, residuals) * scale / responses.scale[pairs.response]
            )
            share = np.minimum(drop**2, 1.0)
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
    if found.model is not None:
        sample = found.model.profile
    else:
        usable = np.flatnonzero(run.features.status == 0)
        block = run.features.load(usable[:: math.ceil(usable.size / _SAMPLED_FEATURES)])
        counts = np.bincount(found.pairs.response, found.pairs.r2, responses.h)
        strongest = np.sort(np.argsort(-counts, kind="stable")[:_SAMPLED_RESPONSES])
        sample = Profile.of_block(block, run.noise, strongest)
    places = annotations_of(run.problem.features.annotations, ("chrom", "pos"), sample.columns)
    n = responses.observed[sample.responses].sum(axis=1, keepdims=True)
    tables: dict[str, Any] = {
        "profile_features": {"column": sample.columns, **places},
        "profile_responses": {"response": sample.responses},
    }
    return tables, lod(sample.r2, n)


def residual_inflation(model: Model | None) -> float | None:
    """The median chi-square of the pairs given the model, over what chance gives."""
    if model is None or not model.fits.exact:
        return None
    gains = model.fits.gains
    sample = gains[:: math.ceil(len(gains) / 300), :: math.ceil(gains.shape[1] / 100)]
    return float(np.median(sample) * 2 * LN2 / MEDIAN_CHI_SQUARE)
