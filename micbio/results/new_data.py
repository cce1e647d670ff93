"""New samples, read and coded as a saved model expects them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.dispatch import Bundle
from micbio.io.genome.coding import as_numbers, with_missing_codes
from micbio.io.labels import with_unique_names
from micbio.core.data.stream import read_columns
from micbio.io.table import Table
from micbio.options import Reading
from micbio.problem.covariates import design_of
from micbio.problem.features import infinite_value, on_samples, side_by_side, with_block_names
from micbio.problem.inputs import side_table
from micbio.problem.samples import align, orient, stated
from micbio.results.state import State, plain
from micbio.run.limits import check_memory


def new_data(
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
                f"The model was fitted with covariates ({a_few(state.info['covariates'])}); give "
                "them too."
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
            reading.codes('features')
            if reading.codes('features') is not None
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


def feature_values(state: State, table: Table) -> Floats:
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
                f"{table.label} counts another allele than the model does for "
                f"{a_few(terms['feature'][differs])}. Write both sets against the same reference "
                "alleles."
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
                f"{table.label} has {table.shape[1]:,} unnamed columns, and the model was fitted "
                f"on {width:,}."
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
            f"{table.label} lacks {counted(absent.size, 'feature')} that the prediction averages "
            f"over ({a_few(absent)}). Their training means were used, which weakens it."
        )
    return columns
