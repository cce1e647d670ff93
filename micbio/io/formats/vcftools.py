"""The matrix of `vcftools --012`, with its samples and its positions in two files beside it."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from micbio.errors import InputError
from micbio.io.sources import Matrix, View
from micbio.io.table import Table, as_text
from micbio.io.text.file import File


def recognises(file: File) -> bool:
    return file.suffix == ".012"


def read(file: File) -> Table:
    stem = str(file.path).removesuffix(".gz")
    people, places = Path(f"{stem}.indv"), Path(f"{stem}.pos")
    for part in (people, places):
        if not part.is_file():
            raise InputError(f"{part} is missing: vcftools writes it beside {file.path}.")
    samples = as_text(File(people).text.split())
    variants = pd.read_csv(places, sep="\t", names=["chrom", "pos"], dtype=object, na_filter=False)
    calls = pd.read_csv(file.path, sep="\t", header=None, index_col=0).to_numpy("i1")
    if calls.shape != (len(samples), len(variants)):
        raise InputError(
            f"{file.path} is {calls.shape[0]:,} by {calls.shape[1]:,}, but the files beside it "
            "list "
            f"{len(samples):,} samples and {len(variants):,} positions."
        )
    return Table(
        file.label,
        samples,
        as_text(variants["chrom"] + ":" + variants["pos"]),
        View(Matrix(calls), missing_codes=(-1,)),
        genotypes=True,
        annotations=variants.astype({"pos": float}),
    )
