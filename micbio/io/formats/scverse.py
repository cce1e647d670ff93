"""AnnData and MuData, in memory or as h5ad, h5mu and zarr. Large matrices stay on disk."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.errors import InputError, a_few
from micbio.io.genome.positions import standard_annotations
from micbio.io.genome.sexes import sexes_in
from micbio.io.sources import Matrix
from micbio.io.table import Bundle, Table, as_text
from micbio.io.text.file import File
from micbio.runtime.limits import check_memory

_LOADED_BYTES = 2**26
"""A stored matrix up to this size is simply read."""


class _SampleData(Mapping[str, Any]):
    """`obs`, and the `obsm` entries, each read when it is asked for."""

    def __init__(
        self, obs: pd.DataFrame, obsm: Mapping[str, Any], read: Callable[[Any], Any]
    ) -> None:
        self._obs, self._obsm, self._read = obs, obsm, read

    def __getitem__(self, key: str) -> Any:
        return self._obs if key == "obs" else self._read(self._obsm[key])

    def __iter__(self) -> Iterator[str]:
        return iter(["obs", *self._obsm])

    def __len__(self) -> int:
        return 1 + len(self._obsm)


def from_anndata(adata: Any, label: str, layer: str | None) -> Table:
    matrix = _pick_layer(adata.layers, layer, label) if layer else adata.X
    table = _table(
        label, matrix, _loaded(adata.var), _SampleData(_loaded(adata.obs), adata.obsm, _loaded)
    )
    return _with_brought(table, adata.uns, lambda entry: entry)


def _frame(entry: Any) -> pd.DataFrame | None:
    return entry if isinstance(entry, pd.DataFrame) else None


def from_raw(raw: Any, label: str) -> Table:
    """`adata.raw`, which has the samples of the AnnData that it belongs to."""
    return _table(label, raw.X, raw.var, {"obs": pd.DataFrame(index=raw.obs_names)})


def _loaded(entry: Any) -> Any:
    """A lazy AnnData keeps its tables and `obsm` entries on disk."""
    if hasattr(entry, "to_memory") and not hasattr(type(entry), "obsm"):
        return entry.to_memory()
    return entry.compute() if hasattr(entry, "compute") else entry


def from_mudata(
    mdata: Any, label: str, layer: str | None
) -> tuple[dict[str, Table], Mapping[str, Any]]:
    _pick_layer({key: None for adata in mdata.mod.values() for key in adata.layers}, layer, label)
    tables = {
        name: from_anndata(adata, f"{label} {name!r}", layer if layer in adata.layers else None)
        for name, adata in mdata.mod.items()
    }
    obsm = {key: entry for key, entry in mdata.obsm.items() if key not in tables}
    return tables, _SampleData(mdata.obs, obsm, lambda entry: entry)


def recognises(file: File) -> bool:
    return file.path.is_dir() or file.start.startswith((b"\x89HDF", b"MuData"))


def read(file: File) -> Bundle:
    tables, sample_data = _read_store(file.path, file.layer)
    if file.part is None:
        return Bundle(tables, sample_data)
    if file.part not in tables:
        raise InputError(f"{file.path} has no modality {file.part!r}; it has {a_few(tables, 10)}.")
    return Bundle({"": tables[file.part]}, tables[file.part].sample_data)


def _read_store(path: Path, layer: str | None) -> tuple[dict[str, Table], Mapping[str, Any]]:
    """One table for each modality, or a single one under the empty name; and the sample data."""
    if path.is_dir():
        import zarr

        root: Any = zarr.open_group(str(path), mode="r")
    else:
        import h5py

        root = h5py.File(path, "r")
    if "obs" not in root:
        raise InputError(f"{path} holds neither AnnData nor MuData.")
    if "mod" not in root:
        table = _stored_table(root, str(path), layer)
        return {"": table}, table.sample_data
    groups = {
        name: root["mod"][name] for name in root["mod"].attrs.get("mod-order", list(root["mod"]))
    }
    _pick_layer(
        {key: None for group in groups.values() for key in group.get("layers", {})},
        layer,
        str(path),
    )
    tables = {
        name: _stored_table(
            group, f"{path}::{name}", layer if layer and layer in group.get("layers", {}) else None
        )
        for name, group in groups.items()
    }
    return tables, _stored_sample_data(root, hidden=tables)


def _pick_layer(layers: Mapping[str, Any], layer: str | None, label: str) -> Any:
    if layer and layer not in layers:
        names = a_few(filter(None, layers), 10)
        raise InputError(f"{label} has no layer {layer!r}; its layers are: {names or 'none'}.")
    return layers[layer] if layer else None


def _stored_sample_data(group: Any, hidden: Mapping[str, Any]) -> _SampleData:
    from anndata.io import read_elem

    obsm = {key: group["obsm"][key] for key in group.get("obsm", {}) if key not in hidden}
    return _SampleData(read_elem(group["obs"]), obsm, read_elem)


def _stored_table(group: Any, label: str, layer: str | None) -> Table:
    from anndata.io import read_elem, sparse_dataset

    stored = _pick_layer(group.get("layers", {}), layer, label) if layer else group.get("X")
    if stored is not None and not hasattr(stored, "shape"):
        stored = sparse_dataset(stored)
    elif (
        stored is not None and len(stored.shape) == 2 and np.prod(stored.shape) * 8 <= _LOADED_BYTES
    ):
        stored = stored[...]
    table = _table(label, stored, read_elem(group["var"]), _stored_sample_data(group, hidden={}))
    return _with_brought(table, group.get("uns", {}), read_elem)


def _with_brought(table: Table, uns: Any, read: Callable[[Any], Any]) -> Table:
    positions, genes = (
        _frame(read(uns[key])) if key in uns else None for key in ("positions", "genes")
    )
    return replace(table, positions=positions, genes=genes)


def _table(label: str, matrix: Any, var: pd.DataFrame, sample_data: Mapping[str, Any]) -> Table:
    if matrix is None or len(matrix.shape) != 2:
        raise InputError(f"{label} has no X. Name one of its layers with `layer`.")
    if getattr(matrix, "format", None) == "csr" and not sparse.issparse(matrix):
        # Stored by rows, it would be read whole for every block of columns.
        check_memory(
            32.0 * matrix.group["data"].shape[0],
            f"Reading {label}",
            "Store it as CSC, which streams.",
        )
        matrix = matrix.to_memory()
    return Table(
        label,
        as_text(sample_data["obs"].index),
        as_text(var.index),
        as_values(matrix, label),
        annotations=standard_annotations(var, label, strict=False),
        sample_data=sample_data,
        column_data=var,
        sexes=sexes_in(sample_data["obs"]),
    )


def as_values(matrix: Any, label: str) -> pd.DataFrame | Matrix:
    """A two-dimensional array as a table's values."""
    if matrix.dtype.kind == "c":
        raise InputError(f"{label} holds complex numbers.")
    if sparse.issparse(matrix):
        return Matrix(matrix.tocsc(), label)
    if np.ma.isMaskedArray(matrix):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    return (
        Matrix(matrix, label) if matrix.dtype.kind in "biuf" else pd.DataFrame(np.asarray(matrix))
    )
