"""A saved model's features among new ones: found by name, and turned to the model's alleles."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.core.terms.stream import read_columns
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.genome.alleles import CODING, Match, matches
from micbio.io.table import Table
from micbio.problem.features import infinite_value
from micbio.results.state import State, plain
from micbio.runtime.limits import check_memory

_ENOUGH = 20
"""Of markers, and of samples, to compare allele frequencies."""


def feature_values(state: State, table: Table) -> tuple[Floats, int]:
    """The model's features by the new samples, and the number of gaps in those that were given."""
    terms = {name: plain(column) for name, column in state.tables["terms"].items()}
    columns = _locate(state, table, terms)
    found = columns >= 0
    check_memory(
        24.0 * columns.size * table.shape[0], "This prediction", "Predict the samples in batches."
    )
    values = np.full((columns.size, table.shape[0]), np.nan)
    values[found] = read_columns(table.source, columns[found])
    if np.isinf(values).any():
        raise infinite_value(table, columns[found])
    _to_model_alleles(state, table, terms, columns, values)
    return values, int(np.isnan(values[found]).sum())


def _chosen(state: State) -> set[str]:
    return {
        *plain(state.tables["features"]["feature"]),
        *plain(state.tables["group_effects"]["member"]),
    }


def _to_model_alleles(
    state: State, table: Table, terms: dict[str, Any], columns: Ints, values: Floats
) -> None:
    """In place. A marker whose alleles conflict with the model's is left out, unless chosen."""
    blank, found = np.full(columns.size, None), columns >= 0
    given = pd.DataFrame() if table.annotations is None else table.annotations
    model = {key: terms.get(key, blank) for key in CODING}
    new = {
        key: given[key].to_numpy(dtype=object)[columns] if key in given else blank for key in CODING
    }
    match = np.where(found, matches(model, new), Match.SAME)
    old_ploidy, old_zero, ploidy, zero = (
        pd.to_numeric(side[key]).astype(float) for side in (model, new) for key in CODING[2:]
    )
    named = np.array(
        [pd.notna(side["allele"]) | pd.notna(side["other_allele"]) for side in (model, new)]
    )
    both = found & named.all(axis=0)
    if both.any():
        copies = values[both] - np.nan_to_num(zero[both, None])
        swapped = match[both] == Match.SWAPPED
        copies[swapped] = np.nan_to_num(ploidy[both], nan=2)[swapped, None] - copies[swapped]
        copies *= np.nan_to_num(old_ploidy[both] / ploidy[both], nan=1)[:, None]
        values[both] = copies + np.nan_to_num(old_zero[both, None])

    if (conflict := match == Match.CONFLICT).any():
        names = terms["feature"][conflict]
        chosen = np.isin(names, list(_chosen(state)))
        if chosen.any() or 2 * conflict.sum() > found.sum():
            raise InputError(
                f"{table.label} counts another allele than the model does, and one that it cannot "
                f"be turned into, for {a_few(names[chosen] if chosen.any() else names)}. Check "
                "that the names mean the same variants in both."
            )
        warn(
            f"Left out {counted(names.size, 'marker')} of {table.label} with other alleles than "
            f"the model's: {a_few(names)}."
        )
        values[conflict] = np.nan
    untold = (match == Match.UNTOLD) | (
        found & ~named.any(axis=0) & state.info["predictor"].get("markers", False)
    )
    doubt = _frequencies_differ(terms["mean"][untold], values[untold])
    if (match == Match.UNTOLD).any() or doubt:
        warn(
            f"Cannot tell whether {table.label} counts the same alleles as the model, for "
            f"{counted(int(untold.sum()), 'marker')} ({a_few(terms['feature'][untold])}). They "
            f"were taken as they are{doubt}."
        )


def _frequencies_differ(trained: Floats, values: Floats) -> str:
    seen = ~np.isnan(values)
    usable = seen.sum(axis=1) >= _ENOUGH
    if usable.sum() < _ENOUGH:
        return ""
    trained, mean = trained[usable], np.nanmean(values[usable], axis=1)
    spread = np.nanstd(values[usable], axis=1).mean()
    if abs((mean - trained).mean()) > 0.75 * spread:
        return ", though their means are far from the model's, as those of another coding would be"
    if trained.std() > 0.2 * spread and mean.std() > 0 and np.corrcoef(trained, mean)[0, 1] < -0.3:
        return ", though their frequencies run against the model's, as swapped alleles would"
    return ""


def _other_names(names: pd.Index, terms: dict[str, Any], table: Table) -> Ints:
    """Names that spell out the alleles change when the other one is counted: 1:5:A:G, or rs5_A."""
    assert table.names is not None
    turned = names.str.replace(r"^(.+:\d+):([^:]+):([^:]+)$", r"\1:\3:\2", regex=True)
    columns = table.names.get_indexer(turned)
    if "allele" not in terms and table.annotations is not None and "allele" in table.annotations:
        suffixed = table.names + "_" + table.annotations["allele"].astype(str).to_numpy()
        if suffixed.is_unique:
            columns = np.maximum(columns, suffixed.get_indexer(names))
    return np.asarray(columns)


def _locate(state: State, table: Table, terms: dict[str, Any]) -> Ints:
    """Each of the model's features as a column of the new table; -1 for one it can do without."""
    width = state.info["predictor"]["width"]
    if table.names is None:
        if table.shape[1] != width:
            raise InputError(
                f"{table.label} has {table.shape[1]:,} unnamed columns, and the model was fitted "
                f"on {width:,}."
            )
        return np.asarray(terms["column"])
    columns = table.names.get_indexer(pd.Index(terms["feature"], dtype=object))
    if (lost := columns < 0).any():
        columns[lost] = _other_names(pd.Index(terms["feature"][lost], dtype=object), terms, table)
    absent = terms["feature"][columns < 0]
    chosen = sorted(set(absent) & _chosen(state))
    if chosen or (absent.size and absent.size == columns.size):
        turned = table.samples is not None and table.samples.isin(absent).any()
        raise InputError(
            f"{table.label} lacks features that the model needs: {a_few(chosen or absent)}."
            + " It seems to be the wrong way round: transpose it, so that samples are in rows."
            * bool(turned)
        )
    if absent.size:
        warn(
            f"{table.label} lacks {counted(absent.size, 'feature')} that the prediction averages "
            f"over ({a_few(absent)}). They were imputed, which weakens it."
        )
    return columns
