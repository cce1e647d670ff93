"""Any other table, in text or a workbook: which columns are IDs, positions and values."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from micbio.errors import InputError, warn
from micbio.io.genome.positions import position_columns, standard_annotations
from micbio.io.table import Note, Table, as_text
from micbio.io.text.cells import is_numeric, text_columns, to_number, with_decimal_points
from micbio.io.text.delimited import Delimited
from micbio.io.text.file import File
from micbio.io.text.headers import holds_units, holds_values, names_a_counter, names_ids


def recognises(file: File) -> bool:
    return True


def read(file: File) -> Table:
    return from_delimited(file.table)


def from_delimited(found: Delimited) -> Table:
    header, rows = found.header, found.rows(8)
    first = _id_column(header, rows[-1:])
    second_id = len(header) > first + 2 and bool(rows) and not is_numeric(header[first + 1])
    values = header[first + 1 + second_id :] or header[first:]
    # A second column of text is PLINK's IID only if the one below it is text too.
    numeric = all(map(is_numeric, values))
    could_be_values = (numeric or _recur(found, len(header) - len(values))) and any(values)
    could_be_values &= not names_ids(header[first])
    if second_id:
        could_be_values &= not is_numeric(rows[0][first + 1]) if len(rows[0]) > first + 1 else False
    measured = second_id or (
        is_numeric(header[first]) and not header[first].isdigit() and bool(header[first])
    )
    if _is_bare(found):
        return _without_header(found, first)
    plainly = holds_values(values) or (numeric and measured and "." in "".join(values))
    if could_be_values and plainly:
        return _without_header(found, first)
    units = holds_units(rows, first)
    texts = [at for at, name in enumerate(header[:50]) if at == first or names_ids(name)]
    texts += [first - 1] * (first > 0 and header[first - 1].lstrip("#").upper() == "FID")
    cells = found.cells(as_text=sorted(set(texts)), skip=units)
    table = _labelled(cells, header, first, found.label, found.delimiter)
    if units:
        table = table.noting(
            Note("read", "file", [found.label.rpartition("/")[2]], "without its row of units")
        )
    if could_be_values and table.annotations is None:
        table = replace(table, without_header=partial(_without_header, found, first))
    return table


def _recur(found: Delimited, first: int) -> bool:
    """Whether each word of the header, from the `first` on, is also in the column below it."""
    rows = found.rows(200 if len(found.header) < 50 else 0)
    return all(
        is_numeric(name) or any(row[at : at + 1] == [name] for row in rows)
        for at, name in enumerate(found.header[first:], first)
    )


def _is_bare(found: Delimited) -> bool:
    """Numbers from the first cell on, as GEMMA's files are, and a first row like the others."""
    if len(found.header) > 50 or not all(name and is_numeric(name) for name in found.header):
        return False
    first = [row[0] for row in found.rows(40)]
    return (
        len(first) > 5
        and all(map(is_numeric, first))
        and 2 * len(set(first)) <= len(first)
        and found.header[0] in first
    )


def _without_header(found: Delimited, first: int) -> Table:
    """Values alone; or an ID first; or PLINK's FID and IID, which the other inputs' IDs tell."""
    width, rows = len(found.header), found.rows(40)
    measured = any(re.search(r"\d[.,]\d|^-|^NA$", row[first]) for row in rows if len(row) > first)
    measured |= 2 * len({row[first] for row in rows}) <= len(rows) and _is_bare(found)
    ids = (
        0 if width == 1 or (measured and all(is_numeric(row[first]) for row in rows)) else first + 1
    )
    names = [*[""] * first, "id"][:ids] + [f"trait_{at + 1}" for at in range(width - ids)]
    cells = found.without_header(names).cells(
        as_text=range(first, min(ids + 1, width)) if ids else ()
    )
    frame = with_decimal_points(
        cells.iloc[:, ids:].set_axis(names[ids:], axis=1), found.delimiter, found.label
    )
    samples = clean_ids(cells[first]) if ids else None
    return Table(found.label, samples, frame.columns, frame, corner="id", headless=True)


def labelled_frame(frame: pd.DataFrame, label: str) -> Table:
    """A table whose IDs, if it has any, are in one of its columns."""
    header = list(as_text(frame.columns))
    return _labelled(
        frame.set_axis(range(len(header)), axis=1), header, _id_column(header, []), label, "\t"
    )


def samples_in_columns(
    found: Delimited, names: int, first_sample: int, as_words: tuple[int, ...] = ()
) -> tuple[Table, pd.DataFrame]:
    """A table with a row for each feature, described by the columns before `first_sample`."""
    cells = found.cells(as_text=sorted({names, *as_words}))
    filled = [at for at, name in enumerate(found.header) if name and at >= first_sample]
    if not filled:
        raise InputError(f"{found.label} has no samples.")
    samples, features = as_text([found.header[at] for at in filled]), clean_ids(cells[names])
    values = cells.iloc[:, filled].set_axis(samples, axis=1).set_axis(features)
    values = with_decimal_points(values, found.delimiter, found.label)
    return Table(found.label, features, samples, values).transposed(), cells.iloc[:, :first_sample]


def _id_column(header: list[str], rows: list[list[str]]) -> int:
    first = next(
        (at for at, name in enumerate(header) if name or not rows or "".join(rows[0][at : at + 1])),
        0,
    )
    return first + (
        [name.lstrip("#").lower() for name in header[first : first + 2]] == ["fid", "iid"]
    )


def _labelled(
    cells: pd.DataFrame, header: list[str], first: int, label: str, delimiter: str
) -> Table:
    plink = header[first].lstrip("#").upper() == "IID"
    unwanted = set(range(first))
    unwanted |= {
        at for at, name in enumerate(header) if not name and at != first and cells[at].isna().all()
    }
    ids = _find_ids(cells, header, first, unwanted, label)
    samples = None if ids is None else clean_ids(cells[ids])
    unwanted |= set() if ids is None else {ids}
    columns = [at for at in range(len(header)) if at not in unwanted]
    if not columns:
        raise InputError(f"{label} has IDs but no column of values.")
    frame = cells.iloc[:, columns].set_axis(
        pd.Index([header[at] for at in columns], dtype=object), axis=1
    )
    frame = with_decimal_points(
        frame if samples is None else frame.set_axis(samples), delimiter, label
    )
    corner = "" if ids is None else header[ids]

    places = position_columns(list(frame.columns[:6]))
    if places:
        # Positions beside the IDs: the rows are features or genes, and the samples are in columns.
        annotations = standard_annotations(frame.iloc[:, :6], label)
        described = {
            *places.values(),
            *(at for at, name in enumerate(frame.columns[:6]) if name.lower() in _DESCRIBING),
        }
        values = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in described]]
        turned = Table(label, samples, values.columns, values).transposed()
        return replace(turned, annotations=annotations)
    table = Table(label, samples, frame.columns, frame, oriented=plink, corner=corner)
    if not plink or samples is None:
        return table
    families = clean_ids(cells[first - 1]) if first and header[first - 1] else samples
    pedigree = frozenset(("SID", "PAT", "MAT", "SEX")) & frozenset(frame.columns[:4])
    return replace(table, families=families, not_traits=pedigree)


_DESCRIBING = ("strand", "cm", "length")


def _find_ids(
    cells: pd.DataFrame, header: list[str], first: int, unwanted: set[int], label: str
) -> int | None:
    """The first column, unless that holds row numbers or measurements."""
    if not all(is_numeric(str(cell)) for cell in cells[first]):
        return first
    numbers = np.array(
        [to_number(str(cell).replace(",", ".")) for cell in cells[first]], dtype=float
    )
    row_numbers = (
        header[first] in ("", "Unnamed: 0") and numbers[0] <= 1 and (np.diff(numbers) == 1).all()
    )
    named = names_ids(header[first]) or names_a_counter(header[first])
    measured = not named and ((numbers % 1 > 0).any() or 2 * len(set(numbers)) <= numbers.size)
    if not (row_numbers or measured):
        return first
    texts = set(text_columns(cells).tolist())
    for at in sorted(set(range(len(header))) - unwanted - {first}):
        words = at in texts and not any(is_numeric(str(cell)) for cell in cells[at])
        if (words or header[at].lower() == "id") and cells[at].is_unique:
            unwanted.update([first] * bool(row_numbers))
            return at
    if measured and not any(map(names_ids, header)):
        warn(
            f"{label} has no column of IDs: its first column, {header[first]!r}, was read as "
            "values."
        )
    return None if measured else first


def clean_ids(column: pd.Series) -> pd.Index:
    ids = [name.strip() for name in as_text(column)]
    # A spreadsheet or a float column turns 7 into 7.0.
    whole = all(re.fullmatch(r"\d+\.0", name) for name in ids)
    return pd.Index([name[:-2] for name in ids] if whole else ids, dtype=object)
