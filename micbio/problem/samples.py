"""Which way round each table is, and which of its samples is which."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from micbio.core.numeric import Ints
from micbio.errors import InputError, a_few, caution, counted, warn
from micbio.io.labels import check_samples
from micbio.io.table import Note, Table, as_listed
from micbio.io.text.cells import is_numeric
from micbio.options import ROLES
from micbio.problem.ids import overlap

_COMPARED = 200
_BY_COUNT = 0.25
"""How much it says for an orientation that tables without IDs have equally many samples."""


class Alignment(NamedTuple):
    samples: pd.Index | None
    rows: list[Ints]  # for each table, the rows of the common samples
    notes: list[Note]


def stated(table: Table, samples_in: str | None) -> Table:
    """The table as the user says that it lies, if they say and the format leaves it open."""
    if table.oriented or samples_in is None:
        return table
    return replace(table.transposed() if samples_in == "columns" else table, oriented=True)


def orient(first: Table, second: Table) -> tuple[Table, Table]:
    """Turn each of two tables the way in which their sample IDs match."""
    if first.oriented and second.oriented:
        return first, second
    options = [
        (a, b) for a in range(1 + (not first.oriented)) for b in range(1 + (not second.oriented))
    ]
    scores = [_agreement(_axis(first, a), _axis(second, b)) for a, b in options]
    ranked = np.argsort(-np.array(scores), kind="stable")
    if scores[ranked[1]] > 0.5 * scores[ranked[0]]:
        raise InputError(
            f"Cannot tell which way round {first.label} and {second.label} are: their IDs match "
            "in more than one way. Say where the samples are with --samples-in rows or "
            "--samples-in columns (samples_in in Python, samplesIn in R)."
        )
    a, b = options[ranked[0]]
    first, second = (
        stated(first, "columns" if a else "rows"),
        stated(second, "columns" if b else "rows"),
    )
    return (
        _without_annotations(first, second) if a else first,
        _without_annotations(second, first) if b else second,
    )


def _without_annotations(turned: Table, other: Table) -> Table:
    """Beside the samples' columns, a file may have others of text, such as the genes' symbols."""
    if turned.samples is None or other.samples is None or turned.samples.isin(other.samples).all():
        return turned
    assert isinstance(turned.values, pd.DataFrame)
    known = as_listed(turned.samples, other.samples).isin(other.samples)
    cells = turned.values.iloc[:, :_COMPARED].to_numpy(dtype=object)
    usual = set(cells[known][:_COMPARED].ravel())

    def is_text(row: int) -> bool:
        words = [cell for cell in cells[row] if isinstance(cell, str) and not is_numeric(cell)]
        return 2 * sum(word not in usual for word in words) > pd.notna(cells[row]).sum()

    text = [row for row in np.flatnonzero(~known).tolist() if is_text(row)]
    if not text or not known.any():
        return turned
    kept = np.delete(np.arange(known.size), text)
    note = Note("skipped", "column", turned.samples[text], "of text, beside the samples")
    return replace(turned, samples=turned.samples[kept], values=turned.values.iloc[kept]).noting(
        note
    )


def _axis(table: Table, axis: int) -> pd.Index | int:
    labels = table.names if axis else None if table.numbered else table.samples
    return table.shape[axis] if labels is None else labels


def _agreement(a: pd.Index | int, b: pd.Index | int) -> float:
    if isinstance(a, int) or isinstance(b, int):
        return _BY_COUNT * (
            (a if isinstance(a, int) else len(a)) == (b if isinstance(b, int) else len(b))
        )
    return overlap(a, b) / max(min(len(a), len(b)), 1)


def align(tables: Sequence[Table]) -> Alignment:
    """The samples that all tables have, in the order of the first."""
    for table in tables:
        check_samples(table)
    ids = [_usable_ids(table, tables) for table in tables]
    anchor = next((at for at, found in enumerate(ids) if found is not None), 0)
    for at, table in enumerate(tables):
        if ids[at] is None:
            ids[at] = _by_position(table, tables[anchor], ids[anchor])
    common = ids[0]
    if common is None:
        return Alignment(None, [np.arange(tables[0].shape[0])] * len(tables), [])
    indexes = [index for index in ids if index is not None]
    if all(index is common or index.equals(common) for index in indexes):
        return Alignment(common, [np.arange(len(common))] * len(tables), [])

    for table, index in zip(tables, indexes, strict=True):
        common = common[common.isin(index)]
        if common.empty:
            raise _nothing_in_common(tables[0], table)
    notes, seen = [], set(common)
    for table, index in zip(tables, indexes, strict=True):
        if dropped := [name for name in index if name not in seen]:
            seen.update(dropped)
            (caution if 2 * len(common) < min(map(len, indexes)) else warn)(
                f"Dropped {counted(len(dropped), 'sample')} of {table.label} that another input "
                f"lacks: {a_few(dropped)}."
            )
            notes.append(Note("dropped", "sample", dropped, "that not every input has"))
    return Alignment(common, [index.get_indexer(common) for index in indexes], notes)


def _usable_ids(table: Table, tables: Sequence[Table]) -> pd.Index | None:
    """pandas's row numbers are IDs only where the other inputs' IDs are the same numbers."""
    if not table.numbered or table.samples is None:
        return table.samples
    for other in tables:
        if other.samples is None or other.numbered:
            continue
        shared = int(other.samples.isin(table.samples).sum())
        if not shared and other.shape[0] == table.shape[0]:
            return None
        if 0 < shared < min(other.shape[0], table.shape[0]):
            raise InputError(
                f"{table.label} has only row numbers (0, 1, 2, ...), and {other.label} has "
                f"numeric IDs ({a_few(other.samples)}) that would pair with them by accident. "
                "Give both their IDs as the index."
            )
    return table.samples


def _by_position(table: Table, anchor: Table, ids: pd.Index | None) -> pd.Index | None:
    if table.shape[0] != anchor.shape[0]:
        turned = table.shape[1] in anchor.shape or table.shape[0] == anchor.shape[1]
        raise InputError(
            f"{table.label} has {table.shape[0]:,} rows and no sample IDs, and {anchor.label} has "
            f"{anchor.shape[0]:,} samples, so they cannot be paired."
            + " One seems to be the wrong way round: transpose it, so that samples are in rows."
            * turned
        )
    if ids is not None and not anchor.numbered and table.names is not None:
        caution(
            f"{table.label} has no sample IDs, so its rows were paired with those of "
            f"{anchor.label} by position."
        )
    return ids


def _nothing_in_common(first: Table, other: Table) -> InputError:
    mine, theirs = (
        set() if table.samples is None else set(table.samples) for table in (first, other)
    )
    for table, samples in ((other, mine), (first, theirs)):
        if samples & set(table.column_names):
            return InputError(
                f"{table.label} seems to be the wrong way round: the sample IDs are its column "
                "names. Transpose it, so that samples are in rows."
            )
    if (
        not mine & theirs
        and first.names is not None
        and set(first.names) == set(other.column_names)
    ):
        return InputError(
            f"{first.label} and {other.label} seem to be the wrong way round: transpose both."
        )
    shown = [a_few(table.samples if table.samples is not None else ()) for table in (first, other)]
    files = [
        table for table in (first, other) if table.names is not None and table.label not in ROLES
    ]
    across = "".join(
        f" The columns of {table.label} are {a_few(table.column_names)}." for table in files
    )
    return InputError(
        f"No sample ID is in every input: {first.label} has {shown[0]} and {other.label} has "
        f"{shown[1]}.{across} If the IDs are in another column, name it with id_column."
    )
