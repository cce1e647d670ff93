"""PLINK's dosages as text: .raw, with a sample a row, and .traw, with a variant a row."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from micbio.io.formats.plink import with_pedigree
from micbio.io.formats.tabular import clean_ids, samples_in_columns
from micbio.io.genome.coding import as_numbers
from micbio.io.genome.variants import variant_table
from micbio.io.table import Table, as_text
from micbio.io.text.file import File

_RAW = ["fid", "iid", "pat", "mat", "sex", "phenotype"]
_TRAW = ["chr", "snp", "(c)m", "pos", "counted", "alt"]
_COUNTED = re.compile(r"(.+)_([^_(]+)(?:\(/(.+)\))?")


def recognises(file: File) -> bool:
    return len(file.header) > 6 and file.header[:6] in (_RAW, _TRAW)


def read(file: File) -> Table:
    return _raw(file) if file.header[0] == "fid" else _traw(file)


def _raw(file: File) -> Table:
    found = file.table
    cells = found.cells(as_text=[0, 1])
    kept = [
        at for at, name in enumerate(found.header) if at >= 6 and name and not name.endswith("_HET")
    ]
    names = [found.header[at] for at in kept]
    parts = [
        match.groups() if (match := _COUNTED.fullmatch(name)) else (name, None, None)
        for name in names
    ]
    variants = pd.DataFrame(parts, columns=["id", "allele", "other_allele"])
    samples = clean_ids(cells[1])
    source = as_numbers(Table(file.label, samples, as_text(names), cells[kept]), "feature").source
    table = variant_table(file.label, samples, variants, source)
    return with_pedigree(table, clean_ids(cells[0]), cells[4], cells[[5]])


def _traw(file: File) -> Table:
    values, described = samples_in_columns(file.table, 1, 6, (0, 4, 5))
    variants = described[[1, 0, 3, 4, 5]].set_axis(
        ["id", "chrom", "pos", "allele", "other_allele"], axis=1
    )
    assert values.samples is not None
    table = variant_table(
        file.label,
        values.samples,
        variants.astype({"pos": float}),
        as_numbers(values, "feature").source,
    )
    # The names are FID_IID. Either may hold an underscore, so only a plain case is taken apart.
    halves = [name.partition("_") for name in values.samples]
    if all(family == "0" and own for family, _, own in halves):
        return replace(table, samples=as_text([own for _, _, own in halves]))
    return table
