"""Public crosses and panels of yeast, mice and plants, downloaded under licences of their own."""

from __future__ import annotations

import hashlib
import os
import re
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.errors import InputError, warn
from micbio.io import read
from micbio.io.formats.r_data import load_r_object
from micbio.io.genome.positions import positions_in_names
from micbio.io.table import PHENOTYPES, as_text

if TYPE_CHECKING:
    from anndata import AnnData


class Original(NamedTuple):
    url: str
    sha256: str


_QTL2 = "https://raw.githubusercontent.com/rqtl/qtl2data/502f9627ecc72876d93de3b66439527ec3914536"
ORIGINALS = {
    "arabmagic_tair9.zip": Original(
        f"{_QTL2}/ArabMAGIC/arabmagic_tair9.zip",
        "1337575d3a78b0abe754aea504e5040f0b4746ae56aadc8cc6b1aea84253a6ad",
    ),
    "b6btbr.zip": Original(
        f"{_QTL2}/B6BTBR/b6btbr.zip",
        "309ccc215b0abe3c62e332d3d4ea0686da2e79907e567e14eea5ec7935a5a159",
    ),
    "lineup2ex.RData": Original(
        "https://raw.githubusercontent.com/cran/lineup2/8337bb9f7423b1eeb09155a02d246b96c62fcd28/data/lineup2ex.RData",
        "c63f67a6e681460a07faacc1b944c6042c95c729fdd2f7f7888896628370cfdc",
    ),
    "Tmem68.rda": Original(
        "https://raw.githubusercontent.com/churchill-lab/intermediate/d7493898944b218f340a2fa6e37be3b946aab0ae/data/Tmem68.rda",
        "ed7193552b6e532c7c638ec02cf0c7e1567d1387bf4f293059bd06f67551d7ff",
    ),
    "nkis.rda": Original(
        "https://raw.githubusercontent.com/bhklab/genefu/9c9b66d1ef22cbfda1df75b626d2dbc68fb9b25c/data/nkis.rda",
        "795f7ca8248e60cdebf188427dd13f6c199ff1b260254fd3600b19dde2b5a41a",
    ),
    "wasa.rda": Original(
        "https://raw.githubusercontent.com/gact/shmootl/a22bb6fea9fc83978971efe9087b8e817b2441e1/data/wasa.rda",
        "bc0626995272b5f70bf6222ba165a9d9ddefa4248f4fe4e42c9d7abcb5b6f047",
    ),
    "yeast.rda": Original(
        "https://raw.githubusercontent.com/StoreyLab/trigger/2cfedc02d6dcc526633dcf14f73bdfc0016513b3/data/yeast.rda",
        "5991586650ecaa1109604187f3b028baae4bb604e35c1570c1752704ef20d0eb",
    ),
    "BYxRM.hdf5": Original(
        "https://raw.githubusercontent.com/timeu/gwas-lecture/7f260326a7623d9a85c7cbdf79603f4271d52dc5/data/BYxRM/BYxRM.hdf5",
        "df50d7f2916b6b16b8c245b2986746b6ab7f0041eb6a0aae562de506c26850c6",
    ),
    "Rice_Zhao_etal.rda": Original(
        "https://raw.githubusercontent.com/cran/RAINBOWR/1ee67400bdb68d12eb0d77a6dff5074a1ce9bb3f/data/Rice_Zhao_etal.rda",
        "c97f8f1b75af94a4030ff8e67c88afd67b4c6ccaea7b159de9efa464c76b90ae",
    ),
}
_KILLER = "https://raw.githubusercontent.com/ilya-andreev2/killer-virus/3d6c8c42a572e170ff650754684d41f3ad59fecd/T10-mapping"
_PLATES = {
    "A1_NT": "f4ea8968d46b1627c00f3c2157303a2b11d7ed93a0856442333609319aec86c1",
    "A1_T": "881ea9825928563ae7358e16a4114a85c2b415c787f8e8af7521f2a845ac9ae4",
    "A2_NT": "65d03125eb1a8a9bbfd17f51db3787a75e521e405969993a561df16ff13c626d",
    "A2_T": "d40434e08533fb62dbf47770ed7491124250f28c5018200beb1e53321648b8ed",
    "A3_NT": "f95bbbd7b8dd905915b50adce0d19fc174d08025b214b18a0df9a5b2f0a9fe3b",
    "A3_T": "f7d28a1134897bcc696685a296debf51ac60ae660bb71e935ddcc11de24d345d",
    "A4_NT": "95724071e11c298327399bcf0a3ebd156dc319b2675a7bd4ca56910b5b20901e",
    "A4_T": "9f22376eea9de9c7f7e4d0ce9c83ca1f71fbacab9476ecff55df6cd76ee26979",
    "A5_NT": "1334b94ba4d82feb9cc0120019784a7bc380304dfe14f1da770995cdfecc53bc",
    "A5_T": "50f635f1e8f4703ec32fa878a8150abb4cba49460e955db95afaaacc255a3455",
    "A6_NT": "cc4d1a7f078a5a8927d72bca697b91029cc7b142f6765e81e535d7c1e8b2b681",
    "A6_T": "dc19cf05a13863d89a2339d3d56d11328bd9b33915e986786890ea9fa70294ec",
    "A7_NT": "01fc0f281052964aaff389b65bd360496f4d058432a3a43b0fe14eb97a10b660",
    "A7_T": "cc209a23854bf871c1c0f80b49615f33639e1b6f6d04a07e93faf865a9e2dedf",
    "A8_NT": "0c22071225efc11b2065915f28075287b001fca933418d6d558a0c56584dfcde",
    "A8_T": "fde166a307bc9e7a2f65b86576f88a0699483ed0a39f0fa3b374b23c5d12ee1f",
    "A9_NT": "1f5af83752b1d5b0e5040e327e26bfd8d136c97c1147621cfedc9a0308dabde0",
    "A9_T": "bc63978ced1c7932c14546a0fb7f7c325cd4bfa3b9246fc4ec6b97818163056f",
    "A10_NT": "09995f5b759f192cc7c392bc1dcb3f6fcb8b696f30e53a5a0cdba7ee3895788e",
    "A10_T": "f07d86ede8902f1ba3eeebe67e37f010128461793586ca2ecaba6a31e8cba2cd",
}
"""The hash of each plate's file, without toxin (NT) and with it (T)."""
ORIGINALS |= {
    (name := f"{plate}_02-14-2020.CSV"): Original(f"{_KILLER}/{name}", sha256)
    for plate, sha256 in _PLATES.items()
}


def fetch(name: str) -> Path:
    """The path of one of the `ORIGINALS`, with its hash checked.

    It is taken from the folder that MICBIO_DATA names, or from within it, and is otherwise
    downloaded once into the user's cache.
    """
    url, sha256 = ORIGINALS[name]
    folder = os.environ.get("MICBIO_DATA")
    root = Path(folder or "").expanduser()
    for local in (
        [one for depth in range(3) for one in root.glob("*/" * depth + name)] if folder else ()
    ):
        if hashlib.sha256(local.read_bytes()).hexdigest() != sha256:
            raise InputError(
                f"{local} is not the original {name}: its SHA-256 differs. Download it again from "
                f"{url}"
            )
        return local
    import pooch

    cache = pooch.os_cache("micbio")
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, cache))
    except (OSError, ValueError) as error:
        cause = (
            "its SHA-256 differs from the original's"
            if type(error) is ValueError
            else type(error).__name__
        )
        raise InputError(
            f"Could not download {name} ({cause}). Get it from {url} and put it in "
            f"{folder or cache}, or in any folder that the variable MICBIO_DATA names."
        ) from error


@lru_cache(maxsize=1)
def _expression(path: Path) -> dict[str, Any]:
    return dict(load_r_object(path)["yeast"])


def yeast_genes() -> pd.DataFrame:
    """`chrom`, `start` and `end` of 6,216 yeast genes, as Brem and Kruglyak's data has them.

    They are from an assembly before sacCer3, and lie within a few kilobases of their places in it.
    """
    genes = _expression(fetch("yeast.rda"))["exp.pos"].set_axis(["chrom", "start", "end"], axis=1)
    return (
        genes.astype(int)
        .astype({"chrom": str})
        .set_axis(pd.Index([str(name) for name in genes.index]))
    )


def _genes_if_at_hand() -> pd.DataFrame | str:
    """They are in another file, and a cross is of use without them."""
    try:
        return yeast_genes()
    except InputError as error:
        warn(f"The yeast genes are not at hand, so loci will have no candidates. {error}")
        return "not downloaded"


def yeast_growth() -> AnnData:
    """Growth of 96 segregants of a West African by Sake cross (Cubillos et al. 2011).

    Returns
    -------
    AnnData
        `X` holds 183 markers coded 1 and 2, with `chrom`, `pos` (base pairs) and `cM` in `var`.
        The 39 traits are the columns of `obs`, and together are `obsm["growth"]`.
        `uns["genes"]` is `yeast_genes()`, from which `select` takes its candidates.
    """
    adata = read(fetch("wasa.rda"))
    places = positions_in_names(adata.var_names)
    assert places is not None
    adata.var = places.set_axis(adata.var_names).assign(cM=adata.var["pos"]).drop(columns="unit")
    adata.obsm["growth"] = adata.obsm[PHENOTYPES].copy()
    adata.uns["genes"] = _genes_if_at_hand()
    adata.uns["source"] = "Cubillos et al. 2011, Molecular Ecology; through the R package shmootl"
    return adata


def yeast_eqtl() -> AnnData:
    """Expression in 112 segregants of the BY by RM cross (Brem and Kruglyak 2005).

    The original names neither samples nor markers; the labels come from their order and position.

    Returns
    -------
    AnnData
        `X` holds 3,244 markers coded 1 and 2, with `chrom` and `pos` in `var`. The 6,216
        transcripts are `obsm["expression"]`, and `uns["positions"]` says where their genes lie;
        `select` and `scan` use it to tell cis from trans.
    """
    import anndata

    parts = _expression(fetch("yeast.rda"))
    chrom, pos = np.asarray(parts["marker.pos"], dtype=int).T
    labels = [f"chr{number:02d}_{place}" for number, place in zip(chrom, pos, strict=True)]
    markers = anndata.utils.make_index_unique(pd.Index(labels), join="_")
    samples = pd.Index([f"seg{number + 1:03d}" for number in range(parts["marker"].shape[1])])
    genes = yeast_genes()
    return anndata.AnnData(
        np.array(parts["marker"], dtype=float).T,
        obs=pd.DataFrame(index=samples),
        var=pd.DataFrame({"chrom": chrom.astype(str), "pos": pos}, index=markers),
        obsm={"expression": pd.DataFrame(np.array(parts["exp"]).T, samples, genes.index)},
        uns={
            "positions": genes,
            "genes": genes.copy(),
            "source": "Brem and Kruglyak 2005, PNAS; through the R package trigger",
        },
    )


def yeast_bloom() -> AnnData:
    """Growth of 1,008 segregants of the BY by RM cross in 46 conditions (Bloom et al. 2013).

    Returns
    -------
    AnnData
        `X` holds 11,623 markers, 0 for BY and 1 for RM, with `chrom` and `pos` (sacCer3) in `var`.
        The traits are the columns of `obs`, and together are `obsm["growth"]`. `uns["genes"]` is
        `yeast_genes()`.
    """
    import anndata
    import h5py

    with h5py.File(fetch("BYxRM.hdf5"), "r") as file:
        calls, traits = file["genotype"], file["phenotype"]
        chrom, pos = (calls["col_header"][key][:] for key in ("chrom", "pos"))
        samples, rows = (as_text(side["row_header/sample_ID"][:]) for side in (calls, traits))
        growth = pd.DataFrame(
            traits["matrix"][:], rows, as_text(traits["col_header/phenotype_ID"][:])
        )
        values = calls["matrix"][:].astype(float)
    names = [f"chr{number:02d}_{place}" for number, place in zip(chrom, pos, strict=True)]
    return anndata.AnnData(
        values,
        obs=growth.loc[samples],
        var=pd.DataFrame({"chrom": chrom.astype(str), "pos": pos}, index=names),
        obsm={"growth": growth.loc[samples]},
        uns={"genes": _genes_if_at_hand(), "source": "Bloom et al. 2013, Nature 494:234"},
    )


def yeast_killer_toxin() -> tuple[AnnData, pd.DataFrame]:
    """Growth curves of Bloom's segregants with and without the toxin K28 (Andreev et al. 2023).

    Returns
    -------
    AnnData
        The markers: `yeast_bloom()`.
    DataFrame
        A row for each reading of a genotyped strain, which is the index: its `plate`, the `toxin`
        (`"none"` or `"K28"`), the `hours` since the first reading, and `od600`.
    """
    cross, rows = yeast_bloom(), []
    for name in _PLATES:
        number, condition = name[1:].split("_")
        plate, toxin = f"A{int(number):02d}", "K28" if condition == "T" else "none"
        cycles = fetch(f"{name}_02-14-2020.CSV").read_text("latin-1").split("\nCycle ")
        for cycle, text in enumerate(cycles):
            clock = re.match(r"\d+ \((?:(\d+) h ?)?(?:(\d+) min)?", text)
            hours = int(clock[1] or 0) + int(clock[2] or 0) / 60 if clock else 0.0
            wells = ",".join(re.findall(r"(?m)^[A-H],(.*)$", text)).split(",")
            rows += [
                (f"{plate}_{well:02d}", plate, toxin, cycle, hours, float(value))
                for well, value in enumerate(wells, 1)
            ]
    table = pd.DataFrame(rows, columns=["strain", "plate", "toxin", "cycle", "hours", "od600"])
    # The plates were read in turn, a few minutes apart.
    table["hours"] = table.groupby("cycle")["hours"].transform("median").round(2)
    return cross, table[table["strain"].isin(cross.obs_names)].drop(columns="cycle").set_index(
        "strain"
    )


def rice_panel() -> AnnData:
    """383 rice accessions of several subpopulations (Zhao et al. 2011).

    Returns
    -------
    AnnData
        `X` holds 1,311 markers coded 0, 1 and 2, with `chrom` and `pos` in `var`. The 36 traits are
        the columns of `obs`, and together are `obsm["traits"]`.
    """
    import anndata

    parts = load_r_object(fetch("Rice_Zhao_etal.rda"))["Rice_Zhao_etal"]
    calls, traits, places = parts["genoScore"].T, parts["pheno"], parts["genoMap"]
    samples = calls.index[calls.index.isin(traits.index)]
    traits = traits.loc[samples].astype(float)
    return anndata.AnnData(
        calls.loc[samples].to_numpy(dtype=float) + 1,
        obs=traits,
        var=pd.DataFrame(
            {"chrom": as_text(places["chr"]), "pos": places["pos"].to_numpy(dtype=int)},
            calls.columns,
        ),
        obsm={"traits": traits.copy()},
        uns={
            "source": "Zhao et al. 2011, Nature Communications 2:467; from the R package RAINBOWR"
        },
    )


def arabidopsis_magic() -> AnnData:
    """703 Arabidopsis lines bred from 19 founders, with 8 traits (Gnan et al. 2014).

    Returns
    -------
    AnnData
        `X` holds the founder probabilities at 1,251 markers, with `locus`, `founder`, `chrom` and
        `pos` in `var`. The traits are the columns of `obs`, and together are `obsm["phenotypes"]`.
    """
    adata = read(fetch("arabmagic_tair9.zip"))
    adata.uns["source"] = "Gnan et al. 2014, Genetics 198:1751; through rqtl/qtl2data"
    return adata


def mouse_islets() -> AnnData:
    """F2 mice of B6 by BTBR, with their real sample mix-ups left in (Broman et al. 2015).

    Returns
    -------
    AnnData
        `X` holds 2,057 markers of the mice that have expression. `obs` has insulin, two coat traits
        and the sex, and `obsm["expression"]` 200 probes in pancreatic islets.
    """
    adata, islets = (
        read(fetch("b6btbr.zip")),
        load_r_object(fetch("lineup2ex.RData"))["lineup2ex"]["islet"],
    )
    islets = islets.set_axis(as_text(islets.index)).set_axis(as_text(islets.columns), axis=1)
    adata = adata[adata.obs_names.isin(islets.index)].copy()
    adata.obsm["expression"] = islets.loc[adata.obs_names].set_axis(adata.obs_names)
    adata.uns["source"] = (
        "Broman et al. 2015, G3 5:2177; through rqtl/qtl2data and the R package lineup2"
    )
    return adata


def breast_tumours() -> AnnData:
    """Expression of 922 probes in 150 breast tumours of the NKI, from the R package genefu.

    Returns
    -------
    AnnData
        A probe goes by its gene's symbol if it is that gene's first. `obs` has `er`, `grade`,
        `size`, `age`, and the `days` to a distant `metastasis` or to the end of follow-up.
    """
    import anndata

    parts = load_r_object(fetch("nkis.rda"))
    values, symbols = parts["data.nkis"].to_pandas(), parts["annot.nkis"]["HUGO.gene.symbol"]
    symbols = symbols.astype(object).set_axis(values.columns)
    names = symbols.where(symbols.notna() & ~symbols.duplicated(), values.columns)
    traits = parts["demo.nkis"][["er", "grade", "size", "age", "t.dmfs", "e.dmfs"]].astype(float)
    traits = traits.rename(columns={"t.dmfs": "days", "e.dmfs": "metastasis"})
    obs = traits.set_axis(as_text(values.index)).set_axis(as_text(traits.columns), axis=1)
    return anndata.AnnData(values.to_numpy(), obs, pd.DataFrame(index=as_text(names.to_numpy())))


def mouse_proteins() -> AnnData:
    """Liver proteins of 192 outbred mice, and the locus that acts on TMEM68 (Chick et al. 2016).

    Returns
    -------
    AnnData
        `X` holds the probabilities of the eight founders at the one locus. `obs` has `TMEM68` and
        the covariates, which are together in `obsm["covariates"]`. `obsm["expression"]` has 8,050
        proteins by gene symbol, TMEM68's own among them.
    """
    import anndata

    parts = load_r_object(fetch("Tmem68.rda"))["Tmem68"]
    shares, ids = (
        np.asarray(parts["qtl.geno"]),
        pd.Index([f"mouse{at + 1:03d}" for at in range(192)]),
    )
    covariates = parts["covar"].to_pandas().set_axis(ids)
    covariates = covariates.set_axis(as_text(covariates.columns), axis=1).loc[
        :, lambda one: one.std() > 0
    ]
    symbols = anndata.utils.make_index_unique(as_text(parts["annotation"]["symbol"]))
    founders = list("ABCDEFGH")
    return anndata.AnnData(
        np.column_stack([1 - shares.sum(axis=1), shares]).clip(0),
        obs=covariates.assign(TMEM68=np.asarray(parts["target"])),
        var=pd.DataFrame({"locus": "chr13_locus", "founder": founders}, founders),
        obsm={
            "covariates": covariates,
            "expression": pd.DataFrame(np.asarray(parts["mediator"]), ids, symbols),
        },
        uns={"source": "Chick et al. 2016, Nature 534:500; through the R package intermediate"},
    )
