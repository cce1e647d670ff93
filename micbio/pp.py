"""Preparation. Each function takes a DataFrame (samples in rows) or an AnnData, and copies it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from micbio.checks import check_choice, check_number
from micbio.core.design.stream import block_width
from micbio.core.numeric import Floats
from micbio.errors import InputError, a_few
from micbio.growth import growth_summaries as growth_summaries
from micbio.io.dispatch import gather
from micbio.io.genome.coding import as_numbers, with_missing_codes
from micbio.io.table import Table
from micbio.runtime.limits import check_memory

Data = TypeVar("Data")


def response_groups(responses: Any, n_groups: int = 20, *, linkage: str = "single") -> pd.Series:
    """Each response's group, by hierarchical clustering on correlation.

    The thesis uses single linkage, which tends to leave one large group; `"average"` and
    `"complete"` give more even ones.
    """
    check_choice("linkage", linkage, ("single", "average", "complete"))
    frame = _frame(responses)
    check_number("n_groups", n_groups, 1, frame.shape[1], whole=True)
    check_memory(
        32.0 * frame.shape[1] ** 2, "Clustering the responses", "Keep the most variable ones first."
    )
    complete = bool(frame.notna().all(axis=None) and (frame.std() > 0).all())
    correlation = np.corrcoef(frame.to_numpy().T) if complete else frame.corr().fillna(0).to_numpy()
    labels = np.zeros(1, int)
    if frame.shape[1] > 1:
        tree = hierarchy.linkage(squareform(np.maximum(1 - correlation, 0), checks=False), linkage)
        labels = hierarchy.cut_tree(tree, n_groups).ravel()
    width = len(str(n_groups))
    return pd.Series(
        [f"group_{label + 1:0{width}d}" for label in labels], frame.columns, name="group"
    )


def cluster_responses(
    responses: Any, n_groups: int = 20, *, linkage: str = "single", groups: pd.Series | None = None
) -> pd.DataFrame:
    """The mean of each group of correlated responses, samples by groups.

    Pass `groups` from `response_groups` to apply the training samples' grouping to others.
    """
    groups = response_groups(responses, n_groups, linkage=linkage) if groups is None else groups
    return _frame(responses).T.groupby(groups).mean().T.rename_axis(columns=None)


def binarize(data: Data, *, reference: Any = None) -> Data:
    """1 where a value is at least its column's mean (in `reference`, if given), else 0."""
    frame = _frame(data)
    means = (frame if reference is None else _frame(reference)).mean()
    return _like(data, (frame >= means.reindex(frame.columns)).astype(float).where(frame.notna()))


def rank_normal(data: Data) -> Data:
    """Replace each column by the normal quantiles of its ranks (Blom's scores)."""
    frame = _frame(data)
    return _like(data, special.ndtri((frame.rank() - 0.375) / (frame.count() + 0.25)))


def normalize_counts(data: Data) -> Data:
    """Raw counts as log2 of the count plus one, after each sample is divided by its depth.

    The depth is the median ratio to the genes' geometric means (Anders and Huber 2010), or the
    sample's total where too few genes are counted in every sample.
    """
    frame = _frame(data)
    if (frame < 0).any(axis=None):
        raise InputError("normalize_counts takes counts, and some values are negative.")
    logs = np.log(frame.loc[:, (frame > 0).all()])
    depth = (
        np.exp((logs - logs.mean()).median(axis=1)) if logs.shape[1] >= 20 else frame.sum(axis=1)
    )
    if (empty := ~(depth > 0)).any():
        raise InputError(f"The samples {a_few(frame.index[empty])} have no counts.")
    return _like(data, np.log2(1 + frame.div(depth / np.exp(np.log(depth).mean()), axis=0)))


def most_variable(data: Data, n: int) -> Data:
    """The `n` columns of highest variance, in their own order."""
    check_number("n", n, 1, whole=True)
    variances = np.concatenate(
        [pd.DataFrame(block.T).var().fillna(0) for block in _blocks(_table(data))]
    )
    return _columns(data, np.sort(np.argsort(-variances, kind="stable")[:n]))


def filter_features(data: Data, *, min_maf: float = 0.05, max_missing: float = 0.1) -> Data:
    """Keep the markers that are common enough and called often enough.

    The table's lowest and highest values are taken as the two homozygotes, which suits 0/1/2, 0/1,
    1/2 and -1/0/1 alike.

    Parameters
    ----------
    min_maf
        The least frequency of the minor allele.
    max_missing
        The largest share of samples without a call.
    """
    check_number("min_maf", min_maf, 0, 0.5)
    check_number("max_missing", max_missing, 0, 1)
    table = with_missing_codes(_table(data), None)[0]
    frames = (pd.DataFrame(block.T) for block in _blocks(table))
    by_marker = pd.concat(
        pd.DataFrame(
            {
                "low": frame.min(),
                "high": frame.max(),
                "mean": frame.mean(),
                "missing": frame.isna().mean(),
            }
        )
        for frame in frames
    )
    low, high = by_marker["low"].min(), by_marker["high"].max()
    if min_maf and high - low > 2:
        raise InputError(
            f"{table.label} ranges from {low:g} to {high:g}, so it is not genotypes. Set min_maf=0."
        )
    frequency = (by_marker["mean"] - low) / ((high - low) or 1.0)
    common = np.minimum(frequency, 1 - frequency) >= min_maf - 1e-12
    return _columns(data, np.flatnonzero(common & (by_marker["missing"] <= max_missing)))


def principal_components(data: Any, n: int = 5) -> pd.DataFrame:
    """The samples' scores on the first `n` components of the standardised columns."""
    table = with_missing_codes(_table(data), None)[0]
    n_samples = table.shape[0]
    check_number("n", n, 1, min(n_samples - 1, table.shape[1]), whole=True)
    check_memory(
        32.0 * n_samples**2,
        "The principal components",
        "Compute them with plink2 --pca approx or scanpy.",
    )
    kinship = np.zeros((n_samples, n_samples))
    for block in _blocks(table):
        frame = pd.DataFrame(block.T)
        standard = (
            ((frame - frame.mean()) / frame.std().where(frame.max() > frame.min()))
            .fillna(0)
            .to_numpy()
        )
        kinship += standard @ standard.T
    values, vectors = np.linalg.eigh(kinship)
    scores = (vectors * np.sqrt(np.maximum(values, 0)))[:, : -n - 1 : -1]
    # A component's sign is arbitrary; this makes it the same on every machine.
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(n)])
    return pd.DataFrame(scores, _index(data, table), [f"PC{number + 1}" for number in range(n)])


def _table(data: Any) -> Table:
    if (
        not isinstance(data, pd.DataFrame | pd.Series | np.ndarray)
        and not hasattr(data, "obs_names")
        and not sparse.issparse(data)
    ):
        raise InputError(
            "micbio.pp takes a DataFrame, an array or an AnnData; read a file with micbio.io.read."
        )
    return as_numbers(next(iter(gather(data, "the data").tables.values())), "feature")


def _blocks(table: Table) -> Iterator[Floats]:
    n, total = table.shape
    width = block_width(n, 1)
    return (table.source.read(start, min(start + width, total)) for start in range(0, total, width))


def _index(data: Any, table: Table) -> pd.Index | None:
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else table.samples


def _frame(data: Any) -> pd.DataFrame:
    table = _table(data)
    check_memory(
        24.0 * table.shape[0] * table.shape[1], "This step", "Keep the most variable columns first."
    )
    names = data.columns if isinstance(data, pd.DataFrame) else table.column_names
    return pd.DataFrame(table.source.read(0, table.shape[1]).T, _index(data, table), names)


def _like(data: Any, frame: pd.DataFrame) -> Any:
    if isinstance(data, pd.DataFrame | pd.Series):
        return frame if data.ndim == 2 else frame.iloc[:, 0].rename(data.name)
    if not hasattr(data, "obs_names"):
        return frame.to_numpy(copy=True).reshape(data.shape)
    copy = data.to_memory(copy=True)
    copy.X = None  # or the values would be cast to the old type
    copy.X = frame.to_numpy(copy=True)
    return copy


def _columns(data: Any, kept: Any) -> Any:
    if isinstance(data, pd.DataFrame):
        return data.iloc[:, kept].copy()
    return data[:, kept].to_memory(copy=True) if hasattr(data, "obs_names") else data[:, kept]
