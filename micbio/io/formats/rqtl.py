"""R/qtl crosses, which hold markers and phenotypes together."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError
from micbio.io.table import Note, Table, as_text
from micbio.io.text.cells import is_numeric, to_number, with_decimal_points
from micbio.io.text.delimited import Delimited

PHENOTYPES = "phenotypes"
"""The `obsm` entry that holds a cross's traits."""
_NOT_TRAITS = ("sex", "pgm")  # R/qtl uses them to interpret the X chromosome
_MEASUREMENT = re.compile(r"-?\d*[.,]\d{2,}")


def is_cross(found: Delimited) -> bool:
    """The second row is blank under the phenotypes and gives each marker's chromosome."""
    row = next(iter(found.rows(1)), [])[: _width(found)]
    first = next((at for at, cell in enumerate(row) if cell), 0)
    return (
        first > 0
        and all(found.header[:first])
        and all(row[first:])
        and len(set(row[first:])) <= 1000
        and not any(_MEASUREMENT.fullmatch(cell) for cell in row[first:])
    )


def _width(found: Delimited) -> int:
    """Without the empty columns that a spreadsheet leaves at the right."""
    return max((at + 1 for at, name in enumerate(found.header) if name), default=0)


def read_cross_csv(found: Delimited) -> Table:
    chromosomes, *rest = (row[: _width(found)] for row in found.rows(2))
    first = next(at for at, cell in enumerate(chromosomes) if cell)
    mapped = bool(rest) and not any(rest[0][:first]) and all(map(is_numeric, rest[0][first:]))
    ids = [at for at in range(first) if found.header[at].lower() == "id"]
    cells = found.cells(as_text=ids, skip=1 + mapped).set_axis(found.header, axis=1)
    phenotypes = with_decimal_points(cells.iloc[:, :first], found.delimiter, found.label)
    positions = (
        [to_number(cell.replace(",", ".")) for cell in rest[0][first:]] if mapped else np.nan
    )
    genotypes = cells.iloc[:, first : len(chromosomes)]
    return cross_table(genotypes, chromosomes[first:], positions, phenotypes, found.label)


def from_cross_object(cross: dict[str, Any], kinds: list[str], label: str) -> Table:
    """From the parts of an R `cross`: `genotypes`, `chrom`, `pos` and `pheno`."""
    if {"4way", "ri4self", "ri4sib", "ri8self", "ri8sib"} & set(kinds):
        raise InputError(
            f"{label} is a cross of more than two parents, whose genotypes are not dosages."
        )
    genotypes = cross["genotypes"].astype(float)
    # In an intercross, 4 and 5 mean "not BB" and "not AA".
    partial = (genotypes > 3).sum().to_numpy()
    table = cross_table(
        genotypes.mask(genotypes > 3), cross["chrom"], cross["pos"], cross["pheno"], label
    )
    note = Note(
        "read",
        "feature",
        table.column_names[partial > 0],
        "with partly informative calls as missing",
    )
    return table.noting(note) if partial.any() else table


def cross_table(
    genotypes: pd.DataFrame, chrom: Any, pos: Any, phenotypes: pd.DataFrame, label: str
) -> Table:
    id_column = next((name for name in phenotypes if str(name).lower() == "id"), None)
    samples = None if id_column is None else as_text(phenotypes[id_column])
    obs = phenotypes.drop(columns=[id_column] if id_column else [])
    obs = obs.set_axis(pd.RangeIndex(len(obs)) if samples is None else samples)
    traits = obs.loc[:, [str(name).lower() not in _NOT_TRAITS for name in obs]]
    return Table(
        label,
        samples,
        as_text(genotypes.columns),
        genotypes,
        annotations=pd.DataFrame({"chrom": as_text(chrom), "pos": np.asarray(pos, dtype=float)}),
        sample_data={"obs": obs, PHENOTYPES: traits},
    )
