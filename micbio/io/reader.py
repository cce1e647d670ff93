"""Any supported file as an AnnData in memory."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.checks import check_choice
from micbio.io.dispatch import gather
from micbio.io.genome.coding import as_numbers
from micbio.io.genome.sentinels import with_missing_codes
from micbio.io.genome.sexes import with_sexes
from micbio.io.labels import check_header, check_samples, with_positions, with_unique_names
from micbio.io.sources import Matrix
from micbio.io.table import PHENOTYPES, Table, numbers_as_names
from micbio.options import SAMPLES_IN, listed
from micbio.runtime.files import PathLike
from micbio.runtime.limits import check_memory

if TYPE_CHECKING:
    from anndata import AnnData

_FEATURE_HEADER = re.compile(
    r"(gene|marker|snp|variant|probe|transcript|feature|rs|phenotype)s?[ _.]?(id|name)?"
)


def read(
    path: PathLike,
    *,
    samples_in: str | None = None,
    layer: str | None = None,
    positions: Any = None,
    missing_codes: Sequence[float | str] | None = None,
) -> AnnData:
    """Read a file into an AnnData, with samples as observations.

    `select` and `scan` take paths too, and then stream large files instead of loading them.

    Parameters
    ----------
    path
        A file in any format that the manual's page on inputs lists. `file::name` picks a sheet, an
        R object or a modality.
    samples_in
        `"rows"` or `"columns"`. By default rows, unless the ID column is headed `gene`, `marker`,
        `snp` or the like.
    layer
        The layer of a stored AnnData to take as `X`.
    positions
        Position files or tables, to fill `var["chrom"]` and `var["pos"]`.
    missing_codes
        Numbers or words that mean a missing value. By default -9, -1, 5 and 9 are recognised
        among genotypes.

    Returns
    -------
    AnnData
        With NaN for missing values, and the coding of letters in `var["coding"]`. A cross's traits
        are in `obs`, and together in `obsm["phenotypes"]`. The modalities of a MuData stand side by
        side, named in `var["block"]`.
    """
    import anndata

    check_choice("samples_in", samples_in, (*SAMPLES_IN, None))
    bundle = gather(path, "path", layer)
    parts = []
    for name, table in bundle.tables.items():
        guess = "columns" if _FEATURE_HEADER.fullmatch(table.corner.lower()) else "rows"
        if not table.oriented and (samples_in or guess) == "columns":
            table = table.transposed()
        check_header(table)
        table, codes = table.with_family_ids(), listed(missing_codes)
        check_samples(table)
        table = with_missing_codes(as_numbers(table, "feature", missing=codes or ()), codes)[0]
        table = with_unique_names(with_positions([table], positions)[0], "feature")
        parts.append(to_anndata(table, name))
    if len(parts) == 1:
        return parts[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of repeated names, which are mended next
        joined = anndata.concat(parts, axis=1, join="outer", fill_value=np.nan)
    joined.var = pd.concat([part.var for part in parts])
    joined.var_names_make_unique()
    joined.obs = bundle.sample_data["obs"].reindex(joined.obs_names)
    return joined


def _numbers_if_all_are(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce") if column.dtype == object else column
    return numbers if numbers.count() == column.count() else column


def to_anndata(table: Table, block: str) -> AnnData:
    import anndata

    source, (n, width) = table.source, table.shape
    stored: Any = source.values if isinstance(source, Matrix) else None
    if table.loci is not None and isinstance(stored, np.ndarray):
        values = stored
    elif sparse.issparse(stored) or hasattr(stored, "to_memory"):
        values = stored if sparse.issparse(stored) else stored.to_memory()
    else:
        check_memory(
            16.0 * n * width,
            f"Loading {table.label}",
            "Give select or scan the path; they stream it.",
        )
        values = source.read(0, width).T
    samples = numbers_as_names(n) if table.samples is None else table.samples
    var = (
        pd.DataFrame(index=range(width)) if table.annotations is None else table.annotations
    ).set_axis(table.column_names)
    if table.loci is not None and table.column_data is not None:
        var = var.assign(**{key: table.column_data[key].to_numpy() for key in ("locus", "founder")})
    # h5ad cannot hold a column of text with gaps, except as categories.
    var = var.astype(
        {name: "category" for name in var if var[name].dtype == object and var[name].isna().any()}
    )
    if block:
        var = var.assign(block=block)
    entries = {
        key: entry.set_axis(samples) if isinstance(entry, pd.DataFrame) else entry
        for key, entry in table.sample_data.items()
    }
    obs = with_sexes(entries.pop("obs", pd.DataFrame(index=samples)), table.sexes)
    if isinstance(traits := entries.get(PHENOTYPES), pd.DataFrame):
        entries[PHENOTYPES] = traits = traits.apply(_numbers_if_all_are)
        obs = obs.assign(**{name: traits[name] for name in traits if name in obs})
    notes = [
        f"{note.action} {len(note.names)} {note.kind}(s) {note.reason}"
        for note in table.notes
        if len(note.names)
    ]
    return anndata.AnnData(
        values, obs=obs, var=var, obsm=entries, uns={"micbio_read": notes} if notes else None
    )
