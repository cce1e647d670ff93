"""Turn whatever the user has, a path or an object, into tables."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.errors import InputError, a_few
from micbio.io.formats import (
    bgen,
    bimbam,
    dart,
    feature_counts,
    gct,
    geo,
    hapmap,
    long_calls,
    parquet,
    pgen,
    phenotype_bed,
    plink,
    plink_text,
    qtl2,
    r_data,
    rqtl,
    scverse,
    tabular,
    typed,
    unsupported,
    variant_rows,
    vcf,
    vcftools,
)
from micbio.io.formats.positions import read_positions as positions_in
from micbio.io.formats.scverse import as_values, from_anndata, from_mudata, from_raw
from micbio.io.genome.positions import position_columns, position_table
from micbio.io.table import Bundle, Table, as_listed, as_text, from_frame
from micbio.io.text.file import File
from micbio.io.text.headers import names_ids
from micbio.options import names_in

FORMATS: tuple[Any, ...] = (
    # Told by the name or the first bytes:
    scverse,
    pgen,
    plink,
    vcf,
    bgen,
    vcftools,
    parquet,
    r_data,
    unsupported,
    qtl2,
    geo,
    gct,
    feature_counts,
    phenotype_bed,
    typed,
    bimbam,
    # Told by the table in them:
    dart,
    hapmap,
    plink_text,
    rqtl,
    long_calls,
    variant_rows,
    tabular,
)
"""Each has `recognises(file)` and `read(file)`. The first that recognises a file reads it."""
_GROUPS = ("group", "gene", "set")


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
    if type(value).__name__ == "Raw" and hasattr(value, "obs_names"):
        return _single(from_raw(value, label))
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
    """`book.xlsx::Sheet` names a sheet, an R object, a modality or some columns of a file."""
    path = Path(name).expanduser()
    if "::" in str(name) and not os.path.exists(path):
        file, _, part = str(name).rpartition("::")
        return Path(file).expanduser(), part
    return path, None


def is_file(name: str) -> bool:
    path = split_path(name)[0]
    return os.path.exists(path) or any(os.path.exists(f"{path}.{end}") for end in ("bim", "pgen"))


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
    file = File(path, part, layer)
    with reading(path):
        form = next(form for form in FORMATS if form.recognises(file))
        if form is not scverse:
            _no_layer(layer, str(path))
        found = form.read(file)
        if part and not file.is_workbook and form not in (scverse, r_data):
            found = _columns_of(found, part)
        return found if isinstance(found, Bundle) else _single(found.noting(*file.notes))


def _columns_of(table: Table | Bundle, part: str) -> Table:
    """`covariates.tsv::age,sex`."""
    if isinstance(table, Bundle):
        raise InputError(f"This file has no parts, so '::{part}' cannot pick one.")
    names = [part] if part in table.column_names else names_in(part)
    if absent := [name for name in names if name not in table.column_names]:
        raise InputError(
            f"{table.label} has no column {a_few(absent)}; it has {a_few(table.column_names, 10)}."
        )
    picked = table.picked(np.flatnonzero(table.column_names.isin(names)))
    return replace(picked, oriented=True, not_traits=frozenset(), without_header=None)


def _stored_frame(file: File) -> pd.DataFrame | None:
    """The data frame in an R or a Parquet file."""
    if parquet.recognises(file):
        return pd.read_parquet(file.path)
    if not r_data.recognises(file):
        return None
    value, label = r_data.picked_object(file)
    if not isinstance(value, pd.DataFrame):
        raise InputError(f"{label} must be a data frame.")
    return value


def _by_name(frame: pd.DataFrame) -> pd.DataFrame:
    """Row numbers, in whatever order filtering has left them, give way to a column of names."""
    places = position_columns(list(frame.columns)).values()
    free = [name for at, name in enumerate(frame.columns) if at not in places]
    numbered = frame.index.dtype.kind in "iu" and frame.index.name is None
    named = [name for name in free if names_ids(str(name))] if places else []
    if not (numbered and free and frame.shape[1] > 2):
        return frame
    return frame.set_index((*named, *free)[0])


def read_positions(value: Any, role: str = "positions", unit: str | None = None) -> pd.DataFrame:
    """Positions by name, from a DataFrame or a file."""
    if isinstance(value, pd.DataFrame):
        return position_table(_by_name(value), role, unit)
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{role} must be a DataFrame or a path, not {type(value).__name__}.")
    file = File(*split_path(value))
    with reading(file.path):
        if (frame := _stored_frame(file)) is not None:
            return position_table(_by_name(frame), file.label, unit)
        return positions_in(file, unit)


def read_pairs(value: str | os.PathLike[str], names: pd.Index, role: str) -> pd.Series:
    """Of a file's two columns, one by the other, which holds some of `names`."""
    file = File(*split_path(value))
    with reading(file.path):
        if (frame := _stored_frame(file)) is None:
            columns = range(len(file.table.header))
            frame = file.table.without_header(list(map(str, columns))).cells(as_text=columns)
            frame = frame.loc[:, (frame != "").any()]
            header = [name.lower() for name in frame.iloc[0]]
        else:
            header = [str(name).lower() for name in frame]
        if frame.shape[1] > 2 and len(group := [one for one in header if one in _GROUPS]) == 1:
            member = np.argmax([names.isin(as_text(frame[one])).sum() for one in frame])
            frame = frame.iloc[:, [member, header.index(group[0])]]
        if frame.shape[1] != 2:
            raise InputError(
                f"{role}: {file.path} has {frame.shape[1]} columns. It must have two, or one "
                "that is headed 'group'."
            )
        pairs = by_member(frame, names)
        # A title or a header comes before the first row that names a feature.
        return pairs.iloc[min(pairs.index.isin(names).argmax(), 2) :]


def by_member(frame: pd.DataFrame, names: pd.Index) -> pd.Series:
    """Of two columns, one by the other: the one that holds more of `names`."""
    columns = [as_listed(as_text(frame.iloc[:, at]), names) for at in (0, 1)]
    at = int(np.argmax([names.isin(column).sum() for column in columns]))
    return pd.Series(frame.iloc[:, 1 - at].to_numpy(), columns[at])
