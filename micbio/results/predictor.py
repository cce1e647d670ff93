"""The linear model inside a selection: how it is stored, and how it predicts.

A *term* is a run of features that were identical in training; it takes their mean. The terms'
coefficients are a sparse matrix plus a product of two thin ones, which holds the polygenic part
without a full features-by-responses matrix.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from micbio.core.numeric import Floats, Ints
from micbio.core.predict.estimates import Linear
from micbio.core.solver.search import Model
from micbio.io.dispatch import gather
from micbio.io.genome.alleles import CODING
from micbio.options import Reading
from micbio.problem.build import Problem
from micbio.results.new_data import new_data
from micbio.results.new_features import feature_values
from micbio.results.state import Labels, State, plain
from micbio.results.tables import annotations_of
from micbio.runtime.limits import check_memory


def with_predictor(state: State, problem: Problem, model: Model, linear: Linear) -> State:
    pool, table = linear.terms, problem.features
    term: Ints
    columns, term = pool.first_columns, np.arange(pool.copies.size)
    if model.learned is not None:
        columns, term = pool.expand(term)
    names = table.column_names.to_numpy()[columns]
    state.tables["terms"] = {
        "feature": Labels(np.arange(names.size), names),
        "column": columns,
        "term": term,
        "mean": pool.loadings[term, 0] / np.sqrt(problem.n),
        **annotations_of(table.annotations, CODING, columns),
    }
    state.tables["effects"] = dict(
        zip(("term", "response", "coefficient"), linear.effects, strict=True)
    )
    state.arrays.update(
        left=linear.left, right=linear.right, offsets=_offsets(problem, linear.offsets)
    )
    state.info["predictor"] = {
        "width": table.shape[1],
        "covariate_terms": problem.design.terms,
        "markers": bool(problem.places.genome.marker.all()),
        "prefixed": problem.prefixed,
        "missing_codes": {block: list(codes) for block, codes in problem.missing_codes.items()},
        "levels": {
            name: table.levels[at]
            for name, at in zip(names, columns.tolist(), strict=True)
            if at in table.levels
        }
        if table.levels
        else {},
    }
    return state


def _offsets(problem: Problem, on_basis: Floats) -> Floats:
    """The intercept and the covariates' coefficients, from their weights on the covariate basis."""
    values, basis = problem.design.values, problem.responses.patterns.basis
    mean = values.mean(axis=0)
    solved = np.linalg.solve(basis @ np.column_stack([np.ones(problem.n), values - mean]), on_basis)
    offsets = np.zeros((1 + problem.used_terms.size, on_basis.shape[1]))
    offsets[0], offsets[1:][problem.used_terms] = solved[0] - mean @ solved[1:], solved[1:]
    return offsets


def _matrices(state: State) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Features by terms, and the sparse part of terms by responses."""
    term = plain(state.tables["terms"]["term"])
    effects = {name: plain(column) for name, column in state.tables["effects"].items()}
    n_terms, h = state.arrays["left"].shape[0], state.info["n_responses"]
    shares = sparse.csr_array(
        (1 / np.bincount(term)[term], (np.arange(term.size), term)), (term.size, n_terms)
    )
    return shares, sparse.csr_array(
        (effects["coefficient"], (effects["term"], effects["response"])), (n_terms, h)
    )


def coefficients(state: State) -> pd.DataFrame:
    shares, effects = _matrices(state)
    check_memory(
        16.0 * shares.shape[0] * effects.shape[1],
        "The table of coefficients",
        "`predict` does without it.",
    )
    values = shares @ (effects.toarray() + state.arrays["left"] @ state.arrays["right"])
    return pd.DataFrame(
        values,
        pd.Index(plain(state.tables["terms"]["feature"]), name="feature"),
        response_index(state),
    )


def response_index(state: State) -> pd.Index:
    return pd.Index(plain(state.tables["responses"]["response"]))


def predict(state: State, features: Any, covariates: Any, reading: Reading) -> pd.DataFrame:
    bundle = gather(features, "features", reading.layer)
    table, design = new_data(state, bundle, covariates, reading)
    shares, effects = _matrices(state)
    terms = shares.T @ feature_values(state, table)
    arrays = state.arrays
    values = (
        (effects.T @ terms).T
        + (terms.T @ arrays["left"]) @ arrays["right"]
        + design @ arrays["offsets"]
    )
    binomial = plain(state.tables["responses"]["family"]) == "binomial"
    values[:, binomial] = special.expit(values[:, binomial])
    own_index = isinstance(features, pd.DataFrame | pd.Series) and len(features) == len(values)
    own_index &= reading.id_column is None
    samples = None if table.samples is None else pd.Index(list(table.samples))
    return pd.DataFrame(values, features.index if own_index else samples, response_index(state))
