"""What every reader returns: values with their labels, and notes on what was done to them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.data.stream import Source

Levels = dict[str, float]
"""The number that stands for each text value of a column."""


class Note(NamedTuple):
    """Something done to the input that its owner should know of."""

    action: str  # dropped, skipped, imputed, coded, renamed, read
    kind: str  # sample, feature, response, covariate, file
    names: Sequence[str] | pd.Index | np.ndarray[Any, Any]
    reason: str
    counts: np.ndarray[Any, Any] | None = None  # values affected, for each name


@dataclass(frozen=True)
class Table:
    label: str  # how messages refer to it
    samples: pd.Index | None  # None where there are no IDs
    names: pd.Index | None
    values: pd.DataFrame | Source  # a DataFrame may still hold text
    oriented: bool = True  # false if samples and names may yet turn out to be swapped
    numbered: bool = False  # the IDs are only pandas's row numbers
    genotypes: bool = False  # the format itself marks missing calls
    annotations: pd.DataFrame | None = None  # a row for each column: chrom, pos, end, allele, ...
    levels: Mapping[int, Levels] = field(default_factory=dict)
    sample_data: Mapping[str, Any] = field(default_factory=dict)  # obs and the obsm entries
    corner: str = ""  # the header of the ID column
    notes: tuple[Note, ...] = ()
    first_number: int = 0  # unnamed columns are numbered from here; R counts from 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def source(self) -> Source:
        assert not isinstance(self.values, pd.DataFrame), "text must be coded first"
        return self.values

    @property
    def column_names(self) -> pd.Index:
        if self.names is None:
            return numbers_as_names(self.shape[1], self.first_number)
        return self.names

    def transposed(self) -> Table:
        assert isinstance(self.values, pd.DataFrame)
        values = pd.DataFrame(self.values.to_numpy().T)
        return replace(self, samples=self.names, names=self.samples, values=values)

    def noting(self, *notes: Note) -> Table:
        return replace(self, notes=(*self.notes, *notes))

    def place(self, row: int, column: int) -> str:
        sample = f"row {row + 1}" if self.samples is None else f"sample {self.samples[row]!r}"
        return f"{self.label}, {sample}, column {self.column_names[column]!r}"


@lru_cache(maxsize=8)
def numbers_as_names(count: int, first: int = 0) -> pd.Index:
    return pd.Index(list(map(str, range(first, first + count))), dtype=object)


def as_text(labels: Any) -> pd.Index:
    """Labels as text, so that 7, 7.0 and "7" are one ID and "007" is another."""
    values = np.asarray(labels, dtype=object)
    if not set(map(type, values)) <= {str}:
        values = np.array([_text(label) for label in values] + [""], dtype=object)[:-1]
    return pd.Index(values, dtype=object)


def _text(label: Any) -> str:
    if isinstance(label, tuple):
        return "_".join(map(_text, label))
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if pd.isna(label):
        return ""
    return (
        str(int(label))
        if isinstance(label, float | np.floating) and label.is_integer()
        else str(label)
    )


def is_numbered(index: pd.Index) -> bool:
    return (
        isinstance(index, pd.RangeIndex)
        and index.start == 0
        and index.step == 1
        and index.name is None
    )


def from_frame(frame: pd.DataFrame, label: str) -> Table:
    return Table(
        label,
        as_text(frame.index),
        as_text(frame.columns),
        frame,
        numbered=is_numbered(frame.index),
    )
