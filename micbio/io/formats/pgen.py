"""PLINK 2 genotypes, through pgenlib. A dosage counts the first ALT allele."""

from __future__ import annotations

import io
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.design.stream import Source
from micbio.core.numeric import Floats
from micbio.errors import InputError, require
from micbio.io.formats.plink import with_pedigree
from micbio.io.genome.variants import variant_table
from micbio.io.table import Note, Table, as_text
from micbio.io.text.compression import read_text
from micbio.io.text.file import File

_SUFFIXES = (".pgen", ".pvar")


@dataclass(frozen=True)
class Pgen:
    """Opens the file for each block, so that any thread, or any worker that sees it, can read."""

    path: Path
    n: int
    first: int
    width: int
    offsets: np.ndarray[Any, Any] | None  # of each variant's alleles, if any has more than two
    dense = False
    gap = 2**20

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, self.width

    def open(self) -> Any:
        pgenlib = require("pgenlib", "genotypes", "Reading .pgen files")
        return pgenlib.PgenReader(os.fsencode(self.path), self.n, allele_idx_offsets=self.offsets)

    def read(self, start: int, stop: int) -> Floats:
        values = np.empty((stop - start, self.n))
        try:
            with self.open() as reader:
                reader.read_dosages_range(self.first + start, self.first + stop, values)
        except RuntimeError as error:
            raise InputError(f"{self.path} is truncated or damaged: {error}") from error
        values[values < 0] = np.nan
        return values

    def portable(self, start: int, stop: int) -> Source:
        return replace(self, first=self.first + start, width=stop - start)


def recognises(file: File) -> bool:
    if not file.path.exists():
        return Path(f"{file.path}.pgen").exists() and not Path(f"{file.path}.bed").exists()
    return file.suffix in _SUFFIXES


def read(file: File) -> Table:
    prefix = (
        str(file.path).removesuffix(".zst").rpartition(".")[0] if file.path.exists() else file.path
    )
    pgen, pvar, psam = (Path(f"{prefix}.{suffix}") for suffix in ("pgen", "pvar", "psam"))
    pvar = pvar if pvar.is_file() or not Path(f"{pvar}.zst").is_file() else Path(f"{pvar}.zst")
    # plink2 --make-bpgen writes the older two beside it.
    pvar, psam = (
        old if old.is_file() and not new.is_file() else new
        for new, old in ((pvar, Path(f"{prefix}.bim")), (psam, Path(f"{prefix}.fam")))
    )
    for part in (pgen, pvar, psam):
        if not part.is_file():
            raise InputError(
                f"{part} is missing: a PLINK 2 set is a .pgen, a .pvar and a .psam file."
            )
    people = _columns(psam, ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"])
    listed = _columns(pvar, ["CHROM", "ID", "CM", "POS", "ALT", "REF"])
    extra = listed["ALT"].str.count(",").to_numpy()
    offsets = np.append(0, np.cumsum(extra + 2)).astype(np.uintp) if extra.any() else None
    source = Pgen(pgen.resolve(), len(people), 0, len(listed), offsets)
    with source.open() as reader:
        if (count := reader.get_variant_ct()) != len(listed):
            raise InputError(f"{pgen} has {count:,} variants, and {pvar} lists {len(listed):,}.")
    variants = pd.DataFrame(
        {
            "id": listed["ID"],
            "chrom": listed["CHROM"],
            "pos": listed["POS"].astype(float),
            "allele": listed["ALT"].str.partition(",")[0],
            "other_allele": listed["REF"],
        }
    )
    samples = as_text(people["IID"])
    table = variant_table(str(pgen), samples, variants, source)
    table = table.noting(
        Note(
            "read",
            "feature",
            table.column_names[extra > 0],
            "with only the first of several ALT alleles",
        )
    )
    traits = people.drop(columns=["FID", "IID", "SID", "PAT", "MAT", "SEX"], errors="ignore")
    return with_pedigree(table, as_text(people.get("FID", samples)), people.get("SEX"), traits)


def _columns(path: Path, without_header: list[str]) -> pd.DataFrame:
    lines = [line for line in read_text(path)[0].split("\n") if line and not line.startswith("##")]
    names = (
        lines.pop(0).lstrip("#").split() if lines and lines[0].startswith("#") else without_header
    )
    wanted = [name for name in names if name not in ("QUAL", "FILTER", "INFO", "FORMAT")]
    text = io.StringIO("\n".join(lines))
    separator = "\t" if lines and "\t" in lines[0] else r"\s+"
    return pd.read_csv(
        text, sep=separator, names=names, usecols=wanted, dtype=object, na_filter=False
    )
