"""What every reader returns: values with their labels, and notes on what was done to them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.design.stream import Source
from micbio.io.sources import Picked

PHENOTYPES = "phenotypes"
"""The `obsm` entry that holds the traits of a cross or a PLINK set."""
_PUNCTUATION, _MADE_NAME = re.compile(r"[\W_]"), re.compile(r"^X(?=[\d.])")
Levels = dict[str, float]
"""The number that stands for each text value of a column."""


class Note(NamedTuple):
    """Something done to the input that its owner should know of."""

    action: str  # dropped, skipped, imputed, coded, renamed, read
    kind: str  # sample, feature, response, covariate, file
    names: Sequence[str] | pd.Index | np.ndarray[Any, Any]
    reason: str
    counts: np.ndarray[Any, Any] | None = None  # values affected, for each name


class Sex(IntEnum):
    """With the direction of the cross, which decides what a female's X can be."""

    UNKNOWN = 0
    MALE = 1
    FEMALE = 2
    REVERSE_FEMALE = 3  # her paternal grandmother was of the second strain


class Cross(NamedTuple):
    kind: str = ""  # R/qtl's name for the design, if the file says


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
    ordered: frozenset[int] = frozenset()  # the columns that were ordered classes
    sample_data: Mapping[str, Any] = field(default_factory=dict)  # obs and the obsm entries
    measured: bool = False  # the user says that these are not markers
    environments: pd.Series | None = None  # of each row of a long table
    times: pd.Series | None = None  # in the same way
    column_data: pd.DataFrame | None = None  # var
    corner: str = ""  # the header of the ID column
    notes: tuple[Note, ...] = ()
    first_number: int = 0  # unnamed columns are numbered from here; R counts from 1
    families: pd.Index | None = None  # PLINK's FID of each sample
    sexes: np.ndarray[Any, Any] | None = None  # `Sex` of each sample, where the file tells
    cross: Cross | None = None
    cross_info: np.ndarray[Any, Any] | None = None  # by sample, as R/qtl2 has it
    positions: Any = None  # of the responses that come with it
    genes: Any = None
    not_traits: frozenset[str] = frozenset()  # columns that label the samples
    typed: bool = False  # the file declares each column's type, and marks its own missing values
    headless: bool = False  # the names were made up
    without_header: Callable[[], Table] | None = None  # if the first row could also be values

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

    @property
    def loci(self) -> pd.Index | None:
        """For founder probabilities, each column's locus."""
        described = self.column_data
        if described is None or "locus" not in described or "founder" not in described:
            return None
        return as_text(described["locus"])

    def transposed(self) -> Table:
        assert isinstance(self.values, pd.DataFrame)
        values = pd.DataFrame(self.values.to_numpy().T)
        return replace(
            self, samples=self.names, names=self.samples, values=values, without_header=None
        )

    def with_family_ids(self, always: bool = False) -> Table:
        """IDs as `FID_IID`, if those within the families repeat."""
        if self.families is None or self.samples is None:
            return self
        joined = self.families + "_" + self.samples
        if not always and (self.samples.is_unique or self.families.equals(self.samples)):
            return self
        return replace(self, samples=joined, families=None)

    def annotated(self, **columns: Any) -> Table:
        old = (
            pd.DataFrame(index=range(self.shape[1]))
            if self.annotations is None
            else self.annotations
        )
        return replace(self, annotations=old.assign(**columns))

    def picked(self, columns: Any) -> Table:
        """The columns with these numbers."""
        columns = np.asarray(columns, dtype=np.int64)
        return replace(
            self,
            names=self.column_names[columns],
            values=self.values.iloc[:, columns]
            if isinstance(self.values, pd.DataFrame)
            else Picked(self.values, columns),
            annotations=None
            if self.annotations is None
            else self.annotations.iloc[columns].reset_index(drop=True),
            column_data=None if self.column_data is None else self.column_data.iloc[columns],
            ordered=frozenset(np.flatnonzero(np.isin(columns, list(self.ordered))).tolist()),
            levels={
                new: self.levels[old]
                for new, old in enumerate(columns.tolist())
                if old in self.levels
            }
            if self.levels
            else {},
        )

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


def plain_spelling(names: pd.Index) -> pd.Index:
    """What is left of a name after `make.names` and a spreadsheet, less an idle family ID."""
    plain = []
    for name in names:
        half = len(name) // 2
        if name[half : half + 1] == "_" and name[:half] == name[half + 1 :]:
            name = name[:half]
        name = _MADE_NAME.sub("", _PUNCTUATION.sub(".", name.strip().removeprefix("0_")))
        plain.append(name.lstrip("0") if name.isdigit() else name)
    return pd.Index(plain, dtype=object)


def as_listed(names: pd.Index, listed: pd.Index) -> pd.Index:
    """Each name that is not `listed` as the one that is spelled most like it, if one alone is."""
    mine, theirs = (a[~a.isin(b)].unique() for a, b in ((names, listed), (listed, names)))
    if mine.empty or theirs.empty:
        return names
    sure = [
        pd.Series(side, key)[~key.duplicated(keep=False)]
        for side in (mine, theirs)
        for key in [plain_spelling(side)]
    ]
    both = sure[0].index.intersection(sure[1].index)
    renamed = dict(zip(sure[0][both], sure[1][both], strict=True))
    return pd.Index([renamed.get(name, name) for name in names], dtype=object)


def is_numbered(index: pd.Index) -> bool:
    return (
        isinstance(index, pd.RangeIndex)
        and index.start == 0
        and index.step == 1
        and index.name is None
    )


class Bundle(NamedTuple):
    """Named blocks of columns, or a single one under the empty name."""

    tables: dict[str, Table]
    sample_data: Mapping[str, Any]


def from_frame(frame: pd.DataFrame, label: str) -> Table:
    return Table(
        label,
        as_text(frame.index),
        as_text(frame.columns),
        frame,
        numbered=is_numbered(frame.index),
        corner=str(frame.index.name or ""),
    )
