"""The model inside a selection: how it is stored, and how it predicts.

A *term* is a run of features that were identical in training; it takes their mean. The terms'
coefficients are a sparse matrix plus a product of two thin ones, which holds the polygenic part
without a full features-by-responses matrix. A marker with dominance also has a deviation for each
heterozygous class. Past the responses come further outputs, the scores of the interacting loci,
whose products are added to the responses.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from micbio.core.genotypes.tree import Tree
from micbio.core.numeric import Floats
from micbio.core.predict.portable import Portable, heterozygous_share
from micbio.errors import counted, warn
from micbio.io.dispatch import gather
from micbio.io.genome.alleles import CODING
from micbio.options import Reading
from micbio.problem.build import Problem
from micbio.results.new_data import new_data
from micbio.results.new_features import feature_values
from micbio.results.state import Labels, State, plain
from micbio.results.tables import annotations_of
from micbio.runtime.limits import check_memory


def with_predictor(state: State, problem: Problem, model: Portable) -> State:
    table = problem.grouping.columns
    names = table.column_names.to_numpy()[model.column]
    state.tables["terms"] = {
        "feature": Labels(np.arange(names.size), names),
        "column": problem.grouping.given[model.column],
        "term": model.term,
        "mean": model.mean[model.term],
        **annotations_of(table.annotations, CODING, model.column),
    }
    state.tables["effects"] = dict(
        zip(("term", "response", "coefficient"), model.effects, strict=True)
    )
    state.tables["deviations"] = model.deviations._asdict()
    state.tables["products"] = model.products._asdict()
    state.tables["linkage"] = model.linkage._asdict()
    state.arrays.update(
        left=model.left, right=model.right, offsets=_offsets(problem, model.offsets)
    )
    state.info["predictor"] = {
        "width": table.shape[1],
        "covariate_terms": problem.design.terms,
        "markers": bool(problem.places.genome.marker.all()),
        "prefixed": problem.prefixed,
        "missing_codes": {block: list(codes) for block, codes in problem.missing_codes.items()},
        "levels": {
            name: table.levels[at]
            for name, at in zip(names, model.column.tolist(), strict=True)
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


def _table(state: State, name: str) -> dict[str, Any]:
    return {key: plain(column) for key, column in state.tables[name].items()}


def _matrices(state: State) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Features by terms, and the sparse part of terms by responses."""
    term, effects = plain(state.tables["terms"]["term"]), _table(state, "effects")
    n_terms, h = state.arrays["left"].shape[0], state.arrays["offsets"].shape[1]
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
    h = state.info["n_responses"]
    values = shares @ (
        effects[:, :h].toarray() + state.arrays["left"] @ state.arrays["right"][:, :h]
    )
    return pd.DataFrame(
        values,
        pd.Index(plain(state.tables["terms"]["feature"]), name="feature"),
        response_index(state),
    )


def dominance_coefficients(state: State) -> pd.DataFrame:
    deviations, terms = _table(state, "deviations"), _table(state, "terms")
    deviations = {
        key: one[deviations["response"] < state.info["n_responses"]]
        for key, one in deviations.items()
    }
    first = np.unique(terms["term"], return_index=True)[1]
    return pd.DataFrame(
        {
            "feature": terms["feature"][first[deviations["term"]]],
            "response": response_index(state)[deviations["response"]],
            "copies": deviations["copies"],
            "coefficient": deviations["coefficient"],
        }
    )


def response_index(state: State) -> pd.Index:
    return pd.Index(plain(state.tables["responses"]["response"]))


def linear_values(state: State, values: Floats, design: Floats) -> Floats:
    """From the model's features by samples, with gaps, and the intercept and covariates."""
    (shares, effects), arrays, seen = _matrices(state), state.arrays, ~np.isnan(values)
    means = shares.T @ plain(state.tables["terms"]["mean"])
    if seen.all():
        terms = shares.T @ values
    elif (linkage := _table(state, "linkage"))["term"].size:
        with np.errstate(invalid="ignore"):
            terms = (shares.T @ np.where(seen, values, 0.0)) / (shares.T @ seen.astype(float))
        linked, spread = linkage["term"], linkage["spread"][:, None]
        scores = (terms[linked] - means[linked, None]) / spread
        filled = Tree(linkage["parent"], linkage["correlation"]).filled(scores)
        terms[linked] = np.where(
            np.isnan(scores) & (filled == 0), np.nan, means[linked, None] + spread * filled
        )
    else:
        terms = shares.T @ np.where(seen, values, plain(state.tables["terms"]["mean"])[:, None])
    deviations = _table(state, "deviations")
    classes = heterozygous_share(
        terms[deviations["term"]], *(deviations[key] for key in ("zero", "step", "copies"))
    )
    classes = np.where(np.isnan(classes), deviations["mean"][:, None], classes)
    terms = np.where(np.isnan(terms), means[:, None], terms)
    total = effects.T @ terms + arrays["right"].T @ (arrays["left"].T @ terms)
    np.add.at(total, deviations["response"], deviations["coefficient"][:, None] * classes)
    total += (design @ arrays["offsets"]).T
    products, h = _table(state, "products"), state.info["n_responses"]
    scores = np.vstack([total[h:], np.ones(total.shape[1])])
    a, b = (np.where(products[key] < 0, -1, products[key] - h) for key in "ab")
    for r in np.unique(products["response"]).tolist():
        mine = products["response"] == r
        total[r] += np.einsum(
            "p,pn,pn->n", products["coefficient"][mine], scores[a[mine]], scores[b[mine]]
        )
    return np.asarray(total[:h].T)


def predict(state: State, features: Any, covariates: Any, reading: Reading) -> pd.DataFrame:
    bundle = gather(features, "features", reading.layer)
    table, design = new_data(state, bundle, covariates, reading)
    given, gaps = feature_values(state, table)
    if gaps:
        linked = plain(state.tables["linkage"]["term"]).size
        source = "from linked markers, or else with" if linked else "with"
        warn(f"Imputed {counted(gaps, 'missing value')} {source} the training means.")
    values = linear_values(state, given, design)
    binomial = plain(state.tables["responses"]["family"]) == "binomial"
    values[:, binomial] = special.expit(values[:, binomial])
    own_index = isinstance(features, pd.DataFrame | pd.Series) and len(features) == len(values)
    own_index &= reading.id_column is None
    samples = None if table.samples is None else pd.Index(list(table.samples))
    return pd.DataFrame(values, features.index if own_index else samples, response_index(state))
