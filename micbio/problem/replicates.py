"""Several rows for one sample, as a field book has, made into one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from micbio.io.sources import Matrix
from micbio.io.table import Note, Table, as_text
from micbio.problem.covariates import design_of

_VERBS = {"mean": "averaged", "median": "took the median of", "first": "took the first value of"}


def has_replicates(table: Table, how: str | None) -> bool:
    return how in _VERBS and table.samples is not None and not table.samples.is_unique


def merged_responses(table: Table, how: str | None) -> Table:
    """`table` holds numbers by now, with its missing values marked."""
    if not has_replicates(table, how):
        return table
    assert table.samples is not None and how is not None
    frame = pd.DataFrame(table.source.read(0, table.shape[1]).T, table.samples)
    merged = frame.groupby(level=0, sort=False).agg(how)
    note = Note(
        _VERBS[how], "sample", table.samples[table.samples.duplicated()].unique(), "over replicates"
    )
    return replace(
        table, samples=as_text(merged.index), values=Matrix(merged.to_numpy()), families=None
    ).noting(note)


def merged_covariates(table: Table, how: str | None) -> Table:
    """A category that differs among a sample's replicates becomes the shares of its levels."""
    if not has_replicates(table, how):
        return table
    assert table.samples is not None and how is not None
    design, columns = design_of(table), {}
    values = pd.DataFrame(design.values, table.samples, design.terms).groupby(level=0, sort=False)
    merged, varies = values.agg("first" if how == "first" else "mean"), (values.nunique() > 1).any()
    for name, levels in design.categories.items():
        terms = [name] if levels is None else [f"{name}={level}" for level in levels[1:]]
        if levels is None or (how != "first" and varies[terms].any()):
            columns.update({term: merged[term] for term in terms})
        else:
            level = merged[terms].to_numpy() @ np.arange(1, len(levels))
            columns[name] = pd.Series(
                pd.Categorical.from_codes(np.nan_to_num(level, nan=-1).astype(int), levels),
                merged.index,
            )
    frame = pd.DataFrame(columns)
    return Table(
        table.label, as_text(merged.index), as_text(frame.columns), frame, notes=table.notes
    )
