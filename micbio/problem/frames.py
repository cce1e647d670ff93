"""The inputs as aligned DataFrames, for work that splits or draws the samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.numeric import Ints
from micbio.errors import InputError, a_few
from micbio.core.data.stream import read_columns
from micbio.io.table import Table
from micbio.options import Reading
from micbio.problem.build import aligned_tables, gather_tables
from micbio.problem.samples import align
from micbio.run.limits import check_memory


class Frames(NamedTuple):
    features: pd.DataFrame
    responses: pd.DataFrame
    covariates: pd.DataFrame | None  # as given, text and all


def aligned_frames(
    features: Any,
    responses: Any,
    covariates: Any,
    reading: Reading,
    only: Sequence[str] | None = None,
) -> Frames:
    """`only` names the features to load."""
    blocks, traits, extra = gather_tables(features, responses, covariates, reading)
    alignment = align([*blocks.values(), traits, *([extra] if extra else [])])
    joined, traits = aligned_tables(blocks, traits, alignment, reading)[:2]
    x = _frame(joined, None if only is None else locate(joined.column_names, only, joined.label))
    y = _frame(traits, None)
    if extra is None:
        return Frames(x, y, None)
    given = extra.values if isinstance(extra.values, pd.DataFrame) else _frame(extra, None)
    return Frames(
        x, y, given.iloc[alignment.rows[-1]].set_axis(x.index).set_axis(extra.column_names, axis=1)
    )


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
