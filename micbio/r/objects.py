"""The R package's descriptions of inputs and results, as micbio's own objects and back."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.io.dispatch import gather, read_path
from micbio.io.formats.scverse import as_values
from micbio.io.genome.crosses import from_cross_object
from micbio.io.genome.positions import standard_annotations
from micbio.io.genome.sexes import sexes_in
from micbio.io.table import Bundle, Table, as_text, is_numbered
from micbio.r.wire import RMatrix
from micbio.r.words import in_r_words
from micbio.results import Result, Scan, Selection
from micbio.results.result import from_state
from micbio.results.state import Labels, State

if TYPE_CHECKING:
    from anndata import AnnData


def scalar(value: Any) -> Any:
    """R has only vectors: one of length one is a scalar, and a whole number may be an integer."""
    if isinstance(value, dict):
        return {key: scalar(item) for key, item in value.items()}
    if value is None or isinstance(value, pd.DataFrame | RMatrix):
        return value
    if isinstance(value, list):
        return [scalar(item) for item in value]
    items = [
        int(item) if isinstance(item, float) and item.is_integer() else item
        for item in value.tolist()
    ]
    return items[0] if len(items) == 1 else items


def as_input(described: Any, label: str) -> Any:
    """What `select` takes, from what the R function `.describe` made."""
    if described is None:
        return None
    kind = scalar(described["kind"])
    if kind == "names":
        return scalar(described["value"])
    if kind == "blocks":
        blocks = {
            name: as_input(block, f"{label} {name!r}") for name, block in described["value"].items()
        }
        bundle = gather(blocks, label)
        return (
            bundle
            if described.get("obs") is None
            else Bundle(bundle.tables, {"obs": described["obs"]})
        )
    if kind == "cross":
        genotypes = pd.DataFrame(
            described["genotypes"].values, columns=described["genotypes"].colnames
        )
        return from_cross_object(
            {**described, "genotypes": genotypes}, list(described["type"]), label
        )
    if kind == "saved":
        return replace(read_path(scalar(described["path"])).tables[""], label=label)
    if kind == "experiment":
        table = _table(described["value"], label, transposed=True)
        obsm = {key: _named(entry) for key, entry in (described["obsm"] or {}).items()}
        annotations = standard_annotations(described["var"], label, strict=False)
        return replace(
            table,
            annotations=annotations,
            column_data=described["var"],
            sexes=sexes_in(described["obs"]),
            sample_data={**obsm, "obs": described["obs"]},
            positions=described.get("positions"),
        )
    return _table(described["value"], label, transposed=False)


def _matrix(value: Any) -> RMatrix:
    if isinstance(value, RMatrix):
        return value
    matrix = sparse.csc_matrix((value["x"], value["i"], value["p"]), tuple(value["dim"]), copy=True)
    return RMatrix(matrix, value["rownames"], value["colnames"])  # type: ignore[arg-type]


def _entry(value: Any) -> Any:
    return value if isinstance(value, pd.DataFrame) else _matrix(value).values.copy()


def _named(value: Any) -> Any:
    """A wide table crosses as a matrix, and keeps its columns' names."""
    named = isinstance(value, RMatrix) and value.colnames is not None
    return pd.DataFrame(value.values, columns=as_text(value.colnames)) if named else _entry(value)


def _table(value: Any, label: str, transposed: bool) -> Table:
    if isinstance(value, pd.DataFrame):
        numbered = is_numbered(value.index)
        # read.delim and tibbles leave the IDs in the first column.
        if (
            numbered
            and value.shape[1] > 1
            and value.dtypes.iloc[0].kind == "O"
            and value.iloc[:, 0].is_unique
        ):
            return Table(
                label,
                as_text(value.iloc[:, 0]),
                as_text(value.columns[1:]),
                value.iloc[:, 1:],
                corner=str(value.columns[0]),
            )
        return Table(
            label, None if numbered else as_text(value.index), as_text(value.columns), value
        )
    values, *labels = _matrix(value)
    samples, names = (
        None if side is None else as_text(side) for side in labels[:: -1 if transposed else 1]
    )
    return Table(
        label, samples, names, as_values(values.T if transposed else values, label), first_number=1
    )


def anndata_from(described: dict[str, Any]) -> AnnData:
    import anndata

    assays = {name: _entry(assay).T for name, assay in described["assays"].items()}
    obs, var = (described[side].set_axis(as_text(described[side].index)) for side in ("obs", "var"))
    obsm = {key: _entry(entry) for key, entry in (described["obsm"] or {}).items()}
    return anndata.AnnData(
        assays.pop(next(iter(assays))), obs=obs, var=var, layers=assays, obsm=obsm
    )


def describe_anndata(adata: AnnData) -> dict[str, Any]:
    def for_r(matrix: Any) -> Any:
        if not sparse.issparse(matrix):
            return matrix if isinstance(matrix, pd.DataFrame) else np.asarray(matrix)
        by_column = sparse.csc_matrix(matrix, dtype=float)
        return {
            "x": by_column.data,
            "i": by_column.indices,
            "p": by_column.indptr,
            "dim": np.array(matrix.shape),
        }

    adata = adata.to_memory()
    assays = {"X": adata.X, **{name: layer for name, layer in adata.layers.items() if name}}
    return {
        "assays": {name: for_r(matrix.T) for name, matrix in assays.items() if matrix is not None},
        "obs": adata.obs,
        "var": adata.var,
        "obsm": {key: for_r(entry) for key, entry in adata.obsm.items()},
    }


def numbered_from_one(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(table.index + 1)


def describe_result(result: Result) -> dict[str, Any]:
    # The table of features holds the user's names, which must stay as they are.
    text = str(result.summary())
    for sentence in (*result.state.info.get("cautions", ()), *result.choices.values()):
        text = text.replace(sentence, in_r_words(sentence))
    return {
        "kind": result.kind,
        "text": text,
        "settings": {**result.settings, "version": result.version},
        "state": {
            "info": json.dumps(result.state.info),
            "tables": result.state.tables,
            "arrays": result.state.arrays,
            "overview": {
                "n_samples": result.n_samples,
                "n_features": result.n_features,
                "mixed_model": result.state.info["noise"]["mixed"],
                "hidden_factors": result.n_hidden_factors,
                "converged": np.nan if result.converged is None else result.converged,
                "description_length": result.description_length,
                "choices": {name: in_r_words(text) for name, text in result.choices.items()},
            },
        },
    }


def result_from(state: dict[str, Any]) -> Selection | Scan:
    def column(values: Any) -> Any:
        if isinstance(values, pd.Categorical):
            return Labels(values.codes.astype(np.int64), values.categories.to_numpy(dtype=object))
        return values

    tables = {
        name: {key: column(values) for key, values in table.items()}
        for name, table in state["tables"].items()
    }
    arrays = {name: matrix.values for name, matrix in (state["arrays"] or {}).items()}
    return from_state(State(json.loads(scalar(state["info"])), tables, arrays))
