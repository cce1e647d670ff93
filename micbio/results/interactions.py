"""The tables of effects that depend on something: another locus, a covariate or the environment."""

from __future__ import annotations

import numpy as np

from micbio.analysis.dependence import Levels
from micbio.analysis.record import Run
from micbio.core.numeric import Ints
from micbio.problem.build import Problem
from micbio.results.state import Columns, Labels, joined
from micbio.results.tables import annotations_of, empty, names_of


def interaction_table(run: Run) -> Columns:
    problem, parts = run.work.problem, []
    if run.epistasis is not None:
        scores, _, found, removable, _ = run.epistasis
        feature, other = np.sort([scores.feature[found.a], scores.feature[found.b]], axis=0)
        places = annotations_of(problem.features.annotations, ("chrom", "pos"), other)
        numbers: Columns = {
            "beta": found.beta,
            "se": found.se,
            "p_value": found.p,
            "probability": found.probability,
            "q_value": found.q,
            "removable": removable,
        }
        part = _pairs(
            problem,
            feature,
            names_of(problem.features.column_names, other),
            found.response,
            numbers,
        )
        parts.append(part | {f"other_{key}": column for key, column in places.items()})
    for one in run.dependences:
        size, order = one.p.size, np.lexsort((one.p, one.q))
        numbers = {
            "beta": one.beta,
            "se": np.full(size, np.nan),
            "p_value": one.p,
            "probability": one.probability,
            "q_value": one.q,
            "removable": np.zeros(size, bool),
        }
        part = _pairs(
            problem,
            one.levels.feature,
            Labels.of([one.levels.other] * size),
            one.levels.response,
            numbers,
        )
        parts.append({key: column.take(order) for key, column in part.items()})
    return joined(parts) if parts else empty("interactions")


def _pairs(
    problem: Problem, feature: Ints, other: Labels, response: Ints, numbers: Columns
) -> Columns:
    return {
        "feature": names_of(problem.features.column_names, feature),
        "other": other,
        "response": names_of(problem.response_names, response),
        **numbers,
        **annotations_of(problem.features.annotations, ("chrom", "pos"), feature),
    }


def level_table(run: Run) -> Columns:
    problem, parts = run.work.problem, []
    for one in run.dependences:
        parts.append(_levels(problem, one.levels, np.arange(one.p.size)))
    for levels in run.levels:
        known, own = (
            one.feature * problem.responses.h + one.response
            for one in (run.dependences[-1].levels, levels)
        )
        parts.append(_levels(problem, levels, np.flatnonzero(~np.isin(own, known))))
    return joined(parts) if parts else empty("level_effects")


def _levels(problem: Problem, levels: Levels, pairs: Ints) -> Columns:
    beta, se, _, n = levels.effects[:, pairs]
    each, known = np.repeat(pairs, len(levels.names)), ~np.isnan(beta)
    mean = np.nansum(beta, axis=1) / np.where(known.any(axis=1), known.sum(axis=1), np.nan)
    return {
        "feature": names_of(problem.features.column_names, levels.feature[each]),
        "other": Labels.of([levels.other]).take(each * 0),
        "response": names_of(problem.response_names, levels.response[each]),
        "level": Labels.of(list(levels.names) * pairs.size),
        "beta": beta.ravel(),
        "se": se.ravel(),
        "n_samples": n.ravel().astype(np.int64),
        "mean_beta": np.repeat(mean, len(levels.names)),
    }
