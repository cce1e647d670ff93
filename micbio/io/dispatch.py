"""Turn whatever the user has, a path or an object, into tables."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.errors import InputError, a_few
from micbio.io.formats import plink
from micbio.io.formats.r_data import read_r_data
from micbio.io.formats.scverse import as_values, from_anndata, from_mudata, read_store
from micbio.io.formats.tabular import open_delimited, read_parquet, read_tabular
from micbio.io.formats.vcf import read_vcf
from micbio.io.genome.positions import position_columns, position_table
from micbio.io.table import Table, from_frame, is_numbered
from micbio.io.text.compression import chunks


class Bundle(NamedTuple):
    """Named blocks of columns, or a single one under the empty name."""

    tables: dict[str, Table]
    sample_data: Mapping[str, Any]


def _single(table: Table) -> Bundle:
    return Bundle({"": table}, table.sample_data)


def gather(value: Any, label: str, layer: str | None = None) -> Bundle:
    """`label` is what messages call an object; a file goes by its path."""
    if isinstance(value, Bundle):
        return value
    if isinstance(value, str | os.PathLike):
        return read_path(value, layer)
    if _is_mudata(value):
        return Bundle(*from_mudata(value, label, layer))
    if _is_anndata(value):
        return _single(from_anndata(value, label, layer))
    if isinstance(value, Mapping):
        return _from_blocks(value, label, layer)
    _no_layer(layer, label)
    return _single(_from_array(value, label))


def _from_blocks(blocks: Mapping[Any, Any], label: str, layer: str | None) -> Bundle:
    if not blocks:
        raise InputError(f"{label} is an empty dict.")
    layered = [
        name
        for name, block in blocks.items()
        if layer and _is_anndata(block) and layer in block.layers
    ]
    tables: dict[str, Table] = {}
    sample_data: Mapping[str, Any] = {}
    for name, block in blocks.items():
        bundle = gather(
            block, f"{label} {name!r}", layer if name in layered or not layered else None
        )
        tables.update({inner or str(name): table for inner, table in bundle.tables.items()})
        sample_data = sample_data or bundle.sample_data
    return Bundle(tables, sample_data)


def _is_anndata(value: Any) -> bool:
    """Told by its traits, because importing anndata takes a second."""
    return hasattr(type(value), "obsm") and not _is_mudata(value)


def _is_mudata(value: Any) -> bool:
    return hasattr(type(value), "obsm") and hasattr(value, "mod")


def _no_layer(layer: str | None, label: str) -> None:
    if layer:
        raise InputError(
            f"The layer {layer!r} was asked for, but {label} is not AnnData and has no layers."
        )


def _from_array(value: Any, label: str) -> Table:
    if isinstance(value, Table):
        return value
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        return from_frame(value, label)
    try:
        matrix = value if sparse.issparse(value) else np.asanyarray(value)
    except ValueError as error:
        raise InputError(f"{label} is not rectangular: {error}") from error
    if matrix.ndim not in (1, 2):
        raise InputError(
            f"{label} must be a DataFrame, a one- or two-dimensional array, a sparse matrix, an "
            f"AnnData or a path; this is a {type(value).__name__} with {matrix.ndim} dimensions."
        )
    return Table(
        label, None, None, as_values(matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix, label)
    )


def split_path(name: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """`book.xlsx::Sheet` names a sheet, an R object or a modality within a file."""
    path = Path(name).expanduser()
    if "::" in str(name) and not os.path.exists(path):
        file, _, part = str(name).rpartition("::")
        return Path(file).expanduser(), part
    return path, None


def is_file(name: str) -> bool:
    path = split_path(name)[0]
    return os.path.exists(path) or os.path.exists(f"{path}.bim")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries behind the readers report a damaged file in every way there is."""
    if not is_file(str(path)):
        raise InputError(f"{path} does not exist.")
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {path}; it may be truncated or damaged: {error}") from error


def read_path(name: str | os.PathLike[str], layer: str | None = None) -> Bundle:
    """The content decides the format, so a wrong or missing extension does no harm."""
    path, part = split_path(name)
    with reading(path):
        start = next(chunks(path, 16), b"") if path.is_file() else b""
        if path.is_dir() or start.startswith((b"\x89HDF", b"MuData")):
            bundle = Bundle(*read_store(path, layer))
            if part is not None and part not in bundle.tables:
                raise InputError(
                    f"{path} has no modality {part!r}; it has {a_few(bundle.tables, 10)}."
                )
            return bundle if part is None else _single(bundle.tables[part])
        _no_layer(layer, str(path))
        return _single(_read_single(path, part, start))


def _read_single(path: Path, part: str | None, start: bytes) -> Table:
    suffix = path.suffix.lower()
    if not path.exists():
        return plink.read_plink(path)
    if start.startswith(plink.MAGIC) or suffix in (".bim", ".fam"):
        return plink.read_plink(path.with_suffix(""))
    if start.startswith((b"##fileformat=VCF", b"BCF\x02")):
        return read_vcf(path)
    if start.startswith(b"PAR1"):
        return read_parquet(path)
    if suffix in (".rds", ".rda", ".rdata"):
        return read_r_data(path, part)
    if suffix in (".xls", ".pgen", ".bgen"):
        advice = (
            "Save it as xlsx or CSV."
            if suffix == ".xls"
            else "Convert it with plink2 --make-bed or --export bcf."
        )
        raise InputError(f"{path}: micbio does not read {suffix} files. {advice}")
    return read_tabular(path, part)


def read_positions(value: Any) -> pd.DataFrame:
    """Positions by name, from a DataFrame, or from a file whose first column holds the names."""
    if isinstance(value, pd.DataFrame):
        in_column = is_numbered(value.index) and value.shape[1] > 2
        return position_table(
            value.set_index(value.columns[0]) if in_column else value, "positions"
        )
    if not isinstance(value, str | os.PathLike):
        raise InputError(
            "positions must be a DataFrame or a path, or a list of them, not "
            f"{type(value).__name__}."
        )
    path, part = split_path(value)
    with reading(path):
        found = open_delimited(path, part)[0]
        places = position_columns(found.header)
        names = next(at for at in range(len(found.header)) if at not in places.values())
        frame = found.cells(as_text=[names])
        if not places and len(found.header) > 2 and found.header[2].isdigit():
            frame = pd.concat([pd.DataFrame([found.header]), frame])  # there is no header
        frame = frame.set_index(names)
        return position_table(
            frame.set_axis([found.header[at] for at in frame.columns], axis=1), str(path)
        )
