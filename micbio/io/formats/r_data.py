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

from micbio.core.numeric import with_quiet_nan
from micbio.errors import InputError, a_few
from micbio.io.formats.tabular import labelled_frame
from micbio.io.genome.cross2 import from_object
from micbio.io.genome.crosses import from_cross_object
from micbio.io.genome.founders import from_probabilities
from micbio.io.genome.positions import standard_annotations
from micbio.io.genome.sexes import sexes_in
from micbio.io.sources import Matrix
from micbio.io.table import Table, as_text
from micbio.io.text.compression import read_bytes
from micbio.io.text.file import File


class Grid(SimpleNamespace):
    """A matrix of text: `values`, and `names` for each axis."""


def recognises(file: File) -> bool:
    return file.suffix in (".rds", ".rda", ".rdata") or file.start.startswith(
        (b"RDX2\n", b"RDX3\n")
    )


def load_r_object(path: Path) -> Any:
    import rdata
    from rdata.conversion import DEFAULT_CLASS_MAP, SimpleConverter, convert_attrs
    from rdata.parser import RObjectType

    class Converter(SimpleConverter):
        """Mends what rdata leaves out: repeated names, matrices of text, and functions."""

        def _convert_next(self, data: Any) -> Any:
            item = getattr(data, "object", data)
            if item.info.type in (RObjectType.CLO, RObjectType.BCODE):
                return None
            if item.info.type not in (RObjectType.VEC, RObjectType.STR) or item.attributes is None:
                return super()._convert_next(data)
            attributes = convert_attrs(item, self._convert_next)
            if "data.frame" in list(attributes.get("class", ())):
                return _data_frame([self._convert_next(one) for one in item.value], attributes)
            value = super()._convert_next(data)
            if item.info.type == RObjectType.STR and len(attributes.get("dim", ())) == 2:
                names = attributes.get("dimnames") or [None, None]
                values = np.asarray(value, dtype=object).reshape(attributes["dim"], order="F")
                return Grid(
                    values=values, names=list(names.values() if isinstance(names, dict) else names)
                )
            return value

    def cross(parts: dict[str, Any], attributes: dict[str, Any]) -> Any:
        kinds = [str(kind) for kind in attributes["class"]]
        stated = {key: attributes.get(key) for key in ("scheme", "alleles")}
        return SimpleNamespace(cross=parts | stated, kinds=kinds)

    def probabilities(parts: dict[str, Any], attributes: dict[str, Any]) -> Any:
        return SimpleNamespace(probabilities=parts, alleles=attributes.get("alleles"))

    def integer64(values: Any, _: Any) -> Any:
        whole = np.ascontiguousarray(np.ma.getdata(np.asarray(values)), np.float64).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of R classes that need no conversion
        parsed = rdata.parser.parse_data(read_bytes(path))
        classes = {**DEFAULT_CLASS_MAP, "cross": cross, "integer64": integer64}
        classes["X"] = lambda parts, _: parts | {"is_x": True}
        classes |= {
            "cross2": lambda parts, _: SimpleNamespace(cross2=parts),
            "calc_genoprob": probabilities,
        }
        return Converter(classes, default_encoding="utf-8").convert(parsed)


def _data_frame(columns: list[Any], attributes: dict[str, Any]) -> pd.DataFrame:
    rows, names, flat = attributes["row.names"], [], []
    for name, column in zip(attributes.get("names", ()), columns, strict=True):
        if isinstance(column, pd.Categorical | pd.arrays.IntegerArray):
            parts = [column]
        else:
            values = _numbers(column.values if isinstance(column, Grid) else column)
            parts = list(values.T) if values.ndim == 2 else [values]  # scale() leaves a matrix
        names += [str(name) if len(parts) == 1 else f"{name}.{at + 1}" for at in range(len(parts))]
        flat += parts
    automatic = np.ma.is_masked(rows) or not len(rows)  # R's short form of 1, 2, 3, ...
    frame = pd.DataFrame(dict(enumerate(flat))).set_axis(pd.Index(names, dtype=object), axis=1)
    return frame.set_axis(
        pd.RangeIndex(1, len(frame) + 1) if automatic else pd.Index(np.asarray(rows).tolist())
    )


def _numbers(array: Any) -> Any:
    values = array if isinstance(array, np.ndarray) else getattr(array, "values", array)
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    values = np.asarray(values, dtype=object if isinstance(values, list) else None)
    if values.dtype.kind == "f":
        return with_quiet_nan(values.copy())
    return values.astype(object) if values.dtype.kind == "U" else values


def read(file: File) -> Table:
    return _as_table(*picked_object(file))


def picked_object(file: File) -> tuple[Any, str]:
    """The file's only object, or the one that it names; and what messages call that."""
    value, label, part = load_r_object(file.path), file.label, file.part
    while isinstance(value, dict):
        if part in value:
            value, label, part = value[part], f"{file.path}::{part}", None
        elif len(value) == 1:
            value = next(iter(value.values()))
        else:
            raise InputError(
                f"{label} holds {a_few(value, 10)}. Pick one by writing {file.path}::NAME."
            )
    if part is not None:
        raise InputError(f"{file.path} holds nothing named {part!r}.")
    return value, label


def _as_table(value: Any, label: str) -> Table:
    if isinstance(value, pd.DataFrame):
        if value.index.dtype.kind == "i" and (value.index == np.arange(1, len(value) + 1)).all():
            return labelled_frame(value.reset_index(drop=True), label)
        return Table(label, as_text(value.index), as_text(value.columns), value, oriented=False)
    if isinstance(value, Grid):
        rows, columns = map(_names, value.names)
        return Table(label, rows, columns, pd.DataFrame(value.values), oriented=False)
    if isinstance(value, SimpleNamespace):
        return _s4_table(value, label)
    if getattr(value, "ndim", 0) != 2:
        raise _unknown(label)
    frame = pd.DataFrame(_numbers(value))
    return Table(label, _dimnames(value, 0), _dimnames(value, 1), frame, oriented=False)


def _unknown(label: str) -> InputError:
    return InputError(
        f"{label} is not a matrix, data.frame, SummarizedExperiment, or an object of R/qtl or "
        "R/qtl2."
    )


def _s4_table(value: SimpleNamespace, label: str) -> Table:
    kind = str(getattr(value, "class", [""])[0])
    if hasattr(value, "cross"):
        return _cross(value.cross, value.kinds, label)
    if hasattr(value, "cross2"):
        return _cross2(value.cross2, label)
    if hasattr(value, "probabilities"):
        arrays = {
            str(name): (_numbers(one), [_dimnames(one, axis) for axis in range(3)])
            for name, one in value.probabilities.items()
        }
        return from_probabilities(arrays, value.alleles, label)
    if hasattr(value, "assays"):
        return _summarized_experiment(value, label)
    if kind.startswith("Delayed") or hasattr(value, "seed"):
        if isinstance(value.seed, SimpleNamespace) and not hasattr(value.seed, "Dim"):
            raise InputError(
                f"{label} holds a DelayedArray whose values are not in the file. "
                "Realise it with as.matrix first."
            )
        return _as_table(value.seed, label)
    if not hasattr(value, "Dim"):
        raise _unknown(label)
    rows, columns = map(
        _names, value.Dimnames.values() if isinstance(value.Dimnames, dict) else value.Dimnames
    )
    return Table(label, rows, columns, Matrix(_from_matrix_package(value, kind, label)))


def _from_matrix_package(value: SimpleNamespace, kind: str, label: str) -> Any:
    """Its class spells the type, the structure (general, symmetric, triangular) and storage."""
    shape = tuple(value.Dim)
    x = _numbers(value.x).astype(float) if hasattr(value, "x") else None
    if kind[1:3] == "ge" and x is not None:
        return x.reshape(shape, order="F")
    if kind[2:3] not in ("C", "R", "T"):
        raise InputError(f"{label} is a {kind}; save it with as.matrix or as a dgCMatrix.")
    first = value.j if kind[2] == "R" else value.i
    x = np.ones(len(first)) if x is None else x
    if kind[2] == "T":
        matrix = sparse.csc_array((x, (value.i, value.j)), shape)
    else:
        matrix = sparse.csc_array(
            (sparse.csc_array if kind[2] == "C" else sparse.csr_array)((x, first, value.p), shape)
        )
    if kind[1] == "s":
        matrix = matrix + matrix.T - sparse.diags_array(matrix.diagonal())
    elif kind[1] == "t" and value.diag[0] == "U":
        matrix = matrix + sparse.eye_array(shape[0])
    return sparse.csc_array(matrix)


def _names(labels: Any) -> pd.Index | None:
    return as_text(labels) if isinstance(labels, np.ndarray) else None


def _dimnames(matrix: Any, axis: int) -> pd.Index | None:
    named = hasattr(matrix, "dims") and matrix.dims[axis] in matrix.coords
    return as_text(matrix.coords[matrix.dims[axis]].values) if named else None


def _cross(cross: dict[str, Any], kinds: list[str], label: str) -> Table:
    blocks = cross["geno"]
    frames = [
        pd.DataFrame(_numbers(block["data"])).set_axis(_dimnames(block["data"], 1), axis=1)
        for block in blocks.values()
    ]
    parts = {
        "genotypes": pd.concat(frames, axis=1),
        "chrom": np.repeat(list(blocks), [frame.shape[1] for frame in frames]),
        "pos": np.concatenate([np.atleast_2d(block["map"])[0] for block in blocks.values()]),
        "pheno": cross["pheno"],
        "scheme": cross["scheme"],
        "alleles": cross["alleles"],
        "x_chr": [name for name, block in blocks.items() if "is_x" in block],
    }
    return from_cross_object(parts, kinds, label)


def _cross2(cross: dict[str, Any], label: str) -> Table:
    def matrix(*parts: Any) -> Any:
        names: list[Any] = []
        for one in parts:
            own = _dimnames(one, 1)
            names.extend(range(one.shape[1]) if own is None else own)
        return np.hstack([_numbers(one) for one in parts]), _dimnames(parts[0], 0), names

    parts = dict(cross)
    for key in {"geno", "founder_geno", "pheno", "cross_info"} & set(cross):
        parts[key] = (
            matrix(*cross[key].values()) if isinstance(cross[key], dict) else matrix(cross[key])
        )
    for key in {"gmap", "pmap"} & set(cross):
        sizes, places = (
            [np.size(one) for one in cross[key].values()],
            np.concatenate([_numbers(one) for one in cross[key].values()]),
        )
        parts[key] = pd.DataFrame(
            {"marker": parts["geno"][2], "chrom": np.repeat(list(cross[key]), sizes), "pos": places}
        )
    parts["x_chr"] = np.array(list(cross["geno"]))[_numbers(cross["is_x_chr"]).astype(bool)]
    return from_object(parts, label)


def _s4_frame(frame: SimpleNamespace) -> pd.DataFrame:
    columns = frame.listData if isinstance(frame.listData, dict) else {}
    plain = {
        str(name): one
        for name, one in columns.items()
        if not isinstance(one, SimpleNamespace | list | dict)
    }
    return pd.DataFrame(
        {
            name: one if isinstance(one, pd.Categorical) else _numbers(one)
            for name, one in plain.items()
        }
    )


def _summarized_experiment(experiment: SimpleNamespace, label: str) -> Table:
    assays = experiment.assays.data.listData
    table = _as_table(next(iter(assays.values() if isinstance(assays, dict) else assays)), label)
    if isinstance(table.values, Matrix):
        values = table.values.values.T
        table = replace(table, values=Matrix(values.tocsc() if sparse.issparse(values) else values))
    else:
        table = table.transposed()
    ranges = getattr(experiment, "rowRanges", None)
    var = _s4_frame(getattr(ranges, "elementMetadata", experiment.elementMetadata))
    if hasattr(ranges, "seqnames") and ranges is not None:
        start, width = np.asarray(ranges.ranges.start), np.asarray(ranges.ranges.width)
        chrom = np.repeat(np.asarray(ranges.seqnames.values, dtype=object), ranges.seqnames.lengths)
        var = var.assign(chrom=chrom, pos=start, end=start + width - 1)
    rows = getattr(ranges, "ranges", getattr(ranges, "partitioning", experiment))
    samples, obs = _names(experiment.colData.rownames), _s4_frame(experiment.colData)
    return replace(
        table,
        samples=samples,
        names=_names(rows.NAMES),
        oriented=True,
        annotations=standard_annotations(var, label, strict=False),
        sexes=sexes_in(obs),
        sample_data={"obs": obs if samples is None or obs.empty else obs.set_axis(samples)},
    )
