"""Positions: with a header, in Matrix eQTL's or GEMMA's order, or PLINK's .bim and .map."""

from __future__ import annotations

import pandas as pd

from micbio.io.formats.genes import read_genes
from micbio.io.genome.positions import position_columns, position_table
from micbio.io.text.cells import is_numeric, with_decimal_points
from micbio.io.text.file import File
from micbio.io.text.headers import names_ids


def read_positions(file: File, unit: str | None = None) -> pd.DataFrame:
    if (genes := read_genes(file)) is not None:
        return genes
    found = file.table
    places = position_columns(found.header)
    if (
        not places
        and len(found.header) > 2
        and is_numeric(found.header[2]) | found.header[1].isdigit()
    ):
        found = found.without_header([f"column {at + 1}" for at in range(len(found.header))])
    if file.suffix in (".bim", ".map") and not places and len(found.header) > 3:
        frame = found.cells(as_text=[0, 1])[[1, 0, 3]].set_axis(["name", "chrom", "bp"], axis=1)
        return position_table(frame.set_index("name"), file.label, unit)
    free = [at for at in range(len(found.header)) if at not in places.values()]
    names = next((at for at in free if places and names_ids(found.header[at])), free[0])
    frame = found.cells(as_text=[names]).set_index(names)
    frame = frame.set_axis([found.header[at] for at in frame.columns], axis=1)
    return position_table(with_decimal_points(frame, found.delimiter, file.label), file.label, unit)
