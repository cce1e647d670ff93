"""A result as plain data. Python objects, saved files and R objects are all views of this."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.numeric import Ints

_TEXT = pd.Index(["a"]).dtype  # object in pandas 2, str in pandas 3


class Labels(NamedTuple):
    """A column of text, as codes into its distinct values; -1 is missing."""

    codes: Ints
    levels: np.ndarray[Any, Any]

    @staticmethod
    def of(values: Any) -> Labels:
        if isinstance(values, list):  # short, as a rule, and pandas is slow to start
            seen: dict[str, int] = {}
            codes = np.array(
                [seen.setdefault(value, len(seen)) for value in values], dtype=np.int64
            )
            return Labels(codes, np.array(list(seen), dtype=object))
        codes, levels = pd.factorize(np.asarray(values, dtype=object))
        return Labels(codes, levels)

    def text(self) -> np.ndarray[Any, Any]:
        return np.append(self.levels, np.array([None]))[self.codes]

    def take(self, index: Ints) -> Labels:
        return Labels(self.codes[index], self.levels)


Column = np.ndarray[Any, Any] | Labels
Columns = dict[str, Column]


class State(NamedTuple):
    info: dict[str, Any]  # as JSON holds it
    tables: dict[str, Columns]
    arrays: dict[str, np.ndarray[Any, Any]]


def plain(column: Column) -> np.ndarray[Any, Any]:
    return column.text() if isinstance(column, Labels) else column


def to_frame(columns: Columns) -> pd.DataFrame:
    """A copy, so that editing a table cannot change what is saved or predicted."""

    def expand(column: Column) -> Any:
        if not isinstance(column, Labels):
            return column.copy()
        if np.dtype(object) == _TEXT:
            return column.text()
        return pd.array(column.levels, dtype=_TEXT).take(column.codes, allow_fill=True)

    return pd.DataFrame({name: expand(column) for name, column in columns.items()}, copy=False)


def from_frame(frame: pd.DataFrame) -> Columns:
    return {
        str(name): column.to_numpy() if column.dtype.kind in "biuf" else Labels.of(column)
        for name, column in frame.items()
    }


def joined(tables: list[Columns]) -> Columns:
    """One below the other. A column that some lack is missing there."""
    if len(tables) == 1:
        return tables[0]
    columns: Columns = {}
    sizes = [len(plain(next(iter(one.values())))) for one in tables]
    for name, first in {name: column for one in tables for name, column in one.items()}.items():
        text = isinstance(first, Labels)
        parts = [
            plain(one[name]) if name in one else np.full(size, None if text else np.nan)
            for one, size in zip(tables, sizes, strict=True)
        ]
        columns[name] = Labels.of(np.concatenate(parts)) if text else np.concatenate(parts)
    return columns
