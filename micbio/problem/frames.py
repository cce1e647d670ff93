"""The inputs as aligned DataFrames, for work that splits or draws the samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.design.stream import read_columns
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few
from micbio.io.table import Table, as_text
from micbio.options import Reading
from micbio.problem.build import aligned_tables
from micbio.problem.features import side_by_side, with_block_names
from micbio.problem.points import Points, by_point
from micbio.runtime.limits import check_memory

_MAX_GENOTYPES = 5


class Frames(NamedTuple):
    features: pd.DataFrame
    responses: pd.DataFrame
    covariates: pd.DataFrame | None  # as given, text and all
    positions: pd.DataFrame | None
    founders: pd.DataFrame | None  # `var` of founder probabilities
    ordered: list[str]  # the responses that were ordered classes
    points: Points | None  # what the responses' columns are, in a trial or for curves


def aligned_frames(
    features: Any,
    responses: Any,
    covariates: Any,
    reading: Reading,
) -> Frames:
    given = aligned_tables(features, responses, covariates, reading)
    blocks, traits, extra, alignment, *_ = given
    joined = side_by_side(with_block_names(blocks)[0])
    x = _frame(joined, None)
    points, y = by_point(given) or (None, _frame(traits, None))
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
        return Frames(x, y, None, positions, founders, ordered, points)
    z = extra.values if isinstance(extra.values, pd.DataFrame) else _frame(extra, None)
    z = z.iloc[alignment.rows[-1]].set_axis(x.index).set_axis(extra.column_names, axis=1)
    return Frames(x, y, z, positions, founders, ordered, points)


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
    y = _frame(traits, locate(traits.column_names, [response], "responses")).to_numpy()[:, 0]
    shown = [_shown(joined, name, classes=at > 0) for at, name in enumerate(names)]
    known = ~np.isnan(y + sum(one.values for one in shown))
    return y[known], [Shown(one.values[known], one.names, one.given[known]) for one in shown]


def mean_curves(
    features: Any, responses: Any, feature: str, response: str | None, time: Any, environment: Any
) -> pd.DataFrame:
    """The `mean` and `se` of one smoothed curve, by `genotype`, `environment` and `time`."""
    given = aligned_tables(features, responses, None, Reading(time=time, environment=environment))
    joined, curves = side_by_side(with_block_names(given.blocks)[0]), given.curves
    assert curves is not None
    curve = 0 if response is None else locate(as_text(curves.names), [response], "responses")[0]
    x = _shown(joined, feature, classes=True)
    points, scores = curves.points[curves.points["curve"] == curve], _frame(given.traits, None)
    values = scores.fillna(0) @ curves.loadings[:, points.index] + points["mean"].to_numpy()
    points = points[["time", *["environment"] * bool(curves.environment)]]
    rows = [
        points.assign(genotype=name, mean=own.mean().to_numpy(), se=own.sem().to_numpy())
        for at, name in enumerate(x.names)
        if len(own := values[x.values == at])
    ]
    return pd.concat(rows).assign(response=curves.names[curve])


def _shown(table: Table, feature: str, classes: bool) -> Shown:
    """NaN where there is no value. With `classes`, a measurement is cut at its median."""
    if table.loci is not None and str(feature) in table.loci:
        return _likeliest_founders(table, np.flatnonzero(table.loci == str(feature)))
    column = locate(table.column_names, [feature], table.label)
    values = _frame(table, column).to_numpy()[:, 0]
    levels, gaps = np.unique(values[~np.isnan(values)]), 0 * values
    if levels.size <= _MAX_GENOTYPES:
        names = _genotype_names(table, column.item(), levels)
        return Shown(levels.searchsorted(values) + gaps, names, values)
    if classes:
        return Shown((values > np.nanmedian(values)) + gaps, ["low", "high"], values)
    return Shown(values, [], values)


def _likeliest_founders(table: Table, columns: Ints) -> Shown:
    """Each sample goes under the founder of which it has most."""
    assert table.column_data is not None
    shares = read_columns(table.source, columns)
    codes = shares.argmax(axis=0) + 0 * shares.sum(axis=0)
    return Shown(codes, list(as_text(table.column_data["founder"].iloc[columns])), codes)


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
