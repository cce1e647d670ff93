"""The inputs as aligned DataFrames, for work that splits or draws the samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.core.terms.stream import read_columns
from micbio.errors import InputError, a_few
from micbio.io.table import Table
from micbio.options import Reading
from micbio.problem.build import aligned_tables
from micbio.problem.features import side_by_side, with_block_names
from micbio.runtime.limits import check_memory


class Frames(NamedTuple):
    features: pd.DataFrame
    responses: pd.DataFrame
    covariates: pd.DataFrame | None  # as given, text and all
    positions: pd.DataFrame | None


def aligned_frames(
    features: Any,
    responses: Any,
    covariates: Any,
    reading: Reading,
    only: Sequence[str] | None = None,
) -> Frames:
    """`only` names the features to load."""
    blocks, traits, extra, alignment, *_ = aligned_tables(features, responses, covariates, reading)
    joined = side_by_side(with_block_names(blocks)[0])
    x = _frame(joined, None if only is None else locate(joined.column_names, only, joined.label))
    y = _frame(traits, None)
    placed = [
        table.annotations.filter(["chrom", "pos", "end", "unit"]).set_axis(table.column_names)
        for table in (joined, traits)
        if table.annotations is not None and "pos" in table.annotations
    ]
    positions = pd.concat(placed) if placed else None
    if extra is None:
        return Frames(x, y, None, positions)
    given = extra.values if isinstance(extra.values, pd.DataFrame) else _frame(extra, None)
    z = given.iloc[alignment.rows[-1]].set_axis(x.index).set_axis(extra.column_names, axis=1)
    return Frames(x, y, z, positions)


def one_pair(features: Any, responses: Any, feature: str, response: str) -> tuple[Floats, Floats]:
    x, y = aligned_frames(features, responses, None, Reading(), only=[feature])[:2]
    return x.iloc[:, 0].to_numpy(), y.iloc[
        :, locate(y.columns, [response], "responses")[0]
    ].to_numpy()


def locate(names: pd.Index, wanted: Sequence[str], label: str) -> Ints:
    columns = names.get_indexer([str(name) for name in wanted])
    if (columns < 0).any():
        raise InputError(
            f"{label} has no column {wanted[columns.argmin()]!r}; it has {a_few(names)}."
        )
    return np.asarray(columns)


def _frame(table: Table, columns: Ints | None) -> pd.DataFrame:
    columns = np.arange(table.shape[1]) if columns is None else columns
    check_memory(
        24.0 * table.shape[0] * columns.size, f"Loading {table.label}", "Thin the features first."
    )
    return pd.DataFrame(
        read_columns(table.source, columns).T, table.samples, table.column_names[columns]
    )
