"""A sheet of an xlsx workbook as text, so that it follows the rules of every other table."""

from __future__ import annotations

import csv
import io
import zipfile
from numbers import Real
from pathlib import Path
from typing import Any

from micbio.errors import InputError, a_few, require, warn
from micbio.io.table import Note
from micbio.io.text.compression import check_size, decode

_ROWS_OF_DATA = 5


def sheet_as_text(path: Path, sheet: str | None) -> tuple[str, tuple[Note, ...]]:
    """Without a name, the first sheet that holds data and not just notes."""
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
    name = max(filled, key=lambda name: min(_data_rows(filled[name]), _ROWS_OF_DATA), default="")
    rows, notes = filled.get(name, []), []
    if len(filled) > 1:
        warn(
            f"{path} has several sheets; read {name!r}, the first with data. To pick another, "
            f"write {path}::SHEET."
        )
        notes.append(Note("read", "file", [path.name], f"from its sheet {name!r}"))
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([*map(_cell_text, row), *[""] * (width - len(row))] for row in rows)
    return decode(text.getvalue().encode(), path)[0], tuple(notes)


def _data_rows(rows: list[tuple[Any, ...]]) -> int:
    """Rows with a number or a genotype beside their first cell."""
    return sum(
        any(isinstance(cell, Real) or 0 < len(str(cell or "")) <= 3 for cell in row[1:])
        for row in rows[:200]
    )


def _cell_text(cell: Any) -> str:
    return "" if cell is None else str(cell).replace("\n", " ")
