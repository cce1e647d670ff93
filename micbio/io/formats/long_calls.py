"""Genotypes with a row for each call, as the reports of arrays and of genotyping services have."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from micbio.errors import InputError
from micbio.io.formats.tabular import clean_ids
from micbio.io.table import Note, Table
from micbio.io.text.cells import MISSING
from micbio.io.text.file import File

_TAIL = r"s?([ _.]?(id|name))?"
_MARKER = re.compile(rf"(snp|marker|variant|probe(set)?|locus|assay|rs){_TAIL}")
_SAMPLE = re.compile(rf"(sample|subject|individual|ind|animal|line|strain|accession){_TAIL}|i?id")
_CALL = re.compile(r"(genotype|geno|gt|gtype|call|dosage)s?")
_ALLELES = [re.compile(rf"(allele|a)[ _.]?{number}\b.*") for number in (1, 2)]


def _columns(file: File) -> list[int]:
    """Those of the marker, the sample, and the call or its two alleles; none if any is lacking."""
    header = [name.lower() for name in file.table.header[:40]]

    def first(pattern: re.Pattern[str]) -> int:
        return next((at for at, name in enumerate(header) if pattern.fullmatch(name)), -1)

    alleles = [first(pattern) for pattern in _ALLELES]
    found = [first(_MARKER), first(_SAMPLE), *(alleles if min(alleles) >= 0 else [first(_CALL)])]
    return found if min(found) >= 0 else []


def recognises(file: File) -> bool:
    return bool(_columns(file))


def read(file: File) -> Table:
    marker, sample, *parts = _columns(file)
    cells = file.table.cells(as_text=[marker, sample, *parts])
    calls = cells[parts[0]] if len(parts) == 1 else cells[parts[0]] + "/" + cells[parts[1]]
    calls = calls.mask(cells[parts].isin(MISSING | {"0"} if parts[1:] else MISSING).any(axis=1))
    row, samples = pd.factorize(clean_ids(cells[sample]))
    column, markers = pd.factorize(clean_ids(cells[marker]))
    called = calls.notna().to_numpy()
    row, column, words = row[called], column[called], calls.to_numpy(dtype=object)[called]
    values = np.full((samples.size, markers.size), np.nan, dtype=object)
    values[row, column] = words
    if (differs := values[row, column] != words).any():
        at = differs.argmax()
        raise InputError(
            f"{file.path}, sample {samples[row[at]]!r}, marker {markers[column[at]]!r}: the calls "
            f"{words[at]!r} and {values[row[at], column[at]]!r} disagree. Keep one of them."
        )
    names = " and ".join(repr(file.table.header[at]) for at in parts)
    note = Note("read", "file", [file.path.name], f"as a row for each call, from {names}")
    return Table(file.label, samples, markers, pd.DataFrame(values), notes=(note,))
