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
    table, described = samples_in_columns(file.table, 0, first)
    table = as_numbers(table, "feature")
    calls, snps = table.source.read(0, table.shape[1]), bool({"SNP", "SnpPosition"} & set(header))
    sites = described[[header.index(name) for name in ("CloneID", "SnpPosition") if name in header]]
    if snps and sites.size and sites.duplicated(keep=False).all() and not (calls == 2).any():
        raise InputError(
            f"{file.path} seems to be DArT's report with two rows for each marker. Use the "
            "one-row report."
        )
    snps |= "FreqHets" in header  # SilicoDArT has presence and absence alone
    dosages = np.select([calls == 1, calls == 2], [2.0, 1.0], calls) if snps else calls
    how = "as DArT codes them: 1 is two copies of the SNP allele, and 2 is one"
    table = replace(table, values=Matrix(dosages.T), genotypes=True)
    return table.noting(Note("read", "file", [file.path.name] * snps, how))
