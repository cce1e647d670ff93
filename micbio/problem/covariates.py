"""Covariates as a numeric design: categories become indicators."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, with_quiet_nan
from micbio.errors import InputError, a_few, caution, warn
from micbio.io.genome.coding import level_order, split_cells, stray_text
from micbio.io.genome.sentinels import numbers_among
from micbio.io.table import Table, as_text
from micbio.options import names_in

_CLASSES = re.compile(
    r"(?i)(batch|site|plate|block|trial|rep(licate)?|cent(er|re)|fam(ily)?|group|cohort|cage|"
    r"litter|lane|run|chip|location|loc|env(ironment)?|year|set|wave|pop(ulation)?)([ _.]?(id|no|"
    r"num(ber)?))?"
)
_FEW_LEVELS, _MOST_DISTINCT = 10, 0.9
Categories = dict[str, list[str] | None]
"""Each covariate's levels, the reference first; None for a numeric one."""


class Design(NamedTuple):
    values: Floats  # samples by terms, NaN where missing
    terms: list[str]
    categories: Categories


def without_codes(table: Table, codes: Sequence[Any] | None) -> Table:
    """The covariates with the user's codes for missing taken out."""
    if not codes:
        return table
    frame = table.values
    if not isinstance(frame, pd.DataFrame):
        frame = pd.DataFrame(frame.read(0, table.shape[1]).T)
    numbers, words = numbers_among(codes), [code for code in codes if isinstance(code, str)]
    cells = split_cells(frame)
    missing = np.isin(cells.numbers, numbers)
    missing[:, cells.columns] |= np.isin(cells.codes, np.flatnonzero(np.isin(cells.words, words)))
    return replace(table, values=frame.mask(missing))


def with_classes(table: Table, categorical: Any) -> Table:
    """The covariates with their classes declared: the user's, or else those named like any.

    Those of plots need no guess, since a trial fits whole numbers both ways.
    """
    frame = (
        table.values
        if isinstance(table.values, pd.DataFrame)
        else pd.DataFrame(table.source.read(0, table.shape[1]).T)
    )
    frame, names, asked = (
        frame.set_axis(range(table.shape[1]), axis=1),
        table.column_names,
        names_in(categorical),
    )
    if absent := [name for name in asked if name not in names and name != "none"]:
        raise InputError(
            f"categorical names {a_few(absent)}, but the covariates are {a_few(names, 10)}."
        )
    of_plots = np.zeros(len(names), bool)
    if table.samples is not None and not table.samples.is_unique:
        of_plots = (frame.groupby(table.samples.to_numpy()).nunique() > 1).any().to_numpy()
    for at, name in enumerate(names):
        column, levels = frame[at], frame[at].dropna().unique()
        if column.dtype.kind not in "iuf":
            _check_spelling(name, as_text(levels))
        few = 2 < levels.size <= len(column) / 3 and _whole_numbers(levels) and not of_plots[at]
        guessed = few and categorical is None and _CLASSES.fullmatch(name)
        if name in asked or guessed:
            frame[at] = column.astype("category")
        if guessed:
            warn(
                f"The covariate {name!r} holds whole numbers, and was taken as {levels.size} "
                "classes. For a slope, set categorical to 'none'."
            )
        elif few and categorical is None and levels.size <= _FEW_LEVELS:
            caution(
                f"The covariate {name!r} has only {levels.size} whole values, and was fitted as a "
                "slope. If they are classes, name it in categorical."
            )
    return replace(table, values=frame)


def _whole_numbers(levels: Any) -> bool:
    """Also as text, which would be read as numbers. Declared categories are not."""
    if isinstance(levels.dtype, pd.CategoricalDtype) or levels.dtype.kind not in "iufOU":
        return False
    return bool((pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce") % 1 == 0).all())


def _check_spelling(name: str, levels: pd.Index) -> None:
    plain = (
        levels.str.lower().str.strip().str.strip(".,;:!'\"").str.replace(r"[\s_]+", " ", regex=True)
    )
    alike = levels.str.strip()[plain.duplicated(keep=False) & (plain.str.len() > 1)].unique()
    if len(alike) > 1:
        caution(
            f"The levels {a_few(alike, 6)} of the covariate {name!r} differ only by case or "
            "punctuation. They were kept apart; if they are one, spell them alike."
        )


def design_of(table: Table, known: Mapping[str, list[str] | None] | None = None) -> Design:
    """`known` gives the covariates and levels that a fitted model expects."""
    frame = table.values
    if not isinstance(frame, pd.DataFrame):
        frame = pd.DataFrame(frame.read(0, table.shape[1]).T)
    cells, names = split_cells(frame), list(table.column_names)
    if absent := [name for name in known or () if name not in names]:
        raise InputError(
            f"{table.label} lacks the covariates {a_few(absent)}, which the model was fitted with."
        )
    columns: list[Floats] = [np.empty((len(frame), 0))]
    terms: list[str] = []
    categories: Categories = {}
    for name in names if known is None else known:
        at = names.index(name)
        numbers, series = cells.numbers[:, at], frame.iloc[:, at]
        codes = (
            cells.codes[:, np.searchsorted(cells.columns, at)]
            if at in cells.columns
            else np.full(len(frame), -1)
        )
        present, worded = (codes >= 0) | ~np.isnan(numbers), bool((codes >= 0).any())
        declared = (
            isinstance(series.dtype, pd.CategoricalDtype)
            if known is None
            else known[name] is not None
        )
        # Batches called 1, 2 and 2b are categories; a word among many different numbers is a slip.
        slip = (
            known is not None
            or np.unique(numbers[~np.isnan(numbers)]).size > 5
            or np.sum(codes >= 0) == 1
        )
        if worded and not declared and slip:
            raise stray_text(table, at, codes, cells.words, "covariate")
        if not (worded or declared):
            if np.isinf(numbers).any():
                raise InputError(
                    f"{table.place(int(np.isinf(numbers).argmax()), at)}: the value is infinite."
                )
            columns.append(numbers[:, None])
            terms.append(name)
            categories[name] = None
            continue
        labels = np.array([label.strip() for label in as_text(series)], dtype=object)
        levels = (known[name] if known is not None else None) or level_order(
            list(set(labels[present])), series
        )
        if known is None and len(levels) > max(_FEW_LEVELS, _MOST_DISTINCT * present.sum()):
            raise InputError(
                f"The covariate {name!r} has {len(levels):,} classes among {present.sum():,} "
                "samples, as a barcode would. It would explain everything, so leave it out."
            )
        if (unseen := present & ~np.isin(labels, levels)).any():
            row = int(unseen.argmax())
            raise InputError(
                f"{table.place(row, at)}: {labels[row]!r} is new; the model knows "
                f"{a_few(levels, 6)}."
            )
        columns.append(
            np.where(
                present[:, None], labels[:, None] == np.array(levels[1:], dtype=object), np.nan
            )
        )
        terms += [f"{name}={level}" for level in levels[1:]]
        categories[name] = levels
    return Design(with_quiet_nan(np.hstack(columns)), terms, categories)
