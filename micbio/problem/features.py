"""The features of a problem: one or more blocks side by side, on the common samples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from micbio.core.design.blocks import Status
from micbio.core.design.stream import Features, read_columns
from micbio.core.numeric import Ints
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.genome.chromosomes import natural, settle_names
from micbio.io.genome.markers import marker_columns
from micbio.io.sources import SideBySide, View
from micbio.io.table import Note, Table

_SKIPPED = {
    Status.CONSTANT: "that are constant",
    Status.EMPTY: "that are empty",
    Status.EXPLAINED: "that the covariates explain",
}


def on_samples(table: Table, rows: Ints, samples: pd.Index | None) -> Table:
    same = rows.size == table.shape[0] and bool((rows == np.arange(rows.size)).all())
    return replace(
        table,
        samples=samples,
        values=table.source if same else View(table.source, rows),
        sexes=None if table.sexes is None else table.sexes[rows],
        cross_info=None if table.cross_info is None else table.cross_info[rows],
        families=None,
    )


def with_block_names(
    blocks: Mapping[str, Table], prefixed: Sequence[str] | None = None
) -> tuple[dict[str, Table], list[str]]:
    """Put `block:` before each name that several blocks use; also returns those names."""
    if prefixed is None:
        counts = (
            Counter(name for table in blocks.values() for name in set(table.column_names))
            if len(blocks) > 1
            else {}
        )
        prefixed = [name for name, count in counts.items() if count > 1]
    if not prefixed:
        return dict(blocks), []
    renamed = {}
    for block, table in blocks.items():
        names = table.column_names
        names = names.where(~names.isin(prefixed), f"{block}:" + names) if block else names
        renamed[block] = replace(table, names=names)
    return renamed, list(prefixed)


def along_the_map(blocks: Mapping[str, Table]) -> tuple[dict[str, Table], Ints]:
    """With scattered markers in the order of their places; and where each column stood."""
    ordered, given, start = {}, [], 0
    for name, table in blocks.items():
        order = _map_order(table)
        ordered[name] = table if (np.diff(order) > 0).all() else table.picked(order)
        given.append(start + order)
        start += order.size
    return ordered, np.concatenate(given)


def _map_order(table: Table) -> Ints:
    """Markers that run along each chromosome already stay, in any order of the chromosomes."""
    described, given = table.annotations, np.arange(table.shape[1])
    if described is None or "pos" not in described or table.loci is not None:
        return given
    (chrom,), names = settle_names([described["chrom"]])
    pos, same = described["pos"].to_numpy(dtype=float), np.diff(chrom) == 0
    runs = np.count_nonzero(np.diff(chrom[chrom >= 0])) + 1
    if runs <= len(names) and not (np.diff(pos)[same] < 0).any():
        return given
    if not marker_columns(table).all():
        return given
    rank = pd.Index(sorted(names, key=natural)).get_indexer(names)
    return np.lexsort((table.column_names.to_numpy(str), pos, np.append(rank, rank.size)[chrom]))


def side_by_side(blocks: Mapping[str, Table]) -> Table:
    tables = list(blocks.values())
    if list(blocks) == [""]:
        return tables[0]
    tables = [
        table.annotated(unit="bp")
        if table.annotations is not None
        and "pos" in table.annotations
        and "unit" not in table.annotations
        else table
        for table in tables
    ]
    offsets = np.cumsum([0] + [table.shape[1] for table in tables]).tolist()
    annotations = [
        (
            pd.DataFrame(index=range(table.shape[1]))
            if table.annotations is None
            else table.annotations
        ).assign(block=block)
        for block, table in zip(blocks, tables, strict=True)
    ]
    return Table(
        "features",
        tables[0].samples,
        pd.Index(np.concatenate([table.column_names for table in tables]), dtype=object),
        SideBySide([table.source for table in tables]),
        annotations=pd.concat(annotations, ignore_index=True),
        column_data=pd.concat(
            [
                pd.DataFrame(index=one.column_names) if one.column_data is None else one.column_data
                for one in tables
            ]
        )
        if any(table.column_data is not None for table in tables)
        else None,
        levels={
            offset + at: coding
            for offset, table in zip(offsets, tables, strict=False)
            for at, coding in table.levels.items()
        },
        notes=tuple(note for table in tables for note in table.notes),
    )


def infinite_value(table: Table, columns: Ints) -> InputError:
    at, row = np.argwhere(np.isinf(read_columns(table.source, columns)))[0]
    return InputError(f"{table.place(row, columns[at])}: the value is infinite.")


def census_notes(table: Table, features: Features) -> list[Note]:
    """What the pass over the features skipped and imputed."""
    notes, names = [], table.column_names
    if features.m < features.status.size:
        for status, reason in _SKIPPED.items():
            notes.append(Note("skipped", "feature", names[features.status == status], reason))
    imputed = np.flatnonzero((features.n_missing > 0) & (features.status == 0))
    if imputed.size:
        counts = features.n_missing[imputed]
        notes.append(Note("imputed", "feature", names[imputed], "with the feature's mean", counts))
        warn(
            f"Imputed {counted(int(counts.sum()), 'missing value')} with the mean, "
            f"in {counted(imputed.size, 'feature')}: {a_few(names[imputed[:4]])}."
        )
    return notes
