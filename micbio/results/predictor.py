"""The model inside a selection: how it is stored, and how it predicts.

A *term* is a run of features that were identical in training; it takes their mean. The terms'
coefficients are a sparse matrix plus a product of two thin ones, which holds the polygenic part
without a full features-by-responses matrix. A marker with dominance also has a deviation for each
heterozygous class. Past the responses come further outputs, the scores of the interacting loci,
whose products are added to the responses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from micbio.core.design.founders.tree import Tree
from micbio.core.infer.predict.portable import Portable, heterozygous_share
from micbio.core.numeric import Floats, Ints
from micbio.errors import counted, warn
from micbio.io.dispatch import gather
from micbio.io.genome.alleles import CODING
from micbio.options import Reading
from micbio.problem.build import Problem
from micbio.results.new_data import new_data
from micbio.results.new_features import NewFeatures
from micbio.results.state import Columns, Labels, State, plain
from micbio.results.tables import annotations_of
from micbio.results.trials import by_environment, wanted_points
from micbio.runtime.limits import check_memory

_STRETCH_VALUES, _FLANK = 2**24, 40
Reader = Callable[[Ints], Floats]
"""From rows of the table `terms` to those features by samples, with gaps."""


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
        "sex_means": problem.sex_means,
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
    h = response_index(state).size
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
        key: one[deviations["response"] < response_index(state).size]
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
    """Of the coefficients that are shown: a trial's contrasts are not."""
    shown = state.tables["responses"] if "environments" in state.tables else _outputs(state)
    return pd.Index(plain(shown["response"]))


def _outputs(state: State) -> Columns:
    """What the coefficients act on: a curve's components, or a trial's means and contrasts."""
    return state.tables.get("components", state.tables["responses"])


def _stretches(
    state: State, shares: sparse.csr_array, read: Reader, n: int
) -> Iterator[tuple[Ints, Floats]]:
    """A stretch of the terms at a time: which, and their values by samples.

    A gap is filled from linked markers, for which each stretch has flanks. NaN is what they leave.
    """
    linkage = _table(state, "linkage")
    term, mean = (plain(state.tables["terms"][key]) for key in ("term", "mean"))
    count, linked = shares.shape[1], linkage["term"].astype(np.int64)
    order = np.append(linked, np.setdiff1d(np.arange(count), linked))
    step = max(_STRETCH_VALUES * count // max(term.size * n, 1), 2 * _FLANK)
    for start in range(0, count, step):
        span = slice(max(start - _FLANK, 0), start + step + _FLANK)
        rows, own = np.flatnonzero(np.isin(term, order[span])), order[start : start + step]
        values, mixing = read(rows), shares[rows][:, order[span]].T
        gaps = np.isnan(values)
        if not gaps.any():
            terms = mixing @ values
        elif linked.size:
            with np.errstate(invalid="ignore"):
                terms = (mixing @ np.where(gaps, 0.0, values)) / (mixing @ (1.0 - gaps))
            _fill(terms[: linked[span].size], mixing @ mean[rows], linkage, span)
        else:
            terms = mixing @ np.where(gaps, mean[rows, None], values)
        yield own, terms[start - span.start :][:step]


def _fill(terms: Floats, means: Floats, linkage: dict[str, Any], span: slice) -> None:
    """In place, for the markers at `span` in the tree."""
    parent, spread = linkage["parent"][span] - span.start, linkage["spread"][span, None]
    tree = Tree(parent, np.where(parent < 0, 0.0, linkage["correlation"][span]))
    scores = (terms - means[: len(terms), None]) / spread
    filled = tree.filled(scores)
    terms[:] = np.where(
        np.isnan(scores) & (filled == 0), np.nan, means[: len(terms), None] + spread * filled
    )


def linear_values(state: State, read: Reader, design: Floats) -> Floats:
    """`design` is samples by the intercept and covariates."""
    (shares, effects), arrays = _matrices(state), state.arrays
    means, deviations = shares.T @ plain(state.tables["terms"]["mean"]), _table(state, "deviations")
    total, ridge = arrays["offsets"].T @ design.T, np.zeros((len(arrays["right"]), len(design)))
    for own, terms in _stretches(state, shares, read, len(design)):
        place = pd.Index(own).get_indexer(deviations["term"])
        mine = {key: column[place >= 0] for key, column in deviations.items()}
        classes = heterozygous_share(
            terms[place[place >= 0]], *(mine[key] for key in ("zero", "step", "copies"))
        )
        classes = np.where(np.isnan(classes), mine["mean"][:, None], classes)
        np.add.at(total, mine["response"], mine["coefficient"][:, None] * classes)
        np.copyto(terms, means[own, None], where=np.isnan(terms))
        total += effects[own].T @ terms
        ridge += arrays["left"][own].T @ terms
    total += arrays["right"].T @ ridge
    products, h = _table(state, "products"), plain(_outputs(state)["response"]).size
    scores = np.vstack([total[h:], np.ones(total.shape[1])])
    a, b = (np.where(products[key] < 0, -1, products[key] - h) for key in "ab")
    for r in np.unique(products["response"]).tolist():
        mine = products["response"] == r
        total[r] += np.einsum(
            "p,pn,pn->n", products["coefficient"][mine], scores[a[mine]], scores[b[mine]]
        )
    return np.ascontiguousarray(total[:h].T)


def predict(state: State, features: Any, covariates: Any, reading: Reading) -> pd.DataFrame:
    bundle = gather(features, "features", reading.layer)
    table, design = new_data(state, bundle, covariates, reading)
    new = NewFeatures(state, table)
    values = linear_values(state, new.read, design)
    if gaps := int(new.gaps.sum()):
        linked = plain(state.tables["linkage"]["term"]).size
        source = "from linked markers, or else with" if linked else "with"
        warn(f"Imputed {counted(gaps, 'missing value')} {source} the training means.")
    family = plain(_outputs(state)["family"])
    for name, mean in (("binomial", special.expit), ("count", np.exp)):
        values[:, family == name] = mean(values[:, family == name])
    points = pd.DataFrame({"name": response_index(state), "environment": None})
    if "curve_loadings" in state.arrays:
        points = pd.DataFrame(_table(state, "curve_points"))
        values = values @ state.arrays["curve_loadings"] + points["mean"].to_numpy()
    elif "environments" in state.tables and reading.environment is not None:
        values, points = by_environment(state, values)
    if reading.environment is not None:
        wanted = wanted_points(points, reading.environment)
        values, points = values[:, wanted], points[wanted]
    values, names = values[:, : len(points)], pd.Index(list(points["name"]))
    own_index = isinstance(features, pd.DataFrame | pd.Series) and len(features) == len(values)
    own_index &= reading.id_column is None
    samples = None if table.samples is None else pd.Index(list(table.samples))
    return pd.DataFrame(values, features.index if own_index else samples, names)
