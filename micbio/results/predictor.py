"""The linear model inside a selection: how it is stored, and how it meets new data.

A *term* is a run of features that were identical in training; it takes their mean. The terms'
coefficients are a sparse matrix plus a product of two thin ones, which holds the polygenic part
without a full features-by-responses matrix.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from micbio.core.estimates import Linear
from micbio.core.numeric import Floats, Ints
from micbio.core.selection import Model
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.coding import as_numbers, with_missing_codes
from micbio.io.dispatch import Bundle, gather
from micbio.io.labels import with_unique_names
from micbio.io.sources import read_columns
from micbio.io.table import Table
from micbio.limits import check_memory
from micbio.options import Reading
from micbio.problem.build import Problem
from micbio.problem.covariates import design_of
from micbio.problem.features import infinite_value, on_samples, side_by_side, with_block_names
from micbio.problem.inputs import side_table
from micbio.problem.samples import align, orient, stated
from micbio.results.state import Labels, State, plain
from micbio.results.tables import annotations_of


def with_predictor(state: State, problem: Problem, model: Model, linear: Linear) -> State:
    pool, table = model.pool, problem.features
    if model.learned is None:
        columns, term = pool.first_columns[linear.rows], np.arange(linear.rows.size)
    else:
        columns, term = pool.expand(linear.rows)
    names = table.column_names.to_numpy()[columns]
    state.tables["terms"] = {
        "feature": Labels(np.arange(names.size), names),
        "column": columns,
        "term": term,
        "mean": pool.loadings[linear.rows[term], 0] / np.sqrt(problem.n),
        **annotations_of(table.annotations, ("allele",), columns),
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
    table, design = _new_data(state, bundle, covariates, reading)
    shares, effects = _matrices(state)
    terms = shares.T @ _feature_values(state, table)
    arrays = state.arrays
    values = (
        (effects.T @ terms).T
        + (terms.T @ arrays["left"]) @ arrays["right"]
        + design @ arrays["offsets"]
    )
    binomial = plain(state.tables["responses"]["family"]) == "binomial"
    values[:, binomial] = special.expit(values[:, binomial])
    own_index = isinstance(features, pd.DataFrame | pd.Series) and len(features) == len(values)
    samples = None if table.samples is None else pd.Index(list(table.samples))
    return pd.DataFrame(values, features.index if own_index else samples, response_index(state))


def _new_data(
    state: State, bundle: Bundle, covariates: Any, reading: Reading
) -> tuple[Table, Floats]:
    """The new features side by side, and the intercept and covariates for the same samples."""
    recorded, names = state.info["predictor"], set(plain(state.tables["terms"]["feature"]))
    names |= set(recorded["prefixed"])
    blocks = {}
    for block, table in bundle.tables.items():
        table = stated(table, reading.orientation("features"))
        if not table.oriented:
            turned = (
                table.samples is not None
                and table.samples.isin(names).sum() > table.column_names.isin(names).sum()
            )
            table = stated(table, "columns" if turned else "rows")
        blocks[block] = with_unique_names(table, "feature")
    tables = list(blocks.values())
    if state.info["covariates"]:
        if covariates is None and "obs" not in bundle.sample_data:
            raise InputError(
                f"The model was fitted with covariates ({a_few(state.info['covariates'])}); give them too."
            )
        extra = side_table(
            list(state.info["covariates"]) if covariates is None else covariates,
            "covariates",
            bundle,
        )
        tables.append(orient(tables[0], stated(extra, reading.orientation("covariates")))[1])
    elif covariates is not None:
        raise InputError("The model was fitted without covariates, so it cannot use any.")
    # Nothing is paired within one table, so its IDs may repeat, as they do in a bootstrap.
    samples, rows = (
        align(tables)[:2]
        if len(tables) > 1
        else (tables[0].samples, [np.arange(tables[0].shape[0])])
    )

    blocks = with_block_names(blocks, recorded["prefixed"])[0]
    for (block, table), kept in zip(blocks.items(), rows, strict=False):
        table = as_numbers(_needed_text_only(table, names), "feature", recorded["levels"])
        codes = (
            reading.codes
            if reading.codes is not None
            else recorded["missing_codes"].get(block) or None
        )
        blocks[block] = on_samples(with_missing_codes(table, codes)[0], kept, samples)
    design = np.ones((rows[0].size, 1))
    if state.info["covariates"]:
        values = design_of(
            with_unique_names(tables[-1], "covariate"), state.info["covariates"]
        ).values[rows[-1]]
        values[:, ~state.arrays["offsets"][1:].any(axis=1)] = 0.0
        if lacking := int(np.isnan(values).any(axis=1).sum()):
            warn(f"No prediction for {counted(lacking, 'sample')} with a missing covariate.")
        design = np.column_stack([design, values])
    return side_by_side(blocks), design


def _needed_text_only(table: Table, names: set[str]) -> Table:
    """A column that the model does not use may hold anything."""
    if not isinstance(table.values, pd.DataFrame) or table.names is None:
        return table
    numeric = np.array([dtype.kind in "biuf" for dtype in table.values.dtypes], dtype=bool)
    keep = (
        numeric
        | table.names.isin(names)
        | table.names.str.partition(":").get_level_values(2).isin(names)
    )
    annotations = (
        None if table.annotations is None else table.annotations[keep].reset_index(drop=True)
    )
    return replace(
        table, names=table.names[keep], values=table.values.loc[:, keep], annotations=annotations
    )


def _feature_values(state: State, table: Table) -> Floats:
    """The model's features by the new samples, with the training mean for whatever is missing."""
    terms = {name: plain(column) for name, column in state.tables["terms"].items()}
    columns = _locate(state, table, terms)
    found = columns >= 0
    check_memory(
        24.0 * columns.size * table.shape[0], "This prediction", "Predict the samples in batches."
    )
    values = np.full((columns.size, table.shape[0]), np.nan)
    values[found] = read_columns(table.source, columns[found])
    if np.isinf(values).any():
        raise infinite_value(table, int(columns[np.isinf(values).any(axis=1).argmax()]))
    if "allele" in terms and table.annotations is not None and "allele" in table.annotations:
        counted_now = table.annotations["allele"].to_numpy(dtype=object)[columns]
        differs = (
            found
            & pd.notna(counted_now)
            & pd.notna(terms["allele"])
            & (counted_now != terms["allele"])
        )
        if differs.any():
            raise InputError(
                f"{table.label} counts another allele than the model does for {a_few(terms['feature'][differs])}. "
                "Write both sets against the same reference alleles."
            )
    if gaps := int(np.isnan(values[found]).sum()):
        warn(f"Imputed {counted(gaps, 'missing value')} with the training means.")
    return np.where(np.isnan(values), terms["mean"][:, None], values)


def _locate(state: State, table: Table, terms: dict[str, Any]) -> Ints:
    """Each of the model's features as a column of the new table; -1 for one it can do without."""
    width = state.info["predictor"]["width"]
    if table.names is None:
        if table.shape[1] != width:
            raise InputError(
                f"{table.label} has {table.shape[1]:,} unnamed columns, and the model was fitted on {width:,}."
            )
        return np.asarray(terms["column"])
    columns = table.names.get_indexer(pd.Index(terms["feature"], dtype=object))
    absent = terms["feature"][columns < 0]
    chosen = sorted(set(absent) & set(plain(state.tables["features"]["feature"])))
    if chosen or (absent.size and absent.size == columns.size):
        turned = table.samples is not None and table.samples.isin(absent).any()
        raise InputError(
            f"{table.label} lacks features that the model needs: {a_few(chosen or absent)}."
            + " It seems to be the wrong way round: transpose it, so that samples are in rows."
            * bool(turned)
        )
    if absent.size:
        warn(
            f"{table.label} lacks {counted(absent.size, 'feature')} that the prediction averages over ({a_few(absent)}). "
            "Their training means were used, which weakens it."
        )
    return columns
