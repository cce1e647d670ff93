"""Tables in text, xlsx and Parquet files: which columns are IDs, positions and values."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few, require, warn
from micbio.io.formats.rqtl import is_cross, read_cross_csv
from micbio.io.genome.positions import position_columns, standard_annotations
from micbio.io.table import Note, Table, as_text, is_numbered
from micbio.io.text.cells import is_numeric, text_columns, to_number, with_decimal_points
from micbio.io.text.compression import check_size, read_text
from micbio.io.text.delimited import Delimited, find_table
from micbio.run.limits import check_memory

_ID_HEADER = re.compile(
    r"(.*[ _.#-])?(i?id|name|sample|strain|line|individual|subject|patient|snp|marker|gene)s?|.*ID|"
)
_PEDIGREE = ["PAT", "MAT", "SEX", "PHENOTYPE"]
_BED_EXTRAS = {"gid", "strand"}


def open_delimited(path: Path, sheet: str | None = None) -> tuple[Delimited, tuple[Note, ...]]:
    if zipfile.is_zipfile(path) or path.suffix.lower() in (".xlsx", ".xlsm"):
        text, notes = _sheet_as_text(path, sheet)
        return find_table(text, str(path), "\t"), notes
    text, guessed = read_text(path)
    note = Note("read", "file", [path.name], "as Windows-1252, since it is not UTF-8")
    return find_table(text, str(path)), (note,) * guessed


def read_tabular(path: Path, sheet: str | None = None) -> Table:
    found, notes = open_delimited(path, sheet)
    if is_cross(found):
        return read_cross_csv(found).noting(*notes)
    header = found.header
    first = _id_column(header, found.rows(1))
    _check_is_header(header[first + 1 :], found.label)
    cells = found.cells(as_text=[first])
    return _labelled(cells, header, first, found.label, found.delimiter).noting(*notes)


def read_parquet(path: Path) -> Table:
    parquet = require("pyarrow.parquet", "tables", "Reading Parquet")
    metadata = parquet.read_metadata(path)
    check_memory(
        24.0 * metadata.num_rows * metadata.num_columns,
        f"Reading {path}",
        "Use h5ad or zarr, which stream.",
    )
    frame = pd.read_parquet(path)
    if not is_numbered(frame.index):
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    return labelled_frame(frame, str(path))


def labelled_frame(frame: pd.DataFrame, label: str) -> Table:
    """A table whose IDs, if it has any, are in one of its columns."""
    header = list(as_text(frame.columns))
    return _labelled(
        frame.set_axis(range(len(header)), axis=1), header, _id_column(header, []), label, "\t"
    )


def _sheet_as_text(path: Path, sheet: str | None) -> tuple[str, tuple[Note, ...]]:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        book = require("openpyxl", "tables", "Reading xlsx").load_workbook(
            file, read_only=True, data_only=True
        )
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"{path} has no sheet {sheet!r}; it has {a_few(book.sheetnames, 10)}.")
        filled = {}
        for name in [sheet] if sheet else [worksheet.title for worksheet in book.worksheets]:
            book[name].reset_dimensions()  # some programs state them wrongly
            rows = list(book[name].iter_rows(values_only=True))
            if any(cell is not None for row in rows for cell in row):
                filled[name] = rows
    name, rows = next(iter(filled.items()), ("", []))
    notes: tuple[Note, ...] = ()
    if len(filled) > 1:
        warn(
            f"{path} has several sheets; read the first, {name!r}. To pick another, write "
            f"{path}::SHEET."
        )
        notes = (Note("read", "file", [path.name], f"from its first sheet, {name!r}"),)
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([*map(_cell_text, row), *[""] * (width - len(row))] for row in rows)
    return text.getvalue(), notes


def _cell_text(cell: Any) -> str:
    return "" if cell is None else str(cell).replace("\n", " ")


def _id_column(header: list[str], rows: list[list[str]]) -> int:
    first = next(
        (at for at, name in enumerate(header) if name or not rows or "".join(rows[0][at : at + 1])),
        0,
    )
    names = [name.lstrip("#").lower() for name in header[first : first + 4]]
    if names[:2] == ["fid", "iid"]:
        return first + 1
    if len(names) == 4 and position_columns(names[:3]) == {"chrom": 0, "pos": 1, "end": 2}:
        return first + 3  # a phenotype BED
    return first


def _check_is_header(names: list[str], label: str) -> None:
    names = [name for name in names if name]
    repeated = len(set(names)) < 0.75 * len(names)
    measured = any(re.search(r"^-\d|[.,]\d{4}", name) for name in names)
    if (repeated or measured) and all(map(is_numeric, names)):
        raise InputError(
            f"{label} has no header: its first row holds values ({a_few(names)}). Add a row of "
            "names."
        )


def _labelled(
    cells: pd.DataFrame, header: list[str], first: int, label: str, delimiter: str
) -> Table:
    bed = first >= 3 and bool(position_columns(header[first - 3 : first]))
    plink = header[first].lstrip("#").upper() == "IID"
    unwanted = set(range(first)) - set(range(first - 3, first) if bed else ())
    unwanted |= {
        at for at, name in enumerate(header) if not name and at != first and cells[at].isna().all()
    }
    if plink and header[first + 1 : first + 5] == _PEDIGREE:
        unwanted |= set(range(first + 1, first + 5))
    if bed:
        unwanted |= {at for at, name in enumerate(header[: first + 3]) if name in _BED_EXTRAS}

    ids = _find_ids(cells, header, first, unwanted, label)
    samples = None if ids is None else _clean_ids(cells[ids])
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
        assert annotations is not None
        annotations["pos"] += bed  # BED counts from zero
        values = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in places.values()]]
        turned = Table(label, samples, values.columns, values).transposed()
        return replace(turned, annotations=annotations)
    table = Table(label, samples, frame.columns, frame, oriented=plink, corner=corner)
    if plink and (frame == -9).any(axis=None):
        note = Note("read", "file", [Path(label).name], "with -9 as missing, as PLINK has it")
        return replace(table, values=frame.mask(frame == -9)).noting(note)
    return table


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
    named = _ID_HEADER.fullmatch(header[first]) or _ID_HEADER.fullmatch(header[first].lower())
    measured = not named and ((numbers % 1 > 0).any() or 2 * len(set(numbers)) <= numbers.size)
    if not (row_numbers or measured):
        return first
    texts = set(text_columns(cells).tolist())
    for at in sorted(set(range(len(header))) - unwanted - {first}):
        words = at in texts and not any(is_numeric(str(cell)) for cell in cells[at])
        if (words or header[at].lower() == "id") and cells[at].is_unique:
            unwanted.update([first] * bool(row_numbers))
            return at
    if measured:
        warn(
            f"{label} has no column of IDs: its first column, {header[first]!r}, was read as "
            "values."
        )
    return None if measured else first


def _clean_ids(column: pd.Series) -> pd.Index:
    ids = [name.strip() for name in as_text(column)]
    # A spreadsheet or a float column turns 7 into 7.0.
    whole = all(re.fullmatch(r"\d+\.0", name) for name in ids)
    return pd.Index([name[:-2] for name in ids] if whole else ids, dtype=object)
