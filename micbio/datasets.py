"""Three public yeast crosses and a rice panel, downloaded under licences of their own."""

from __future__ import annotations

import hashlib
import os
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


ORIGINALS = {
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


def fetch(name: str) -> Path:
    """The path of one of the `ORIGINALS`, with its hash checked.

    It is taken from the folder that MICBIO_DATA names if it is there, and is otherwise downloaded
    once into the user's cache.
    """
    url, sha256 = ORIGINALS[name]
    folder = os.environ.get("MICBIO_DATA")
    if folder and (local := Path(folder).expanduser() / name).is_file():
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
