"""Two public yeast crosses. Their sources license them under the GPL-3, so they are downloaded."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from micbio.errors import InputError
from micbio.io import read
from micbio.io.formats.r_data import load_r_object
from micbio.io.formats.rqtl import PHENOTYPES
from micbio.io.genome.positions import positions_in_names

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
}


def fetch(name: str) -> Path:
    """The path of `wasa.rda` or `yeast.rda`, with its hash checked.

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


def yeast_growth() -> AnnData:
    """Growth of 96 segregants of a West African by Sake cross (Cubillos et al. 2011).

    Returns
    -------
    AnnData
        `X` holds 183 markers coded 1 and 2, with `chrom`, `pos` (base pairs) and `cM` in `var`.
        The 39 traits are the columns of `obs`, and together are `obsm["growth"]`.
    """
    adata = read(fetch("wasa.rda"))
    places = positions_in_names(adata.var_names)
    assert places is not None
    adata.var = places.set_axis(adata.var_names).assign(cM=adata.var["pos"])
    adata.obsm["growth"] = adata.obsm[PHENOTYPES].copy()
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

    parts = load_r_object(fetch("yeast.rda"))["yeast"]
    chrom, pos = np.asarray(parts["marker.pos"], dtype=int).T
    labels = [f"chr{number:02d}_{place}" for number, place in zip(chrom, pos, strict=True)]
    markers = anndata.utils.make_index_unique(pd.Index(labels), join="_")
    samples = pd.Index([f"seg{number + 1:03d}" for number in range(parts["marker"].shape[1])])
    genes = (
        parts["exp.pos"]
        .set_axis(["chrom", "start", "end"], axis=1)
        .astype(int)
        .astype({"chrom": str})
    )
    genes.index = pd.Index([str(name) for name in genes.index])
    return anndata.AnnData(
        np.array(parts["marker"], dtype=float).T,
        obs=pd.DataFrame(index=samples),
        var=pd.DataFrame({"chrom": chrom.astype(str), "pos": pos}, index=markers),
        obsm={"expression": pd.DataFrame(np.array(parts["exp"]).T, samples, genes.index)},
        uns={
            "positions": genes,
            "source": "Brem and Kruglyak 2005, PNAS; through the R package trigger",
        },
    )
