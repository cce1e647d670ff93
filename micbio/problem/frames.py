"""The inputs as aligned DataFrames, for work that splits or draws the samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.design.stream import read_columns
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few
from micbio.io.table import Table
from micbio.options import Reading
from micbio.problem.build import aligned_tables
from micbio.problem.features import side_by_side, with_block_names
from micbio.runtime.limits import check_memory

_MAX_GENOTYPES = 5


class Frames(NamedTuple):
    features: pd.DataFrame
    responses: pd.DataFrame
    covariates: pd.DataFrame | None  # as given, text and all
    positions: pd.DataFrame | None
    founders: pd.DataFrame | None  # `var` of founder probabilities
    ordered: list[str]  # the responses that were ordered classes


def aligned_frames(
    features: Any,
    responses: Any,
    covariates: Any,
    reading: Reading,
) -> Frames:
    blocks, traits, extra, alignment, *_ = aligned_tables(features, responses, covariates, reading)
    joined = side_by_side(with_block_names(blocks)[0])
    x = _frame(joined, None)
    y = _frame(traits, None)
    placed = [
        table.annotations.filter(["chrom", "pos", "end", "unit"]).set_axis(table.column_names)
        for table in (joined, traits)
        if table.annotations is not None and "pos" in table.annotations
    ]
    positions = pd.concat(placed) if placed else None
    first, founders = next(iter(blocks.values())), None
    if len(blocks) == 1 and first.loci is not None and first.column_data is not None:
        own = {key: first.column_data[key].to_numpy() for key in ("locus", "founder")}
        founders = pd.DataFrame(own, x.columns)
    ordered = list(traits.column_names[sorted(traits.ordered)])
    if extra is None:
        return Frames(x, y, None, positions, founders, ordered)
    given = extra.values if isinstance(extra.values, pd.DataFrame) else _frame(extra, None)
    z = given.iloc[alignment.rows[-1]].set_axis(x.index).set_axis(extra.column_names, axis=1)
    return Frames(x, y, z, positions, founders, ordered)


class Shown(NamedTuple):
    values: Floats  # for a marker, the index in `names`
    names: list[str]  # of a marker's genotypes; empty for a measurement
    given: Floats


def shown_values(
    features: Any, responses: Any, names: Sequence[Any], response: str
) -> tuple[Floats, list[Shown]]:
    """One response and a few features, for the samples that have them all."""
    blocks, traits, *_ = aligned_tables(features, responses, None, Reading())
    joined = side_by_side(with_block_names(blocks)[0])
    columns = locate(joined.column_names, names, joined.label)
    y = _frame(traits, locate(traits.column_names, [response], "responses")).to_numpy()[:, 0]
    x = _frame(joined, columns).to_numpy().T
    known, shown = ~np.isnan(y + x.sum(axis=0)), []
    for values, column in zip(x[:, known], columns.tolist(), strict=True):
        levels, codes = np.unique(values, return_inverse=True)
        if levels.size <= _MAX_GENOTYPES:
            shown.append(
                Shown(codes.astype(float), _genotype_names(joined, column, levels), values)
            )
        elif shown:
            shown.append(Shown(1.0 * (values > np.median(values)), ["low", "high"], values))
        else:
            shown.append(Shown(values, [], values))
    return y[known], shown


def _genotype_names(table: Table, column: int, levels: Floats) -> list[str]:
    words = {number: word for word, number in reversed(table.levels.get(column, {}).items())}
    row = {} if table.annotations is None else table.annotations.iloc[column].dropna()
    if {"allele", "other_allele", "ploidy"} <= set(row.keys()) and not words:
        ploidy, mark = int(row["ploidy"]), "/" * (len(row["allele"] + row["other_allele"]) > 2)
        for copies in range(ploidy + 1):
            alleles = [row["other_allele"]] * (ploidy - copies) + [row["allele"]] * copies
            words[copies + row.get("zero", 0)] = mark.join(alleles)
    return [words.get(level, f"{level:g}") for level in levels.tolist()]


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
