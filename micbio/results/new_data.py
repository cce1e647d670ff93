"""New samples, read and coded as a saved model expects them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.genome.coding import as_numbers
from micbio.io.genome.sentinels import with_missing_codes
from micbio.io.labels import check_header, with_unique_names
from micbio.io.table import Bundle, Sex, Table
from micbio.options import Reading
from micbio.problem.covariates import design_of, without_codes
from micbio.problem.features import on_samples, side_by_side, with_block_names
from micbio.problem.ids import with_id_column
from micbio.problem.inputs import matched, side_table
from micbio.problem.samples import align, stated
from micbio.results.state import State, plain


def new_data(
    state: State, bundle: Bundle, covariates: Any, reading: Reading
) -> tuple[Table, Floats]:
    """The new features side by side, and the intercept and covariates for the same samples."""
    recorded, names = state.info["predictor"], set(plain(state.tables["terms"]["feature"]))
    names |= set(recorded["prefixed"])
    blocks = {}
    for block, table in bundle.tables.items():
        check_header(table)
        table = stated(table, reading.orientation("features"))
        if reading.id_column is not None:
            table = with_id_column(table, reading.id_column) or table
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
        extra = stated(extra, reading.orientation("covariates"))
        if reading.id_column is not None:
            extra = with_id_column(extra, reading.id_column) or extra
        tables[0], extra = matched(tables[0], extra, reading.id_column)
        blocks[next(iter(blocks))] = tables[0]
        tables.append(without_codes(extra, reading.codes("covariates")))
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
        codes = reading.codes("features")
        if codes is None:
            codes = tuple(recorded["missing_codes"].get(block, ())) or None
        table = as_numbers(
            _needed_text_only(table, names), "feature", recorded["levels"], codes or ()
        )
        blocks[block] = on_samples(with_missing_codes(table, codes)[0], kept, samples)
    design = np.ones((rows[0].size, 1))
    if state.info["covariates"]:
        values = design_of(
            with_unique_names(tables[-1], "covariate"), state.info["covariates"]
        ).values[rows[-1]]
        values[:, ~state.arrays["offsets"][1 : 1 + values.shape[1]].any(axis=1)] = 0.0
        if lacking := int(np.isnan(values).any(axis=1).sum()):
            warn(f"No prediction for {counted(lacking, 'sample')} with a missing covariate.")
        design = np.column_stack([design, values])
    sexes = next((table.sexes for table in blocks.values() if table.sexes is not None), None)
    for name, mean in recorded.get("sex_means", {}).items():
        column = np.full(len(design), mean) if sexes is None else sexes == Sex[name]
        design = np.column_stack([design, column])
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
    return table if keep.all() or table.cross else table.picked(np.flatnonzero(keep))
