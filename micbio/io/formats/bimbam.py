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

_ROW = re.compile(
    r"[^\s,]+[\s,]+([A-Z*-]+|[01])[\s,]+([A-Z*-]+)([\s,]+(\d\.?\d*(e-?\d+)?|NA|\?\?)){4}"
)
_DOSAGE = re.compile(r"[012](\.\d*)?|\d(\.\d*)?e-\d+|NA|\?\?")


def recognises(file: File) -> bool:
    line = file.opening.partition("\n")[0]
    cells = line.replace(",", " ").split()[3:-1]
    return bool(_ROW.match(line)) and all(map(_DOSAGE.fullmatch, cells))


def read(file: File) -> Table:
    lines = file.text.replace(",", " ").replace("\t", " ").replace("??", "NA").split("\n")
    header = [str(at - 2) for at in range(len(lines[0].split()))]
    values, described = samples_in_columns(
        Delimited(file.label, " ", header, lines, 1), 0, 3, (1, 2)
    )
    variants = described.set_axis(["id", "allele", "other_allele"], axis=1)
    return variant_table(file.label, None, variants, as_numbers(values, "feature").source)
