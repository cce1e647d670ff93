"""PLINK 1 binary genotypes. A dosage counts allele 1, the fifth column of the .bim file."""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from micbio.core.design.stream import Source
from micbio.core.numeric import Floats
from micbio.errors import InputError
from micbio.io.genome.coding import split_cells
from micbio.io.genome.variants import variant_table
from micbio.io.sources import Matrix
from micbio.io.table import PHENOTYPES, Note, Sex, Table, as_text
from micbio.io.text.compression import read_text
from micbio.io.text.file import File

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


def recognises(file: File) -> bool:
    return (
        not file.path.exists()
        or file.start.startswith(MAGIC)
        or file.path.suffix in (".bim", ".fam")
    )


def read(file: File) -> Table:
    prefix = file.path.with_suffix("") if file.path.exists() else file.path
    bed, bim, fam = (Path(f"{prefix}.{suffix}") for suffix in ("bed", "bim", "fam"))
    if file.start.startswith(MAGIC) and file.path.suffix != ".bed":
        raise InputError(
            f"{file.path} holds PLINK genotypes; unpack it, and name it .bed or .pgen."
        )
    for part in (bed, bim, fam):
        if not part.is_file() and (file.path != fam or bed.is_file()):
            raise InputError(f"{part} is missing: a PLINK set is a .bed, a .bim and a .fam file.")
    people = _columns(fam, dict.fromkeys(range(max(_width(fam), 2)), object))
    samples = as_text(people[1])
    pedigree = as_text(people[0]), people.get(4), people.iloc[:, 5:]
    if not bed.is_file():  # a .fam alone still has its traits
        return with_pedigree(
            Table(str(fam), samples, None, Matrix(np.empty((len(samples), 0)))), *pedigree
        )
    skipped = int(_width(bim) != 5)  # the column of centimorgans is optional
    types = {
        0: "category",
        1: object,
        2 + skipped: float,
        3 + skipped: "category",
        4 + skipped: "category",
    }
    variants = _columns(bim, types)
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
    variants.columns = pd.Index(["chrom", "id", "pos", "allele", "other_allele"])
    table = variant_table(str(bed), samples, variants, Bed(bed.resolve(), n, 0, width))
    if (excluded := variants["pos"].to_numpy() < 0).any():
        note = Note(
            "dropped",
            "feature",
            table.column_names[excluded],
            "with a negative position, as PLINK does",
        )
        table = table.picked(np.flatnonzero(~excluded)).noting(note)
    return with_pedigree(table, *pedigree)


def with_pedigree(
    table: Table, families: pd.Index, sex: pd.Series | None, traits: pd.DataFrame
) -> Table:
    """The families, sexes and any traits that PLINK keeps beside the samples."""
    codes = {"1": Sex.MALE, "M": Sex.MALE, "2": Sex.FEMALE, "F": Sex.FEMALE}
    sexes = None
    if sex is not None:
        index, words = pd.factorize(as_text(sex))
        sexes = np.array([codes.get(word.upper(), Sex.UNKNOWN) for word in words])[index]
    table = replace(table, families=families, sexes=sexes).with_family_ids()
    names = [name if isinstance(name, str) else f"PHENO{at + 1}" for at, name in enumerate(traits)]
    traits = plink_values(traits.set_axis(names, axis=1).set_axis(table.samples), responses=True)
    traits = traits.loc[:, traits.notna().any()]
    obs = traits.copy()
    if sexes is not None and sexes.any():
        obs["sex"] = np.array([None, "male", "female"])[sexes]
    if obs.columns.empty:
        return table
    return replace(
        table, sample_data={"obs": obs} | ({PHENOTYPES: traits} if traits.shape[1] else {})
    )


def plink_values(frame: pd.DataFrame, responses: bool) -> pd.DataFrame:
    """With PLINK's missing values as NaN: -9, and 0 beside the 1 and 2 of controls and cases."""
    cells = split_cells(frame)
    numbers, missing = cells.numbers, cells.numbers == -9
    if responses:
        status = (np.isin(numbers, (-9, 0, 1, 2)) | np.isnan(numbers)).all(axis=0)
        missing |= (
            (numbers == 0) & status & ((numbers == 2).any(axis=0) | ~(numbers == 1).any(axis=0))
        )
    if not cells.words:
        return pd.DataFrame(np.where(missing, np.nan, numbers), frame.index, frame.columns)
    return frame.mask(missing)


def _width(path: Path) -> int:
    with path.open("rb") as file:
        return len(file.readline(2**20).split())


def _columns(path: Path, types: dict[int, object]) -> pd.DataFrame:
    text = io.StringIO(read_text(path)[0]) if path.suffix == ".fam" else path
    try:
        frame = pd.read_csv(
            text, sep=r"\s+", header=None, usecols=list(types), dtype=types, na_filter=False
        )
    except ValueError as error:
        raise InputError(f"{path} is not a valid PLINK {path.suffix} file: {error}") from error
    if (frame.iloc[-1:] == "").any(axis=None):
        raise InputError(f"{path}, line {len(frame)}: too few fields. The file may be truncated.")
    return frame
