"""The table of featureCounts. A gene's exons are listed with semicolons between them."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from micbio.io.formats.tabular import samples_in_columns
from micbio.io.table import Table, as_text
from micbio.io.text.delimited import find_table
from micbio.io.text.file import File

_HEADER = "Geneid\tChr\tStart\tEnd\tStrand\tLength\t"


def recognises(file: File) -> bool:
    return file.opening.startswith(("# Program:featureCounts", _HEADER))


def read(file: File) -> Table:
    found = find_table(file.text[max(file.text.find(_HEADER), 0) :], file.label, "\t")
    # --extraAttributes puts columns of text before the samples.
    rows, first = found.rows(40), 6
    while first < len(found.header) and not all(
        row[first].replace(".", "").isdigit() for row in rows
    ):
        first += 1
    table, genes = samples_in_columns(found, 0, first, (1, 2, 3))
    places = []
    for lists in genes[[1, 2, 3]].itertuples(index=False):
        exons = list(zip(*(cell.split(";") for cell in lists), strict=True))
        exons = [exon for exon in exons if exon[0] == exons[0][0]]  # a gene on both X and Y
        starts, ends = ([float(exon[at]) for exon in exons] for at in (1, 2))
        places.append((exons[0][0], min(starts), max(ends), "bp"))
    assert table.samples is not None
    # The samples are named by their alignment files.
    short = as_text([re.sub(r"(?i)^.*/|\.(bam|sam|cram)$", "", name) for name in table.samples])
    return replace(
        table,
        samples=short if short.is_unique else table.samples,
        annotations=pd.DataFrame(places, columns=["chrom", "pos", "end", "unit"]),
    )
