"""BIMBAM mean genotypes: no header, and for each marker its name, two alleles and the dosages.

A dosage counts the first allele. The samples have no IDs.
"""

from __future__ import annotations

import re

from micbio.io.formats.tabular import samples_in_columns
from micbio.io.genome.coding import as_numbers
from micbio.io.genome.variants import variant_table
from micbio.io.table import Table
from micbio.io.text.delimited import Delimited
from micbio.io.text.file import File

_ROW = re.compile(r"[^\s,]+[\s,]+(\S+?)[\s,]+(\S+?)([\s,]+(\d\.?\d*(e-?\d+)?|NA|\?\?)){4}")
_ALLELE = re.compile(r"[A-Z*-]+|[acgt]+|[0-4]")
_DOSAGE = re.compile(r"[012](\.\d*)?|\d(\.\d*)?e-\d+|NA|\?\?")


def recognises(file: File) -> bool:
    lines = [line.replace(",", " ").split() for line in file.opening.split("\n")]
    if not _ROW.match(" ".join(lines[0])) or not all(map(_DOSAGE.fullmatch, lines[0][3:-1])):
        return False
    if not lines[0][2].isdigit():
        return all(map(_ALLELE.fullmatch, lines[0][1:3]))
    # Numbered alleles look like dosages, but that the two of a marker always differ.
    pairs = [line.replace(",", " ").split(None, 3)[1:3] for line in file.text.split("\n", 50)[:50]]
    pairs = [pair for pair in pairs if len(pair) == 2]
    return len(pairs) >= 20 and all(a != b and {a, b} <= set("01234") for a, b in pairs)


def read(file: File) -> Table:
    lines = file.text.replace(",", " ").replace("\t", " ").replace("??", "NA").split("\n")
    header = [str(at - 2) for at in range(len(lines[0].split()))]
    values, described = samples_in_columns(
        Delimited(file.label, " ", header, lines, 1), 0, 3, (1, 2)
    )
    variants = described.set_axis(["id", "allele", "other_allele"], axis=1)
    return variant_table(file.label, None, variants, as_numbers(values, "feature").source)
