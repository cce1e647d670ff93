"""The user's own kinship matrix, checked and matched to the samples."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few, counted
from micbio.io.dispatch import gather, reading
from micbio.io.formats.kinship import matrix_file, read_bare_matrix
from micbio.io.genome.coding import as_numbers
from micbio.io.labels import check_samples
from micbio.io.table import Table
from micbio.options import KINSHIPS
from micbio.problem.ids import spellings

_ASYMMETRY = 1e-4


def kinship_of(value: Any, samples: pd.Index | None, rows: Ints, n_given: int) -> Floats | None:
    """For a matrix without IDs, `rows` are the samples' places among the features' `n_given`."""
    if isinstance(value, str) and value in KINSHIPS:
        return None
    table = _table(value)
    if table.shape[0] != table.shape[1]:
        raise InputError(
            f"The kinship matrix must be square, and {table.label} is {table.shape[0]:,} by "
            f"{table.shape[1]:,}."
        )
    check_samples(table.with_family_ids() if table.families is not None else table)
    table = as_numbers(table, "covariate")
    matrix = table.source.read(0, table.shape[1]).T
    if table.samples is not None and table.names is not None:
        same = table.samples.equals(table.names) or set(table.samples) != set(table.names)
        matrix = matrix if same else matrix[:, table.names.get_indexer(table.samples)]
    if table.samples is not None and not table.numbered and samples is not None:
        rows = max(
            (ids.get_indexer(samples) for ids in spellings(table) if ids.is_unique),
            key=lambda found: np.count_nonzero(found >= 0),
        )
        if (absent := samples[rows < 0]).size:
            raise InputError(
                f"The kinship matrix lacks {counted(absent.size, 'sample')}: {a_few(absent)}. "
                f"It has {a_few(table.samples)}."
            )
    elif len(matrix) != n_given:
        raise InputError(
            f"The kinship matrix has {len(matrix):,} rows and the features have {n_given:,} "
            "samples. Without IDs on both sides, it must have the features' samples in their order."
        )
    names = [f"row {row + 1}" for row in rows] if samples is None else list(samples)
    return _symmetric(matrix[np.ix_(rows, rows)], names)


def _table(value: Any) -> Table:
    if isinstance(value, str | os.PathLike) and "::" not in str(value):
        value = matrix_file(Path(value).expanduser())
        if value.suffix.lower() not in (".rds", ".rda", ".rdata", ".xlsx", ".parquet", ".h5ad"):
            with reading(value):
                if (table := read_bare_matrix(value)) is not None:
                    return table
    return next(iter(gather(value, "kinship").tables.values()))


def _symmetric(matrix: Floats, names: list[str]) -> Floats:
    if not np.isfinite(matrix).all():
        a, b = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"The kinship matrix has no value for {names[a]!r} and {names[b]!r}.")
    gap = np.abs(matrix - matrix.T)
    if gap.max() > _ASYMMETRY * np.abs(matrix).max():
        a, b = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(
            f"The kinship matrix is not symmetric: {names[a]!r} and {names[b]!r} have "
            f"{matrix[a, b]:g} one way and {matrix[b, a]:g} the other."
        )
    return matrix
