"""Effects that differ with a covariate (`interact_with`) or with the `environment`.

The first are a calibrated scan of each feature times the covariate, given the main effects. The
others are the model's effects on the contrasts among environments.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from micbio.analysis.scans import calibrated
from micbio.analysis.stages import Stage
from micbio.core import constants
from micbio.core.design.census import NoFeaturesError
from micbio.core.design.products import Crossed, Scores
from micbio.core.design.stream import Features
from micbio.core.fit.fits import Fits
from micbio.core.infer.levels import around_the_model, effects_by_level, scores_of
from micbio.core.numeric import Floats, Ints
from micbio.core.thesis.codes import Adaptive
from micbio.errors import InputError, warn
from micbio.runtime import limits

_FEW_LEVELS = 4


class Levels(NamedTuple):
    """Some pairs' effects at each level."""

    other: str
    names: tuple[str, ...]
    feature: Ints
    response: Ints
    effects: Floats  # as `effects_by_level` gives them


class Dependence(NamedTuple):
    """The pairs whose effects differ among the levels."""

    levels: Levels
    beta: Floats
    p: Floats
    probability: Floats
    q: Floats
    design: Floats | None = None  # the covariate's columns, by samples

    @staticmethod
    def join(parts: list[Dependence]) -> Dependence:
        levels = parts[0].levels._replace(
            feature=np.concatenate([one.levels.feature for one in parts]),
            response=np.concatenate([one.levels.response for one in parts]),
            effects=np.concatenate([one.levels.effects for one in parts], axis=1),
        )
        numbers = map(np.concatenate, zip(*(one[1:-1] for one in parts), strict=True))
        return Dependence._make([levels, *numbers, parts[0].design])


def on_covariate(stage: Stage, name: str, alpha: float) -> Dependence:
    work, problem, model = stage.work, stage.work.problem, stage.found.model
    features, (design, names, level) = work.features, problem.covariate(name)
    bounds = np.arange(features.status.size + 1) if features.bounds is None else features.bounds
    # A product varies most where its level is rare, so its test allows for unequal variances.
    genome = features.genome._replace(filled=np.ones_like(features.genome.filled))
    source = Crossed(features.source, design, features.basis)
    crossed = Features(
        source,
        features.basis,
        features.runner,
        features.width,
        genome,
        features.segment,
        bounds * len(design),
    )
    crossed = crossed.only(_tested(stage, name, len(design)))
    scan = replace(
        work,
        features=crossed,
        dosages=None,
        held=model.chosen if model else None,
        barred=None,
        windows=None,
    )
    try:
        found = calibrated(scan, Adaptive(), alpha, stage.settled.noise).found
    except NoFeaturesError:
        raise InputError(
            f"interact_with: no feature varies at more than one level of {name!r}."
        ) from None
    found = found.of_first(problem.n_traits)
    pairs, markers = found.pairs, np.unique(found.pairs.column)
    block = features.load(markers)
    scores, index = Scores.of(block), block.bounds[block.term_of(pairs.column)]
    cells = np.where(
        level == np.arange(len(names))[:, None],
        problem.values[np.unique(pairs.response), None],
        np.nan,
    )
    effects = effects_by_level(
        scores, index, np.unique(pairs.response, return_inverse=True)[1], cells, features.basis
    )
    beta = pairs.beta if len(design) == 1 else _spread(effects[0])
    return Dependence(
        Levels(name, names, pairs.column, pairs.response, effects),
        beta,
        pairs.p,
        found.statistics["probability"],
        found.statistics["q_value"],
        design,
    )


def _tested(stage: Stage, name: str, width: int) -> Ints:
    """All features. For a covariate of many levels, the model's loci and a thinned map."""
    features, model = stage.work.features, stage.found.model
    usable = features.usable if features.m else features.active
    markers = usable[features.genome.mapped(usable) & features.genome.marker[usable]]
    columns = features.columns(markers).size
    most = max(limits.MAX_CROSSED_COLUMNS, _FEW_LEVELS * columns)
    if model is None or columns * width <= most:
        return usable
    room = most * markers.size / (columns * width)
    markers = markers[features.genome.order(markers)]
    passed = np.cumsum(model.census.effective_tests[markers])
    even = markers[np.unique(passed * room // passed[-1], return_index=True)[1]]
    loci = np.append(model.pool.block.feature[model.loci.terms], stage.found.pairs.column)
    kept = np.setdiff1d(usable, np.setdiff1d(markers, np.append(even, loci)))
    warn(
        f"{name!r} has {width + 1} levels, so its interactions were tested at {kept.size:,} of "
        f"{usable.size:,} features: the loci that were found, and markers spread along the map."
    )
    return kept


def on_environment(stage: Stage, alpha: float) -> tuple[Dependence, Levels | None, Floats | None]:
    """Also returns the reported pairs' effects, and the p-values that those differ."""
    work, problem, found = stage.work, stage.work.problem, stage.found
    h, main = problem.n_traits, stage.found.of_first(problem.n_traits)
    if problem.contrasts is None:  # the method takes each trait alone
        problem = problem.with_contrasts()
        scan = replace(
            work, problem=problem, windows=problem.places.windows, held=None, barred=None
        )
        found = calibrated(scan, Adaptive(), alpha, problem.responses).found
    model, tested = found.model, found.tested
    contrasts, places = problem.contrasts, problem.environments
    assert model and tested and contrasts and places

    def levels(fits: Fits, term: Ints, fitted: Ints, trait: Ints) -> tuple[Levels, Floats]:
        (scores, index), basis = scores_of(fits, term, fitted), work.features.basis
        effects = effects_by_level(scores, index, trait, places.cells, basis)
        if main.fits is not None:
            effects = around_the_model(effects, main.fits, scores, index, trait, problem.values)
        squares = effects_by_level(scores, index, trait, contrasts.scores, basis)[2]
        df = np.maximum(np.count_nonzero(~np.isnan(squares), axis=1), 1)
        p = special.chdtrc(df, np.nansum(squares, axis=1))
        return Levels(places.name, places.levels, fits.pool.block.feature[term], trait, effects), p

    probability, q = model.evidence(tested.term, tested.pairs.response)
    own = np.flatnonzero((tested.pairs.response >= h) & (q <= alpha))
    own = own[np.argsort(tested.pairs.p[own], kind="stable")]
    trait = contrasts.owner[tested.pairs.response[own] - h]
    _, first, pair = np.unique(tested.term[own] * h + trait, return_index=True, return_inverse=True)
    df, squares = tested.df[own], special.chdtri(tested.df[own], tested.pairs.p[own].clip(1e-300))
    p = special.chdtrc(*(np.bincount(pair, one, first.size) for one in (df, squares)))
    own = own[first]
    differing = levels(model.fits, tested.term[own], tested.pairs.response[own], trait[first])[0]
    overall, p_differ = None, None
    if main.fits is not None and main.tested is not None:
        response = main.pairs.response
        overall, p_differ = levels(main.fits, main.tested.term, response, response)
        overall = overall._replace(feature=main.pairs.column)
        differing = _under_reported_loci(differing, overall, work.features)
    evidence = probability[own], q[own]
    return Dependence(differing, _spread(differing.effects[0]), p, *evidence), overall, p_differ


def _under_reported_loci(differing: Levels, reported: Levels, features: Features) -> Levels:
    """A pair that is closely linked with a reported one of its response takes that one's place."""
    if not (differing.feature.size and reported.feature.size):
        return differing
    block = features.load(np.union1d(differing.feature, reported.feature))
    rows = [block.bounds[block.term_of(one.feature)] for one in (differing, reported)]
    linkage = np.abs(block.rows[rows[0]] @ block.rows[rows[1]].T)
    linkage *= differing.response[:, None] == reported.response
    nearest, same = linkage.argmax(axis=1), linkage.max(axis=1) >= constants.SAME_LOCUS
    same &= ~pd.Index(nearest).duplicated()
    return differing._replace(
        feature=np.where(same, reported.feature[nearest], differing.feature),
        effects=np.where(same[:, None], reported.effects[:, nearest], differing.effects),
    )


def _spread(beta: Floats) -> Floats:
    """The second level's effect less the first's; of more levels, the largest less the smallest."""
    if beta.shape[1] == 2:
        return beta[:, 1] - beta[:, 0]
    return np.fmax.reduce(beta, axis=1) - np.fmin.reduce(beta, axis=1)
