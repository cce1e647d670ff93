"""Public panels and crosses: tables in MICBIO_DATA, and the examples of Debian's packages."""

from __future__ import annotations

import gzip
import os
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from bed_reader import open_bed

import micbio

GEMMA = Path("/usr/share/doc/gemma/example")
QTLTOOLS = Path("/usr/share/doc/qtltools/examples/examples.tar.xz")
GEUVADIS = (
    "genotypes.chr22.vcf.gz",
    "genes.50percent.chr22.bed.gz",
    "genes.covariates.pc50.txt.gz",
)
_SCRATCH = tempfile.TemporaryDirectory()


class Study(NamedTuple):
    markers: pd.DataFrame
    traits: pd.DataFrame
    positions: pd.DataFrame | None


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["MICBIO_DATA"], name), sep="\t", index_col=0)


@cache
def study(name: str) -> Study:
    """`rice`, `maize`, `wheat`, `bloom`, or `mice`: the first 900 at every fourth marker."""
    if name == "mice":
        markers, traits, positions = mice()
        return Study(markers.iloc[:900, ::4], traits.iloc[:900], positions)
    markers, traits = table(f"{name}_markers.tsv.gz").astype(float), table(f"{name}_traits.tsv")
    positions = table(f"{name}_positions.tsv") if name in ("rice", "maize") else None
    if name == "bloom":
        parts = markers.columns.str.extract(r"chr(\d+)_(\d+)").astype(int)
        positions = parts.set_axis(["chrom", "pos"], axis=1).set_axis(markers.columns)
    return Study(markers, traits.loc[markers.index], positions)


@cache
def mice_prefix() -> Path:
    prefix = Path(_SCRATCH.name, "mice")
    for suffix in (".bed", ".bim", ".fam"):
        packed = GEMMA / f"mouse_hs1940{suffix}.gz"
        prefix.with_suffix(suffix).write_bytes(gzip.decompress(packed.read_bytes()))
    return prefix


@cache
def mice() -> Study:
    """All 1,940 heterogeneous-stock mice, with the markers that have a position."""
    with open_bed(mice_prefix().with_suffix(".bed")) as bed:
        placed = bed.bp_position > 0
        markers = pd.DataFrame(bed.read(dtype="float64"), bed.iid, bed.sid).loc[:, placed]
        positions = pd.DataFrame({"chrom": bed.chromosome, "pos": bed.bp_position}, bed.sid)[placed]
    traits = pd.read_csv(GEMMA / "mouse_hs1940.pheno.txt.gz", sep="\t", header=None)
    return Study(markers, traits.set_axis(markers.index).add_prefix("trait"), positions)


@cache
def geuvadis() -> list[Path]:
    """The genotypes, expression and covariates of chromosome 22, as QTLtools ships them."""
    with tarfile.open(QTLTOOLS) as archive:
        for member in archive:
            if (name := Path(member.name).name).startswith(GEUVADIS):
                Path(_SCRATCH.name, name).write_bytes(archive.extractfile(member).read())
    return [Path(_SCRATCH.name, name) for name in GEUVADIS]


@cache
def human_region() -> pd.DataFrame:
    """susieR's 1,001 variants around one gene, in 574 people."""
    path = Path(_SCRATCH.name, "region.rds")
    code = "data(N3finemapping, package = 'susieR'); saveRDS(N3finemapping$X, commandArgs(TRUE))"
    subprocess.run(["Rscript", "-e", code, path], check=True)
    return micbio.io.read(path).to_df().add_prefix("m")


def standardised(markers: pd.DataFrame) -> np.ndarray:
    centred = (markers - markers.mean()).fillna(0).to_numpy()
    return centred / np.maximum(centred.std(axis=0), 1e-12)


def yeast_eqtl() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    adata = micbio.datasets.yeast_eqtl()
    return adata.to_df(), adata.obsm["expression"], adata.uns["positions"]


def path(*parts: str) -> Path:
    return Path(os.environ["MICBIO_DATA"], *parts)


@cache
def csv(*parts: str) -> pd.DataFrame:
    return pd.read_csv(path(*parts), index_col=0)


@cache
def transcripts(name: str) -> pd.DataFrame:
    """`yeast`, `liver` or `leukaemia`."""
    if name == "yeast":
        return micbio.datasets.yeast_eqtl().obsm["expression"]
    if name == "liver":
        return csv("liver", "expression.csv.gz")
    saved = Path(_SCRATCH.name, "all.rds")
    code = "data(ALL, package = 'ALL'); saveRDS(t(Biobase::exprs(ALL)), commandArgs(TRUE))"
    subprocess.run(["Rscript", "-e", code, saved], check=True)
    return micbio.io.read(saved).to_df()
