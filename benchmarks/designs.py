"""Small crosses of every design that R/qtl2 has, as its files. The calls follow no pedigree."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.crosses import marker_map
from micbio.core.design.founders.designs import DESIGNS, design_of
from micbio.io.formats.qtl2 import parse
from micbio.io.genome.cross2 import genotyped
from micbio.io.genome.founders import chromosome_probabilities
from micbio.io.text.file import File

KINDS = (*(kind for kind in DESIGNS if kind != "bcsft"), "genril5", "genail5")
_WITHOUT_X = ("haploid", "dh", "riself", "riself4", "riself8", "riself16", "magic19", "dh6")


def write_cross(folder: Path, kind: str, places: pd.DataFrame, **tables: pd.DataFrame) -> Path:
    """`tables` go by their keys in the control file; `covar` may have a column `sex`."""
    control: dict[str, object] = {
        "crosstype": kind,
        "x_chr": "X",
        "genotypes": {str(code): code for code in range(1, 6)},
    }
    for key, table in {**tables, "gmap": places.set_axis(["chr", "pos"], axis=1)}.items():
        table.rename_axis("id").to_csv(folder / f"{key}.csv", na_rep="-", float_format="%.8g")
        control[key] = {"file": f"{key}.csv"} if key == "cross_info" else f"{key}.csv"
    if "covar" in tables:
        control["sex"] = {"covar": "sex", "f": "female", "m": "male"}
    (folder / "cross.json").write_text(json.dumps(control))
    return folder / "cross.json"


def small_cross(folder: Path, kind: str, n: int = 6, markers: int = 5) -> Path:
    rng, design = np.random.default_rng(list(kind.encode())), design_of(kind)
    assert design is not None
    places, count, ids = (
        marker_map(2, markers, 6 * markers),
        design.founders,
        [f"s{at}" for at in range(n)],
    )
    places["cM"] += rng.uniform(0, 5, len(places))
    places["chrom"] = places["chrom"].replace(2, "2" if kind in _WITHOUT_X else "X")
    codes = (1, 2) if count == 2 and (design.inbred or kind == "bc") else (1, 2, 3, 1, 3, 4, 5)
    calls = pd.DataFrame(rng.choice([*codes, np.nan], (n, len(places))), ids, places.index)
    sexes = pd.DataFrame({"sex": np.resize(["f", "m"], n)}, ids)
    on_x = places.index[places["chrom"] == "X"]
    if kind in ("bc", "f2", "ail"):
        calls.loc[ids[1::2], on_x] = calls.loc[ids[1::2], on_x].replace({2: 3})
    generations = rng.integers(2, 12, (n, 1))
    info = {
        "direction": np.arange(n)[:, None] // 2 % 2,
        "generations": np.column_stack([generations, np.arange(n) // 2 % 3])
        if kind == "ail"
        else generations,
        "funnel": np.argsort(rng.random((n, count))) + 1,
        "shares": np.column_stack([generations, rng.integers(1, 4, (n, count))]),
    }
    tables = {"geno": calls, "covar": sexes, "pheno": pd.DataFrame({"y": rng.normal(size=n)}, ids)}
    if design.info:
        tables["cross_info"] = pd.DataFrame(info[design.info], ids).add_prefix("c")
    if count > 2:
        alleles = rng.choice([1, 3, 1, 3, 1, 3, 2, np.nan], (count, len(places)))
        tables["founder_geno"] = pd.DataFrame(
            alleles, list("ABCDEFGHIJKLMNOPQRS")[:count], places.index
        )
    return write_cross(folder, kind, places, **tables)


def allele_probabilities(control: Path) -> np.ndarray:
    """In the order of R's arrays: by chromosome, then marker, allele and sample."""
    cross = genotyped(parse(File(control)), str(control))
    parts = []
    for name in pd.unique(cross.chrom):
        own = np.flatnonzero(cross.chrom == name)
        shares = chromosome_probabilities(cross, own, np.arange(own.size)).astype(float)
        if cross.kind == "bc" or (cross.kind == "f2" and name == "X"):
            # One of the two chromosomes is a parent's own.
            parent = np.eye(2)[cross.info[:, 0] if cross.kind == "f2" else cross.info[:, 0] * 0].T
            shares = np.where(cross.male & (name == "X"), shares, (shares + parent) / 2)
        parts.append(shares[:, : 8 if cross.kind.endswith("f1") else None].ravel())
    return np.concatenate(parts)
