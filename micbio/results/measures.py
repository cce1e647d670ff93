"""The numbers that a QTL paper reports: LOD, variance explained, heritability and inflation."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np

from micbio.analysis.record import Run
from micbio.analysis.stages import Stage
from micbio.core.design.blocks import Kind
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.fits import Fits
from micbio.core.fit.model import Model
from micbio.core.infer.profile import Profile
from micbio.core.infer.tests import Tested, test_pairs
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.numeric import EXACT, LN2, Floats, Ints
from micbio.results.state import Columns
from micbio.results.tables import annotations_of, names_of

MEDIAN_CHI_SQUARE = 0.4549364
_SAMPLED_FEATURES, _SAMPLED_RESPONSES = 500, 50
"""Of the profile of a scan that keeps only its hits."""


def lod(r2: Floats, n: Ints) -> Floats:
    """n/2 log10(RSS without / RSS with), as R/qtl has it."""
    most = 1 - max(EXACT, float(np.finfo(r2.dtype).eps))
    return np.log1p(-np.minimum(r2, most)) * (n / (-2 * math.log(10))).astype(r2.dtype)


def _samples(stage: Stage) -> Ints:
    """By response. The approximate mixed model counts as many as give its scores their variance."""
    noise, h = stage.settled.noise, stage.work.problem.responses.h
    if not noise.whitens:
        return noise.all_targets[0].n.reshape(-1, h).mean(axis=0).astype(np.int64)
    return np.asarray(stage.work.problem.responses.observed.sum(axis=1))


def by_pair(stage: Stage) -> dict[str, Floats]:
    pairs, _, _, tested, fits, *_ = stage.found
    share = pairs.r2
    if tested is not None and fits is not None:
        share = _own_share(stage.work.problem.responses, fits, tested)
    return {
        "lod": lod(pairs.r2, _samples(stage)[pairs.response]),
        "variance_explained": share,
    }


def _own_share(responses: Responses, fits: Fits, tested: Tested) -> Floats:
    """What each pair's effect adds to its response's other pairs, over the response's variance."""
    drop, response = tested.drop, tested.pairs.response
    if fits.noise.metric is not None and fits.noise.whitens:
        # The exact mixed model's sums of squares are whitened, so only its effect is kept.
        term, others = fits.pairs()
        chosen = Chosen.of(fits.pool, np.append(tested.term, term), np.append(response, others))
        keys = np.unique(chosen.term * fits.h + chosen.response)
        refit = Chosen(chosen.held, *np.divmod(keys, fits.h)).fitted(Noise(responses))
        plain = test_pairs(refit, chosen.term[: response.size], response, corrected=False)
        known = (plain.df == 1) & (plain.pairs.beta != 0)
        ratio = np.divide(tested.pairs.beta, plain.pairs.beta, np.ones(drop.size), where=known)
        drop = plain.drop * ratio**2
    return np.minimum(drop / responses.scale[response] ** 2, 1.0)


def by_response(run: Run) -> dict[str, Floats]:
    problem = run.work.problem
    heritability, error = np.full((2, problem.responses.h), np.nan)
    if run.heritability is not None:
        heritability, error = run.heritability.estimate()
    columns = {
        "variance_explained": _together(run.stages),
        "heritability": heritability,
        "heritability_se": error,
    }
    if problem.trial is not None:
        names = "broad_sense_heritability", "broad_sense_heritability_of_means"
        columns.update(zip(names, problem.trial.heritability.T.copy(), strict=True))
    return columns


def _together(stages: list[Stage]) -> Floats:
    """Each response's R² on all of its reported features; on the best, if those are not few."""
    responses, found, chosen = stages[0].work.problem.responses, stages[0].found, []
    if found.fits is None:
        best = np.zeros(responses.h)
        np.maximum.at(best, found.pairs.response, found.pairs.r2)
        return best
    fits, noise = found.fits, found.fits.noise
    if (
        len(stages) > 1
        or found.saved is None
        or noise.responses is not responses
        or noise.metric is not None
    ):
        for _, _, _, tested, own, *_ in (one.found for one in stages):
            assert tested is not None and own is not None
            chosen.append(Chosen.of(own.pool, tested.term, tested.pairs.response))
        fits = reduce(Chosen.joined, chosen).fitted(Noise(responses))
    return np.clip(1 - fits.rss, 0.0, 1.0) * fits.targets.any(axis=1)


def _profile_of(stage: Stage) -> Profile:
    found, features = stage.found, stage.work.features
    if found.model is not None and found.tested is not None:
        return Profile.of_model(found.model, found.tested)
    block = features.load(features.usable[:: math.ceil(features.m / _SAMPLED_FEATURES)])
    counts = np.bincount(found.pairs.response, found.pairs.r2, stage.work.problem.responses.h)
    strongest = np.sort(np.argsort(-counts, kind="stable")[:_SAMPLED_RESPONSES])
    return Profile.of_block(block, stage.settled.noise, strongest)


def profile(run: Run) -> tuple[dict[str, Columns], Floats]:
    """The tables that label the profile's columns and rows, and its LOD scores."""
    sample, *later = map(_profile_of, run.stages)
    for one in later:
        sample = Profile(
            np.append(sample.features, one.features),
            one.responses,
            np.hstack([sample.r2, one.r2]),
            np.append(sample.df, one.df),
        )
    places = annotations_of(
        run.work.problem.features.annotations, ("chrom", "pos"), sample.features
    )
    names = names_of(run.work.problem.features.column_names, sample.features)
    n = _samples(run.stages[0])[sample.responses, None]
    tables: dict[str, Any] = {
        "profile_features": {"feature": names, "column": sample.features, "df": sample.df} | places,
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
