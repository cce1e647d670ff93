"""GCT 1.2 and 1.3. The second line counts the rows, the samples, and the annotations of each."""

from __future__ import annotations

import re

from micbio.errors import InputError
from micbio.io.formats.tabular import samples_in_columns
from micbio.io.table import Table
from micbio.io.text.delimited import Delimited
from micbio.io.text.file import File


def recognises(file: File) -> bool:
    return bool(re.match(r"#1\.[23]\s*\n\d+\s+\d+", file.opening))


def read(file: File) -> Table:
    _, sizes, header, *lines = file.text.split("\n")
    rows, samples, described, skipped = [*map(int, sizes.split()), 1, 0][:4]
    found = Delimited(file.label, "\t", header.rstrip().split("\t"), lines[skipped:], 4 + skipped)
    table = samples_in_columns(found, 0, 1 + described)[0]
    if table.shape != (samples, rows):
        raise InputError(
            f"{file.path} is truncated or damaged: it announces {rows:,} rows and {samples:,} "
            f"samples, and holds {table.shape[1]:,} and {table.shape[0]:,}."
        )
    return table
