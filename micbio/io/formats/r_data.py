"""R's .rds and .rda files, read without R."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.errors import InputError, a_few
from micbio.io.formats.rqtl import from_cross_object
from micbio.io.formats.tabular import labelled_frame
from micbio.io.sources import Matrix
from micbio.io.table import Table, as_text
from micbio.io.text.compression import read_bytes


def load_r_object(path: Path) -> Any:
    import rdata

    def cross(parts: dict[str, Any], attributes: dict[str, Any]) -> Any:
        return {**parts, "class": list(attributes["class"])}

    def frame(parts: dict[str, Any], attributes: dict[str, Any]) -> Any:
        made = rdata.conversion.dataframe_constructor(parts, attributes)
        return made.rename(columns=str)  # from NumPy's strings, which print as np.str_('a')

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of R classes that need no conversion
        parsed = rdata.parser.parse_data(read_bytes(path))
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "cross": cross, "data.frame": frame}
        return rdata.conversion.convert(parsed, classes, default_encoding="utf-8")


def read_r_data(path: Path, part: str | None) -> Table:
    value, label = load_r_object(path), str(path)
    while isinstance(value, dict) and "geno" not in value:
        if part in value:
            value, label, part = value[part], f"{path}::{part}", None
        elif len(value) == 1:
            value = next(iter(value.values()))
        else:
            raise InputError(f"{label} holds {a_few(value, 10)}. Pick one by writing {path}::NAME.")
    if part is not None:
        raise InputError(f"{path} holds nothing named {part!r}.")
    return _as_table(value, label)


def _as_table(value: Any, label: str) -> Table:
    if isinstance(value, dict):
        return _cross(value, label)
    if isinstance(value, pd.DataFrame):
        automatic = (
            value.index.dtype.kind == "i" and (value.index == np.arange(1, len(value) + 1)).all()
        )
        if automatic:
            return labelled_frame(value.reset_index(drop=True), label)
        return Table(label, as_text(value.index), as_text(value.columns), value, oriented=False)
    if isinstance(value, SimpleNamespace) and hasattr(value, "assays"):
        return _summarized_experiment(value, label)
    if isinstance(value, SimpleNamespace) and hasattr(value, "p"):
        rows, columns = (None if names is None else as_text(names) for names in value.Dimnames)
        return Table(
            label,
            rows,
            columns,
            Matrix(sparse.csc_array((value.x, value.i, value.p), tuple(value.Dim))),
        )
    if getattr(value, "ndim", 0) != 2:
        raise InputError(
            f"{label} is not a matrix, data.frame, SummarizedExperiment or R/qtl cross."
        )
    return Table(label, _dimnames(value, 0), _dimnames(value, 1), _frame(value), oriented=False)


def _dimnames(matrix: Any, axis: int) -> pd.Index | None:
    named = hasattr(matrix, "dims") and matrix.dims[axis] in matrix.coords
    return as_text(matrix.coords[matrix.dims[axis]].values) if named else None


def _frame(matrix: Any) -> pd.DataFrame:
    values = matrix if isinstance(matrix, np.ndarray) else matrix.values
    return pd.DataFrame(
        np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
    )


def _cross(cross: dict[str, Any], label: str) -> Table:
    blocks = cross["geno"]
    frames = [
        _frame(block["data"]).set_axis(_dimnames(block["data"], 1), axis=1)
        for block in blocks.values()
    ]
    parts = {
        "genotypes": pd.concat(frames, axis=1),
        "chrom": np.repeat(list(blocks), [frame.shape[1] for frame in frames]),
        "pos": np.concatenate([np.atleast_2d(block["map"])[0] for block in blocks.values()]),
        "pheno": cross["pheno"],
    }
    return from_cross_object(parts, cross.get("class", []), label)


def _summarized_experiment(experiment: SimpleNamespace, label: str) -> Table:
    assays = experiment.assays.data.listData
    table = _as_table(next(iter(assays.values() if isinstance(assays, dict) else assays)), label)
    if isinstance(table.values, Matrix):
        table = replace(table, values=Matrix(table.values.values.T.tocsc()))
    else:
        table = table.transposed()
    rows = getattr(getattr(experiment, "rowRanges", None), "ranges", experiment)
    samples, names = (
        as_text(labels) if isinstance(labels, np.ndarray) else None
        for labels in (experiment.colData.rownames, rows.NAMES)
    )
    obs = pd.DataFrame(dict(experiment.colData.listData or {}))
    obs = obs if samples is None or obs.empty else obs.set_axis(samples)
    return replace(table, samples=samples, names=names, oriented=True, sample_data={"obs": obs})
