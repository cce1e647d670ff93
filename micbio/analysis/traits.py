"""From the responses as they were measured to the values that are searched, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from micbio.core.design.stream import Features
from micbio.core.model import scale
from micbio.core.model.families.gaussian import Gaussian
from micbio.core.model.relatives import Exact, Relatives
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.ranks import normal_scores
from micbio.errors import a_few, counted
from micbio.problem.build import Problem
from micbio.problem.checks import without_wild_values

NONE, SCORES, EVEN = "none", "normal scores", "even variance"
_MODELS = {
    "binomial": "logistic regression, with effects as log odds",
    "ordinal": "proportional odds, with effects as log odds of a higher score",
    "count": "negative binomial regression, with effects as log rate ratios",
    "survival": "Cox's regression, with effects as log hazard ratios",
}


def as_searched(
    problem: Problem, features: Features, relatives: Relatives | None, options: Mapping[str, Any]
) -> Problem:
    """With each family's residuals from the covariates, on the scale that suits them."""
    responses, values = problem.responses, problem.values.copy()
    for r, family in problem.families.items():
        seen = responses.observed[r]
        values[r, seen] = family.fit(responses.patterns.basis.T[seen]).residuals
    problem = (
        replace(problem, responses=responses.with_values(values)) if problem.families else problem
    )
    if options["scale"] == "none":
        return problem
    free = np.isin(problem.family_names, ("gaussian", "count"))
    problem = _with_normal_scores(problem, values, free, features)
    if isinstance(relatives, Exact) and relatives.related:
        rows, uneven = scale.with_even_variance(problem.responses, relatives.kinship)
        problem = _with_rows(problem, np.flatnonzero(uneven), rows[uneven], EVEN)
    return problem


def _with_normal_scores(
    problem: Problem, values: Floats, free: Flags, features: Features
) -> Problem:
    responses = problem.responses
    doubtful = np.flatnonzero(free & scale.is_long_tailed(responses.rows, responses.observed))
    if not doubtful.size:
        return problem
    given = responses.take(doubtful)
    scores = given.with_values(normal_scores(values[doubtful], given.observed))
    better = scale.better_as_scores(given, scores, features) & (scores.scale > 0)
    # About as large as the response's own values, for the tables that are not refitted.
    rows = scores.rows * np.einsum("rn,rn->r", scores.rows, given.rows)[:, None]
    return _with_rows(problem, doubtful[better], rows[better], SCORES)


def _with_rows(problem: Problem, changed: Ints, rows: Floats, name: str) -> Problem:
    """A numeric response that is searched as these `rows` is refitted by least squares."""
    if not changed.size:
        return problem
    responses, families, scales = problem.responses, dict(problem.families), list(problem.scales)
    values = responses.rows.copy()
    values[changed] = rows
    for r in changed.tolist():
        families.setdefault(
            r, Gaussian(without_wild_values(problem.values[r, responses.observed[r]]))
        )
        scales[r] = name if scales[r] == NONE else f"{scales[r]}, {name}"
    responses = responses.with_values(values * responses.scale[:, None])
    return replace(problem, responses=responses, families=families, scales=scales)


def in_words(problem: Problem) -> dict[str, str]:
    """What `family` and `scale` came to."""
    given = slice(problem.n_traits)
    names, kinds = problem.response_names[given], problem.family_names[given]
    families = [
        f"Modelled {counted(int(mine.sum()), 'response')} by {model} ({a_few(names[mine])})."
        for kind, model in _MODELS.items()
        if (mine := kinds == kind).any()
    ]
    reasons = {
        SCORES: "as normal scores, because the noise is skewed or has heavy tails",
        EVEN: "with an even variance, because the noise is larger in some groups of relatives",
    }
    scales = [
        f"Searched {counted(int(mine.sum()), 'response')} {reason} ({a_few(names[mine])})."
        for name, reason in reasons.items()
        if (mine := np.array([name in one for one in problem.scales[given]])).any()
    ]
    units = ["Effects and predictions are not on that scale, but in the usual units."] * bool(
        scales
    )
    return {"family": " ".join(families), "scale": " ".join(scales + units)}
