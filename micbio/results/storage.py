"""The saved format: an h5ad file that holds plain data only.

`uns["micbio"]` has `format_version`, `info` (JSON), `tables` and `arrays`. For readers other than
micbio, `X` also gives `beta` as a sparse matrix of responses by reported features.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.core.infer.predict.portable import Deviations, Linkage
from micbio.core.infer.predict.products import Products
from micbio.errors import InputError
from micbio.io.dispatch import reading
from micbio.io.genome.chromosomes import chromosome_keys
from micbio.io.genome.positions import GENETIC_BELOW
from micbio.results.state import Column, Columns, Labels, State, plain
from micbio.results.tables import OPTIONAL, empty
from micbio.runtime.files import PathLike, staged_file

FORMAT_VERSION = 4


def upgraded(state: State) -> State:
    """A result of an earlier format gains the newer tables, empty. Its own stay as they are."""
    if "choices" not in state.info:
        state = _from_first(state)
    added: dict[str, Columns] = {name: empty(name) for name in OPTIONAL}
    if state.info["kind"] == "selection":
        added["products"] = Products.none()._asdict()
        added |= {"deviations": Deviations.none()._asdict(), "linkage": Linkage.none()._asdict()}
    unknown = dict.fromkeys(("converged", "description_length"))
    drawn = state.tables["profile_features"]
    df = drawn.get("df", np.ones(plain(drawn["column"]).size, np.int64))
    tables = added | state.tables | {"profile_features": drawn | {"df": df}}
    return State(unknown | state.info, tables, state.arrays)


def _from_first(state: State) -> State:
    """Format 1 had no noise model, genes or profiles."""
    info = {
        "choices": {},
        "noise": {"mixed": False, "left_out": False, "hidden_factors": 0},
        "n_tests": state.info["n_features"],
        "residual_inflation": None,
    }
    chrom, none = plain(state.tables["chromosomes"]["chrom"]), np.empty(0, np.int64)
    end = plain(state.tables["chromosomes"]["end"])
    unit = "cM" if end.max(initial=0) < GENETIC_BELOW else "bp"
    tables: dict[str, Columns] = {
        "profile_features": {"column": none},
        "profile_responses": {"response": none},
        "chromosomes": state.tables["chromosomes"]
        | {"name": Labels.of(chromosome_keys(chrom)), "unit": Labels.of([unit] * len(chrom))},
    }
    return State(
        state.info | info, state.tables | tables, state.arrays | {"profile": np.empty((0, 0))}
    )


def to_uns(state: State) -> dict[str, Any]:
    """The state as AnnData can write it."""

    def stored(column: Column) -> Any:
        if not isinstance(column, Labels):
            return column
        return pd.Categorical.from_codes(column.codes, pd.Index(column.levels, dtype=object))

    tables = {
        name: pd.DataFrame({key: stored(column) for key, column in columns.items()})
        for name, columns in state.tables.items()
    }
    return {
        "format_version": FORMAT_VERSION,
        "info": json.dumps(state.info),
        "tables": tables,
        "arrays": dict(state.arrays),
    }


def from_uns(entry: Any, label: str) -> State:
    if not hasattr(entry, "keys") or "format_version" not in entry:
        raise InputError(f"{label} is not a micbio result.")
    if entry["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{label} is in format version {entry['format_version']}, from a newer micbio; "
            f"this one reads up to version {FORMAT_VERSION}. Upgrade micbio."
        )

    def restored(column: pd.Series) -> Column:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return Labels(
                column.cat.codes.to_numpy(dtype=np.int64),
                column.cat.categories.to_numpy(dtype=object),
            )
        return column.to_numpy()

    tables = {
        name: {key: restored(frame[key]) for key in frame}
        for name, frame in entry["tables"].items()
    }
    return State(
        json.loads(entry["info"]),
        tables,
        {name: np.asarray(array) for name, array in entry["arrays"].items()},
    )


def beta_matrix(state: State) -> sparse.csr_matrix:
    """Responses by reported features."""
    feature, response = state.tables["pairs"]["feature"], state.tables["pairs"]["response"]
    assert isinstance(feature, Labels) and isinstance(response, Labels)
    beta = plain(state.tables["pairs"]["beta"])
    return sparse.csr_matrix(
        (beta, (response.codes, feature.codes)), (response.levels.size, feature.levels.size)
    )


def write(state: State, path: PathLike) -> None:
    from micbio.results.h5ad import write_h5ad

    obs, var = (
        pd.DataFrame(index=pd.Index(plain(state.tables[f"{kind}s"][kind]), dtype=object))
        for kind in ("response", "feature")
    )
    elements = {"X": beta_matrix(state), "obs": obs, "var": var, "uns": {"micbio": to_uns(state)}}
    with staged_file(path) as scratch:
        write_h5ad(scratch, elements)


def read(path: PathLike, key: str = "micbio") -> State:
    import h5py
    from anndata.io import read_elem

    path = Path(os.fspath(path)).expanduser()
    if (path / "result.h5ad").is_file():
        path /= "result.h5ad"
    with reading(path), h5py.File(path, "r") as file:
        group = file.get("uns", {}).get(key)
        return from_uns(None if group is None else read_elem(group), str(path))
