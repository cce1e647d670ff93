"""PLINK 1 binary genotypes. A dosage counts allele 1, the fifth column of the .bim file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from micbio.core.data.stream import Source
from micbio.core.numeric import Floats
from micbio.errors import InputError
from micbio.io.genome.variants import variant_table
from micbio.io.table import Table, as_text

MAGIC = b"\x6c\x1b"
_VARIANT_MAJOR = MAGIC + b"\x01"
_DOSAGES = np.array([2, np.nan, 1, 0])[np.arange(256)[:, None] >> np.array([0, 2, 4, 6]) & 3]
"""The four samples in each byte, lowest bits first. A look-up is faster than bed-reader."""


@dataclass(frozen=True)
class Bed:
    """Opens the file for each block, so that any thread, or any worker that sees it, can read."""

    path: Path
    n: int
    first: int
    width: int
    dense = False
    gap = 2**14

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, self.width

    def read(self, start: int, stop: int) -> Floats:
        stride = (self.n + 3) // 4
        with self.path.open("rb") as file:
            file.seek(len(_VARIANT_MAJOR) + (self.first + start) * stride)
            packed = np.frombuffer(file.read((stop - start) * stride), np.uint8)
        if packed.size < (stop - start) * stride:
            raise InputError(f"{self.path} was cut short while it was being read.")
        values = _DOSAGES.take(packed, axis=0).reshape(stop - start, 4 * stride)
        return np.ascontiguousarray(values[:, : self.n])

    def portable(self, start: int, stop: int) -> Source:
        return replace(self, first=self.first + start, width=stop - start)


def read_plink(prefix: Path) -> Table:
    bed, bim, fam = (Path(f"{prefix}.{suffix}") for suffix in ("bed", "bim", "fam"))
    for file in (bed, bim, fam):
        if not file.is_file():
            raise InputError(f"{file} is missing: a PLINK set is a .bed, a .bim and a .fam file.")
    samples = _columns(fam, {1: object})[1]
    variants = _columns(bim, {0: "category", 1: object, 3: float, 4: "category", 5: "category"})
    n, width = len(samples), len(variants)
    with bed.open("rb") as stream:
        if stream.read(3) != _VARIANT_MAJOR:
            raise InputError(
                f"{bed} is not a variant-major PLINK file. Rewrite it with plink2 --make-bed."
            )
    expected = 3 + width * ((n + 3) // 4)
    if bed.stat().st_size != expected:
        raise InputError(
            f"{bed} is truncated or belongs to another set: {n:,} samples and {width:,} variants "
            f"take {expected:,} bytes, and it has {bed.stat().st_size:,}."
        )
    variants.columns = pd.Index(["chrom", "id", "pos", "allele", "other"])
    return variant_table(str(bed), as_text(samples), variants, Bed(bed.resolve(), n, 0, width))


def _columns(path: Path, types: dict[int, object]) -> pd.DataFrame:
    try:
        frame = pd.read_csv(
            path, sep=r"\s+", header=None, usecols=list(types), dtype=types, na_filter=False
        )
    except ValueError as error:
        raise InputError(f"{path} is not a valid PLINK {path.suffix} file: {error}") from error
    if (frame.iloc[-1:] == "").any(axis=None):
        raise InputError(f"{path}, line {len(frame)}: too few fields. The file may be truncated.")
    return frame
