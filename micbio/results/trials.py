"""A trial's tables without the contrasts, and what predicts in each environment."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.numeric import Flags, Floats
from micbio.errors import InputError, a_few
from micbio.options import listed, names_in
from micbio.problem.build import Problem
from micbio.results.state import Labels, State, plain


def as_trial(state: State, problem: Problem) -> State:
    """The contrasts stay only among the `components`, which the coefficients act on."""
    places, h = problem.environments, problem.n_traits
    assert places is not None
    tables, names = dict(state.tables), problem.response_names[:h].to_numpy()
    tables["components"] = tables["responses"]
    for name in ("responses", "backgrounds", "programs"):
        kept = np.flatnonzero(pd.Index(plain(tables[name]["response"])).isin(names))
        tables[name] = {key: column.take(kept) for key, column in tables[name].items()}
    for name in ("responses", "pairs"):
        labels = tables[name]["response"]
        assert isinstance(labels, Labels)
        tables[name] = tables[name] | {"response": Labels(labels.codes, names)}
    drawn = plain(tables["profile_responses"]["response"])
    tables["profile_responses"] = {"response": drawn[drawn < h]}
    tables["environments"] = {"environment": Labels.of(list(places.levels))}
    owner, loadings = np.arange(h), np.ones(places.effects.shape)
    if problem.contrasts is not None:
        owner = np.append(owner, problem.contrasts.owner)
        loadings = np.vstack([loadings, problem.contrasts.loadings])
    tables["components"] = tables["components"] | {"trait": owner}
    arrays = {
        "profile": state.arrays["profile"][drawn < h],
        "environment_loadings": loadings,
        "environment_effects": places.effects,
    }
    return State(state.info | {"n_responses": h}, tables, state.arrays | arrays)


def by_environment(state: State, values: Floats) -> tuple[Floats, pd.DataFrame]:
    """Samples by points, from samples by components; each point's `name` and `environment`."""
    effects, owner = state.arrays["environment_effects"], plain(state.tables["components"]["trait"])
    total = np.repeat(effects[:, :, None], len(values), axis=2)
    np.add.at(total, owner, state.arrays["environment_loadings"][:, :, None] * values.T[:, None])
    levels = plain(state.tables["environments"]["environment"])
    points = [
        (f"{name}@{level}", level)
        for name in plain(state.tables["responses"]["response"])
        for level in levels
    ]
    return total.reshape(-1, len(values)).T, pd.DataFrame(points, columns=["name", "environment"])


def wanted_points(points: pd.DataFrame, environment: object) -> Flags:
    """Those in the environments that were asked for."""
    known, asked = points["environment"].dropna().unique(), [*map(str, listed(environment) or ())]
    if not known.size:
        raise InputError("The model was fitted without environment, so it cannot predict in one.")
    if asked == ["all"] and "all" not in known:
        asked = list(known)
    elif len(asked) == 1 and asked[0] not in known:
        asked = names_in(asked[0])
    if absent := [name for name in asked if name not in known]:
        raise InputError(f"There is no environment {a_few(absent)}; the model has {a_few(known)}.")
    return (points["environment"].isin(asked) | points["environment"].isna()).to_numpy()
