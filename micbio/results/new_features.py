"""A saved model's features among new ones: found by name, and turned to the model's alleles."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.core.design.stream import read_columns
from micbio.core.numeric import Flags, Floats, Ints, with_quiet_nan
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.genome.alleles import CODING, Match, matches
from micbio.io.table import Table, as_listed
from micbio.problem.features import infinite_value
from micbio.results.state import State, plain

_ENOUGH = 20
"""Of markers, and of samples, to compare allele frequencies."""
_COMPARED_VALUES = 2**24


class NewFeatures:
    """The model's features in a table of new samples, read a few at a time."""

    def __init__(self, state: State, table: Table) -> None:
        terms = {name: plain(column) for name, column in state.tables["terms"].items()}
        self.table, self.columns = table, _locate(state, table, terms)
        self.found, self.n = self.columns >= 0, table.shape[0]
        self.gaps = np.zeros(self.columns.size, np.int64)
        """The values that each has been found to lack, if the table has it."""
        blank = np.full(self.columns.size, None)
        given = pd.DataFrame() if table.annotations is None else table.annotations
        model = {key: terms.get(key, blank) for key in CODING}
        new = {
            key: given[key].to_numpy(dtype=object)[self.columns] if key in given else blank
            for key in CODING
        }
        match = np.where(self.found, matches(model, new), Match.SAME)
        named = np.array(
            [pd.notna(side["allele"]) | pd.notna(side["other_allele"]) for side in (model, new)]
        )
        self.factor, self.shift = _recoding(model, new, match, self.found & named.all(axis=0))
        if (conflict := match == Match.CONFLICT).any():
            self._leave_out(conflict, terms["feature"][conflict], _chosen(state))
        bare = self.found & ~named.any(axis=0) & state.info["predictor"].get("markers", False)
        self._doubt_alleles(terms, match == Match.UNTOLD, bare)

    def read(self, rows: Ints) -> Floats:
        """Some of them by samples, in the model's alleles; NaN where there is no value."""
        found, columns = self.found[rows], self.columns[rows]
        values = with_quiet_nan(read_columns(self.table.source, columns[found]))
        if np.isinf(values).any():
            raise infinite_value(self.table, columns[found])
        if not found.all():
            given, values = values, np.full((rows.size, self.n), np.nan)
            values[found] = given
        values *= self.factor[rows, None]
        values += self.shift[rows, None]
        self.gaps[rows] = np.isnan(values).sum(axis=1) * found
        return values

    def _leave_out(self, conflict: Flags, names: Any, chosen: set[str]) -> None:
        """Markers whose alleles conflict with the model's, unless it needs them."""
        needed, label = np.isin(names, list(chosen)), self.table.label
        if needed.any() or 2 * conflict.sum() > self.found.sum():
            raise InputError(
                f"{label} counts another allele than the model does, and one that it cannot "
                f"be turned into, for {a_few(names[needed] if needed.any() else names)}. Check "
                "that the names mean the same variants in both."
            )
        warn(
            f"Left out {counted(names.size, 'marker')} of {label} with other alleles than "
            f"the model's: {a_few(names)}."
        )
        self.factor[conflict] = np.nan

    def _doubt_alleles(self, terms: dict[str, Any], untold: Flags, bare: Flags) -> None:
        """`untold` markers name their alleles on one side alone, and `bare` ones on neither."""
        rows = np.flatnonzero(untold | bare)
        some = rows[:: 1 + rows.size * self.n // _COMPARED_VALUES]
        doubt = _frequencies_differ(terms["mean"][some], self.read(some))
        if untold.any() or doubt:
            warn(
                f"Cannot tell whether {self.table.label} counts the same alleles as the model, for "
                f"{counted(rows.size, 'marker')} ({a_few(terms['feature'][rows])}). They "
                f"were taken as they are{doubt}."
            )


def _chosen(state: State) -> set[str]:
    return {
        *plain(state.tables["features"]["feature"]),
        *plain(state.tables["group_effects"]["member"]),
    }


def _recoding(
    model: dict[str, Any], new: dict[str, Any], match: Any, named: Flags
) -> tuple[Floats, Floats]:
    """The factor and the shift that turn each new value into the model's count."""
    old_ploidy, old_zero, ploidy, zero = (
        pd.to_numeric(side[key]).astype(float) for side in (model, new) for key in CODING[2:]
    )
    swapped, scale = match == Match.SWAPPED, np.nan_to_num(old_ploidy / ploidy, nan=1)
    factor = np.where(swapped, -scale, scale)
    shift = np.nan_to_num(old_zero) - factor * np.nan_to_num(zero)
    shift += swapped * scale * np.nan_to_num(ploidy, nan=2)
    return np.where(named, factor, 1.0), np.where(named, shift, 0.0)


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
    columns = table.names.get_indexer(as_listed(turned, table.names))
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
