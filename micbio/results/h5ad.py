"""Write the few elements of AnnData's on-disk format that a result needs.

To import anndata takes longer than a small analysis does. The tests read every file back with it.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse


@contextmanager
def _written(path: Path) -> Iterator[Any]:
    """By way of memory, since HDF5 takes the process down with it when the disk is full."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        yield file
    path.write_bytes(image.getbuffer())


def write_h5ad(path: Path, elements: Mapping[str, Any]) -> None:
    with _written(path) as file:
        _mark(file, "anndata", "0.1.0")
        for name, value in elements.items():
            _write(file, name, value)


def write_anndata(path: Path, adata: Any) -> None:
    from anndata.io import write_elem

    adata.strings_to_categoricals()
    with _written(path) as file:
        write_elem(file, "/", adata)


def _mark(node: Any, kind: str, version: str) -> Any:
    node.attrs.update({"encoding-type": kind, "encoding-version": version})
    return node


def _write(parent: Any, name: str, value: Any) -> None:
    if isinstance(value, Mapping):
        group = _mark(parent.create_group(name), "dict", "0.1.0")
        for key, item in value.items():
            _write(group, key, item)
    elif isinstance(value, pd.DataFrame):
        group = _mark(parent.create_group(name), "dataframe", "0.2.0")
        group.attrs.update({"_index": "_index", "column-order": list(value.columns)})
        _write(group, "_index", value.index.to_numpy())
        for key, column in value.items():
            _write(
                group, str(key), column.array if column.dtype == "category" else column.to_numpy()
            )
    elif isinstance(value, pd.Categorical):
        group = _mark(parent.create_group(name), "categorical", "0.2.0")
        group.attrs["ordered"] = False
        _write(group, "codes", value.codes)
        _write(group, "categories", value.categories.to_numpy(dtype=object))
    elif sparse.issparse(value):
        group = _mark(parent.create_group(name), "csr_matrix", "0.1.0")
        group.attrs["shape"] = value.shape
        for key in ("data", "indices", "indptr"):
            group[key] = getattr(value, key)
    elif np.ndim(value) == 0:
        kind = "string" if isinstance(value, str) else "numeric-scalar"
        _mark(parent.create_dataset(name, data=value), kind, "0.2.0")
    elif value.dtype == object:
        words = np.array([str(word).replace("\0", "") for word in value], dtype=object)
        _mark(
            parent.create_dataset(name, data=words, dtype=h5py.string_dtype()),
            "string-array",
            "0.2.0",
        )
    else:
        _mark(parent.create_dataset(name, data=value), "array", "0.2.0")
