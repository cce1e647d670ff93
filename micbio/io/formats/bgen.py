"""BGEN, through the `bgen` library. A dosage counts the second allele, as plink2's ref-first does.

The file is read once, into a temporary file: each variant is compressed by itself.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, require
from micbio.io.genome.ploidy import Ploidies
from micbio.io.genome.sexes import sexes_in
from micbio.io.genome.variants import variant_table
from micbio.io.sources import Matrix
from micbio.io.spill import Spill
from micbio.io.table import Note, Table, as_text
from micbio.io.text.file import File


def recognises(file: File) -> bool:
    return file.suffix == ".bgen"


def read(file: File) -> Table:
    library = require("bgen", "genotypes", "Reading BGEN")
    rows, several = [], []
    with library.BgenReader(file.path, delay_parsing=True) as reader:
        samples, families, sexes = _samples(file, reader)
        ploidies = Ploidies(len(samples))
        spill = Spill(len(samples), "f4", file.path)
        for variant in reader:
            if len(variant.alleles) != 2:
                several.append(variant.rsid)
                continue
            copies = np.asarray(variant.ploidy)
            calls = np.where(np.arange(copies.max())[:, None] < copies, 0, -2)
            (dosages,), ploidy = ploidies.marked(variant.chrom, calls, [_dosages(variant)])
            spill.append(dosages)
            name = variant.rsid or variant.varid or "."
            rows.append((name, variant.chrom, float(variant.pos), *variant.alleles, ploidy))
        if len(rows) + len(several) < reader.header.nvariants:
            raise InputError(f"{file.path} is truncated: it ends after {len(rows):,} variants.")
    variants = pd.DataFrame(
        rows, columns=["id", "chrom", "pos", "other_allele", "allele", "ploidy"]
    )
    table = ploidies.settled(
        variant_table(file.label, samples, variants, Matrix(spill, file.label))
    )
    table = table if sexes is None or not sexes.any() else replace(table, sexes=sexes)
    note = Note("skipped", "feature", np.array(several, object), "with more than two alleles")
    return replace(table, families=families).noting(note)


def _dosages(variant: Any) -> Floats:
    if np.max(variant.ploidy) <= 2:
        return np.asarray(variant.alt_dosage)
    probabilities = variant.probabilities
    copies = np.arange(probabilities.shape[1])
    dosages = np.nan_to_num(probabilities) @ (copies % 2 if variant.is_phased else copies)
    return np.where(np.isnan(probabilities).all(axis=1), np.nan, dosages)


def _samples(file: File, reader: Any) -> tuple[pd.Index, pd.Index | None, Ints | None]:
    """The .sample file wins over the IDs inside, as it does in other programs."""
    beside = File(file.path.with_suffix(".sample"))
    if not beside.path.is_file():
        if not reader.header.has_sample_ids:
            raise InputError(f"{beside.path} is missing: it names the samples of {file.path}.")
        return as_text(reader.samples), None, None
    rows = [line.split() for line in beside.text.split("\n") if line.strip()]
    if len(rows) - 2 != reader.header.nsamples:
        raise InputError(
            f"{beside.path} lists {len(rows) - 2:,} samples, and {file.path} has "
            f"{reader.header.nsamples:,}."
        )
    own = int(rows[0][1:2] != ["missing"] and rows[1][:2] == ["0", "0"])
    people = pd.DataFrame(rows[2:], columns=rows[0])
    return as_text(people.iloc[:, own]), as_text(people.iloc[:, 0]), sexes_in(people)
