"""GEO series matrices. The samples' titles and characteristics become `obs`."""

from __future__ import annotations

import csv
from dataclasses import replace

import pandas as pd

from micbio.errors import InputError
from micbio.io.formats.tabular import samples_in_columns
from micbio.io.table import Table
from micbio.io.text.delimited import find_table
from micbio.io.text.file import File


def recognises(file: File) -> bool:
    return file.opening.lstrip().startswith("!Series_")


def read(file: File) -> Table:
    before, _, rest = file.text.partition("!series_matrix_table_begin")
    body, ended, _ = rest.partition("!series_matrix_table_end")
    if not ended:
        raise InputError(f"{file.path} is truncated: the series matrix's table does not end.")
    if body.strip().count("\n") < 1:
        raise InputError(
            f"{file.path} is a GEO series matrix without values, as those of sequencing studies "
            "are. The counts are among the series' supplementary files."
        )
    table = samples_in_columns(find_table(body, file.label, "\t"), 0, 1)[0]
    obs: dict[str, list[str | None]] = {}
    for key, *cells in filter(None, csv.reader(before.split("\n"), delimiter="\t")):
        if key == "!Sample_title" and len(cells) == table.shape[0]:
            obs["title"] = list(cells)
        elif key.startswith("!Sample_characteristics") and len(cells) == table.shape[0]:
            for at, (name, colon, value) in enumerate(cell.partition(":") for cell in cells):
                if colon:
                    obs.setdefault(name.strip(), [None] * len(cells))[at] = value.strip()
    return replace(table, sample_data={"obs": pd.DataFrame(obs, table.samples)})
