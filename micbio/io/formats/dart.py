"""DArT's SNP reports with one row for each marker: 0 and 1 are homozygotes, 2 the heterozygote."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from micbio.errors import InputError
from micbio.io.formats.tabular import samples_in_columns
from micbio.io.genome.coding import as_numbers
from micbio.io.sources import Matrix
from micbio.io.table import Note, Table
from micbio.io.text.file import File

_LAST_DESCRIBED = ("RepAvg", "Reproducibility")


def recognises(file: File) -> bool:
    return file.header[:1] == ["alleleid"] and any(
        name in file.table.header for name in _LAST_DESCRIBED
    )


def read(file: File) -> Table:
    header = file.table.header
    first = 1 + max(header.index(name) for name in _LAST_DESCRIBED if name in header)
    table = as_numbers(samples_in_columns(file.table, 0, first)[0], "feature")
    calls = table.source.read(0, table.shape[1])
    if (
        "FreqHets" in header
        and not (calls == 2).any()
        and table.column_names.str.contains(r"-+\d+:").any()
    ):
        raise InputError(
            f"{file.path} seems to be DArT's report with two rows for each marker. Use the "
            "one-row report."
        )
    dosages = (
        np.select([calls == 1, calls == 2], [2.0, 1.0], calls) if "FreqHets" in header else calls
    )
    how = "as DArT codes them: 1 is two copies of the SNP allele, and 2 is one"
    table = replace(table, values=Matrix(dosages.T), genotypes=True)
    return table.noting(Note("read", "file", [file.path.name] * ("FreqHets" in header), how))
