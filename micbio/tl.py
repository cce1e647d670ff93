"""`select` and `scan` in scanpy's manner: the result is written into the AnnData."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from micbio import api, samples
from micbio.errors import InputError
from micbio.io.labels import with_unique_names
from micbio.io.table import from_frame
from micbio.results import Mediation, Result, Scan, Selection, storage
from micbio.results.result import by_column, from_state

if TYPE_CHECKING:
    from anndata import AnnData


def select(
    adata: AnnData,
    responses: Any,
    covariates: Any = None,
    *,
    key_added: str = "micbio",
    copy: bool = False,
    **options: Any,
) -> AnnData | None:
    """Run `micbio.select` with `adata` as the features, and store the result in it.

    Sets, with `key_added` in place of `micbio`:

    - `uns["micbio"]`: `pairs`, `features`, `params`, `converged` and `description_length`, and
      the rest that `tl.result` needs;
    - `var["micbio_selected"]`, `var["micbio_n_responses"]` and `var["micbio_bits_saved"]`;
    - `varm["micbio_beta"]`: sparse, with a column for each name in `uns["micbio"]["responses"]`.

    A group's columns each get the group's counts, and their own effects.
    Returns the annotated copy if `copy` is true, and otherwise nothing.
    """
    return _store(adata, api.select(adata, responses, covariates, **options), key_added, copy)


def scan(
    adata: AnnData,
    responses: Any,
    covariates: Any = None,
    *,
    key_added: str = "micbio",
    copy: bool = False,
    **options: Any,
) -> AnnData | None:
    """Run `micbio.scan` with `adata` as the features, and store the result as `tl.select` does."""
    return _store(adata, api.scan(adata, responses, covariates, **options), key_added, copy)


def mediate(
    adata: AnnData,
    mediators: Any = None,
    responses: Any = None,
    covariates: Any = None,
    *,
    key_added: str = "micbio",
    copy: bool = False,
    **options: Any,
) -> AnnData | None:
    """Run `micbio.mediate`, and store the result as `tl.select` does, with `chains` too."""
    found = api.mediate(adata, mediators, responses, covariates, **options)
    return _store(adata, found, key_added, copy)


def check_samples(
    adata: AnnData, responses: Any, *, key_added: str = "micbio", copy: bool = False, **options: Any
) -> AnnData | None:
    """Run `micbio.check_samples`, and set `obs["micbio_status"]` and `obs["micbio_best_match"]`."""
    found = samples.check_samples(adata, responses, **options).set_index("sample")
    target = adata.copy() if copy else adata
    for column in ("status", "best_match"):
        target.obs[f"{key_added}_{column}"] = (
            found[column].reindex(adata.obs_names).astype("category")
        )
    return target if copy else None


def result(adata: AnnData, key: str = "micbio") -> Selection | Scan:
    """The result that `tl.select` or `tl.scan` stored, to predict from, plot or report."""
    return from_state(storage.from_uns(adata.uns.get(key), f"uns[{key!r}]"))


def same_cause(adata: AnnData, a: str, b: str, key: str = "micbio") -> pd.DataFrame:
    """Whether responses `a` and `b` share their causes, in the result that `adata` holds."""
    return result(adata, key).same_cause(a, b)


def _store(adata: AnnData, found: Result, key: str, copy: bool) -> AnnData | None:
    if not hasattr(adata, "varm") or hasattr(adata, "mod"):
        raise InputError(
            "micbio.tl writes into an AnnData. For other inputs use micbio.select or micbio.scan."
        )
    target = adata if not copy else adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    names = with_unique_names(
        from_frame(pd.DataFrame(columns=adata.var_names), "var"), "feature"
    ).column_names
    effects = by_column(found)
    effects = effects[effects["member"].isin(names)]  # mediators may lie outside X
    rows, features = names.get_indexer(effects["member"]), found.features.set_index("feature")
    for column in ("n_responses", "bits_saved"):
        values = np.zeros(len(names), features[column].dtype)
        values[rows] = features[column][effects["feature"]]
        target.var[f"{key}_{column}"] = values
    target.var[f"{key}_selected"] = target.var[f"{key}_n_responses"] > 0
    columns = pd.Index(found.responses["response"]).get_indexer(effects["response"])
    target.varm[f"{key}_beta"] = sparse.csr_matrix(
        (effects["beta"], (rows, columns)), (len(names), found.n_responses)
    )
    entry = storage.to_uns(found.state)
    target.uns[key] = {
        **entry,
        "params": {name: value for name, value in found.settings.items() if value is not None},
        "pairs": entry["tables"]["pairs"].copy(),
        "features": entry["tables"]["features"].copy(),
        "converged": found.converged,
        "description_length": found.description_length,
        "responses": found.responses["response"].to_numpy(dtype=object),
    }
    if isinstance(found, Mediation):
        target.uns[key]["chains"] = entry["tables"]["chains"].copy()
    return target if copy else None
