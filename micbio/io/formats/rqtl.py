"""R/qtl's `csv`, which holds markers and phenotypes together, and its rotated form, `csvr`."""

from __future__ import annotations

import csv
import io
import re

import numpy as np

from micbio.io.genome.crosses import cross_table
from micbio.io.table import Table
from micbio.io.text.cells import is_numeric, to_number, with_decimal_points
from micbio.io.text.delimited import Delimited, find_table
from micbio.io.text.file import File

_MEASUREMENT = re.compile(r"-?\d*[.,]\d{2,}")
_CHROMOSOME = re.compile(r"(?i)(chr|c|lg)?[ _]?(\d+[a-z]?|[IVX]+|[XYM]|un)")


def recognises(file: File) -> bool:
    return _is_cross(file.table) or _is_rotated(file)


def read(file: File) -> Table:
    found = file.table if _is_cross(file.table) else _turned(file)
    chromosomes, *rest = (row[: _width(found)] for row in found.rows(2))
    first = next(at for at, cell in enumerate(chromosomes) if cell)
    mapped = bool(rest) and not any(rest[0][:first]) and all(map(is_numeric, rest[0][first:]))
    ids = [at for at in range(first) if found.header[at].lower() == "id"]
    cells = found.cells(as_text=ids, skip=1 + mapped).set_axis(found.header, axis=1)
    blank = next(at for at, name in enumerate(found.header) if name)
    phenotypes = with_decimal_points(cells.iloc[:, blank:first], found.delimiter, found.label)
    positions = (
        [to_number(cell.replace(",", ".")) for cell in rest[0][first:]] if mapped else np.nan
    )
    genotypes = cells.iloc[:, first : len(chromosomes)]
    return cross_table(genotypes, chromosomes[first:], positions, phenotypes, found.label)


def _is_cross(found: Delimited) -> bool:
    """The second row is blank under the phenotypes and gives each marker's chromosome."""
    row, *below = [row[: _width(found)] for row in found.rows(8)] or [[]]
    first = next((at for at, cell in enumerate(row) if cell), 0)
    measured = any(
        _MEASUREMENT.fullmatch(cell) for one in [row, *below[1:]] for cell in one[first:]
    )
    return (
        first > 0
        and bool(found.header[first - 1])
        and all(row[first:])
        and len(set(row[first:])) <= 1000
        and not measured
        # Not a row of units, which is as blank under the IDs.
        and (
            any(map(_CHROMOSOME.fullmatch, row[first:]))
            or len(row) - first > 2 * len(set(row[first:])) + 8
        )
    )


def _width(found: Delimited) -> int:
    """Without the empty columns that a spreadsheet leaves at the right."""
    return max((at + 1 for at, name in enumerate(found.header) if name), default=0)


def _rows(file: File, lines: list[str]) -> list[list[str]]:
    rows = csv.reader(lines, delimiter=file.table.delimiter, skipinitialspace=True)
    return [row for row in rows if any(row)]


def _is_rotated(file: File) -> bool:
    """The phenotypes' rows come first, blank where the markers' give a chromosome."""
    first = _rows(file, file.text.lstrip("\n").split("\n", 1)[:1])
    if not first or len(first[0]) < 5 or not first[0][0] or first[0][1]:
        return False
    if sum(map(bool, first[0][2:])) < 2:  # a title above a table
        return False
    last = _rows(file, file.text.rstrip().rsplit("\n", 1)[1:])
    return (
        bool(last)
        and len(last[0]) > 1
        and bool(_CHROMOSOME.fullmatch(last[0][1]))
        and _is_cross(_turned(file))
    )


def _turned(file: File) -> Delimited:
    text, rows = io.StringIO(), _rows(file, file.text.split("\n"))
    if len(set(map(len, rows))) > 1:
        return Delimited(file.label, "\t", [], [], 1)
    csv.writer(text, delimiter=file.table.delimiter, lineterminator="\n").writerows(
        zip(*rows, strict=True)
    )
    return find_table(text.getvalue(), file.label, file.table.delimiter)
