"""Which column holds a table's sample IDs, and how another program may have respelled them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few, warn
from micbio.io.formats.tabular import clean_ids
from micbio.io.table import Note, Table, as_listed, plain_spelling
from micbio.io.text.cells import is_numeric, to_number
from micbio.io.text.headers import names_a_counter, names_ids

_COLUMNS_TRIED = 30
_WEAK, _NAMED, _UNNAMED = 0.5, 0.9, 0.45
"""How far a full match counts for row numbers, a column named like IDs, and other numbers."""


class _Candidate(NamedTuple):
    column: int | None  # None for the table's present IDs
    ids: pd.Index
    weight: float


def spellings(table: Table) -> list[pd.Index]:
    """A table's IDs as they stand, and as FID_IID if it has families."""
    assert table.samples is not None
    both = table.with_family_ids(always=True).samples if table.families is not None else None
    return [table.samples] + ([] if both is None else [both])


def overlap(a: pd.Index, b: pd.Index) -> int:
    """The IDs in common, by either spelling."""
    count = len(set(a) & set(b))
    if 2 * count > min(len(a), len(b)) or not len(a) or not len(b):
        return count
    short, long = sorted((a, b), key=len)
    return max(count, len(set(plain_spelling(short)) & set(plain_spelling(long[:50_000]))))


def with_id_column(table: Table, name: Any) -> Table | None:
    """The table with its IDs from the column `name`; None if it has no such column."""
    if table.corner == str(name):
        return table if table.oriented else replace(table, oriented=True)
    if str(name) in table.sample_data.get("obs", ()) and (
        table.cross or str(name) not in table.column_names
    ):
        return _from_obs(table, str(name))
    if (
        table.names is None
        or not isinstance(table.values, pd.DataFrame)
        or str(name) not in table.names
    ):
        return None
    return _moved(table, int(np.argmax(table.names == str(name))))


def _from_obs(table: Table, name: str) -> Table:
    return replace(
        table,
        samples=clean_ids(table.sample_data["obs"][name]),
        corner=name,
        numbered=False,
        oriented=True,
    )


def with_ids_of_cross(cross: Table, other: Table) -> Table:
    """A cross without a column `id` takes its IDs from any that matches the other table's."""
    if cross.cross is None or cross.samples is not None or other.samples is None:
        return cross
    theirs = [one.ids for one in _candidates(other, unique=False) if one.weight > _WEAK]
    theirs += [] if other.oriented or other.names is None else [other.names]
    for name, column in cross.sample_data["obs"].items():
        if (
            column.is_unique
            and (column.dtype.kind not in "f")
            and any(_fit(clean_ids(column), ids) > 0.3 for ids in theirs)
        ):
            note = Note(
                "read",
                "file",
                [cross.label.rpartition("/")[2]],
                f"with the IDs from its column {name!r}, which match the other input's",
            )
            return _from_obs(cross, name).noting(note)
    return cross


def _moved(table: Table, column: int) -> Table:
    """The former IDs become a column again: a trait if they are numbers, else a covariate."""
    assert isinstance(table.values, pd.DataFrame) and table.names is not None
    samples, old = clean_ids(table.values.iloc[:, column]), table
    table = table.picked(np.delete(np.arange(table.shape[1]), column))
    frame, names = table.values, table.column_names
    assert isinstance(frame, pd.DataFrame)
    if old.headless:  # the first two columns were PLINK's FID and IID
        names = pd.Index([f"trait_{at + 1}" for at in range(len(names))], dtype=object)
        table = replace(table, families=old.samples)
    elif (
        old.samples is not None
        and old.corner
        and not names_a_counter(old.corner)
        and table.annotations is None
    ):
        former, frame = pd.Series(old.samples), frame.reset_index(drop=True)
        if all(map(is_numeric, former)) and not names_ids(old.corner):
            former = former.str.replace(",", ".").map(to_number)
        else:
            table = replace(table, not_traits=old.not_traits | {old.corner})
        frame, names = pd.concat([frame, former], axis=1), names.append(pd.Index([old.corner]))
    return replace(
        table,
        samples=samples,
        names=names,
        values=frame,
        corner=old.column_names[column],
        numbered=False,
        oriented=True,
        without_header=None,
    )


def _is_weak(table: Table) -> bool:
    """Numbers with no name, or with that of a counter, may be just row or plot numbers."""
    if table.numbered or table.samples is None:
        return True
    return names_a_counter(table.corner) and all(map(str.isdigit, table.samples[:200]))


def _candidates(table: Table, unique: bool) -> list[_Candidate]:
    found = (
        []
        if table.samples is None
        else [_Candidate(None, table.samples, _WEAK if _is_weak(table) else 1.0)]
    )
    frame = table.values
    if (
        not isinstance(frame, pd.DataFrame)
        or table.names is None
        or table.cross
        or table.shape[1] < 2
    ):
        return found
    for at, name in enumerate(table.names[: 1 if table.headless else _COLUMNS_TRIED]):
        column = frame.iloc[:, at]
        named, worded = names_ids(name) or table.headless, column.dtype.kind not in "biuf"
        if (named or worded or (not unique and column.dtype.kind in "iu")) and not names_a_counter(
            name
        ):
            distinct = column.nunique()
            least = 5 if named or worded else max(5, len(column) // 50)
            if distinct == len(column) or (not unique and distinct >= least):
                # Without a header, the second column is the IID whenever it fits as well.
                weight = 1.01 if table.headless else _NAMED if named or worded else _UNNAMED
                found.append(_Candidate(at, clean_ids(column), weight))
    return found


def _fit(a: pd.Index, b: pd.Index) -> float:
    shared = overlap(a, b)
    return shared / max(len(set(a)) + len(set(b)) - shared, 1)


def find_ids(anchor: Table, table: Table) -> tuple[Table, Table]:
    """Take each table's IDs from the column that matches the other's best."""
    if anchor.samples is not None and table.samples is not None and not table.headless:
        settled = not (_is_weak(anchor) or _is_weak(table)) and table.without_header is None
        if settled and (
            anchor.samples.equals(table.samples) or _fit(anchor.samples, table.samples) > 0.9
        ):
            return anchor, table
    if anchor.samples is None and table.headless and table.samples is not None:
        table = _ids_as_values(table)
    if anchor.samples is not None and table.headless and table.samples is None:
        table = _with_family_and_id(table, anchor.samples)
    axes = [anchor.samples, None if anchor.oriented else anchor.names]
    if table.without_header is not None and table.names is not None:
        first_row = pd.Index([table.corner, table.names[0]], dtype=object)
        ids = [axis for axis in axes if axis is not None]
        if any(
            overlap(first_row, axis) and 2 * overlap(table.names, axis) <= max(len(table.names), 2)
            for axis in ids
        ):
            table = table.without_header()
    mine, theirs = _candidates(anchor, unique=True), _candidates(table, unique=False)
    if len(mine) <= (anchor.samples is not None) and len(theirs) <= (table.samples is not None):
        return anchor, table
    for side, own in ((anchor, mine), (table, theirs)):
        if not side.oriented and side.names is not None and not side.headless:
            own.append(_Candidate(None, side.names, 1.0))
    scored = [
        (a.weight * b.weight * fit, fit, a, b)
        for a in mine
        for b in theirs
        if not (a.weight == _WEAK and b.weight == _UNNAMED and anchor.numbered)
        and (fit := _fit(a.ids, b.ids)) > 0
    ]
    if not scored:
        return anchor, table
    _, fit, a, b = max(scored, key=lambda one: one[0])
    if b.weight == _WEAK and not table.numbered:
        rivals = [
            one[3]
            for one in scored
            if one[3].weight == _UNNAMED and one[1] >= 0.95 * fit and not one[3].ids.equals(b.ids)
        ]
        if rivals:
            raise InputError(
                f"Cannot tell which column of {table.label} holds the sample IDs: its first, and "
                f"{table.column_names[rivals[0].column]!r}, both match. Name one with id_column."
            )
    if fit < 0.1:
        return anchor, table
    return _adopted(anchor, a), _adopted(table, b)


def _with_family_and_id(table: Table, ids: pd.Index) -> Table:
    """A table of bare numbers starts with PLINK's FID and IID if its second column matches."""
    frame = table.values
    if not isinstance(frame, pd.DataFrame) or table.shape[1] < 3:
        return table
    families, samples = (clean_ids(frame.iloc[:, at]) for at in (0, 1))
    if not (families + "_" + samples).is_unique or _fit(samples, ids) < 0.3:
        return table
    rest = table.picked(np.arange(2, table.shape[1]))
    return replace(rest, samples=samples, families=families, names=table.column_names[:-2])


def _ids_as_values(table: Table) -> Table:
    """With nothing to match them to, whole numbers in no order are a trait."""
    assert table.samples is not None and isinstance(table.values, pd.DataFrame)
    first = pd.to_numeric(pd.Series(table.samples), errors="coerce")
    if first.isna().any() or first.is_monotonic_increasing:
        return table
    names = pd.Index([f"trait_{at + 1}" for at in range(table.shape[1] + 1)], dtype=object)
    frame = pd.concat([first, table.values.reset_index(drop=True)], axis=1).set_axis(names, axis=1)
    return replace(table, samples=None, names=names, values=frame)


def _adopted(table: Table, candidate: _Candidate) -> Table:
    if candidate.column is None:
        return table
    moved = _moved(table, candidate.column)
    which = "second column" if table.headless else f"column {moved.corner!r}"
    name = table.label.rpartition("/")[2]
    return moved.noting(
        Note(
            "read", "file", [name], f"with the IDs from its {which}, which match the other input's"
        )
    )


def respelled(anchor: Table, table: Table) -> tuple[Table, Table]:
    """The two with their IDs in one spelling, where families or R's `make.names` set them apart."""
    if anchor.samples is None or table.samples is None or anchor.samples.equals(table.samples):
        return anchor, table.with_family_ids()
    if anchor.families is not None or table.families is not None:
        fits = {
            (a, b): overlap(first, second) * (1 if second.is_unique else 0.5)
            for a, first in enumerate(spellings(anchor))
            for b, second in enumerate(spellings(table))
        }
        a, b = max(fits, key=lambda key: fits[key])
        anchor, table = (
            side.with_family_ids(always=True) if whole else side
            for side, whole in ((anchor, a), (table, b))
        )
    assert anchor.samples is not None and table.samples is not None
    if anchor.numbered or table.numbered:
        return anchor, table
    samples = as_listed(table.samples, anchor.samples)
    renamed = {old: new for old, new in zip(table.samples, samples, strict=True) if old != new}
    if not renamed:
        return anchor, table
    old, new = next(iter(renamed.items()))
    if not (old in (f"{new}_{new}", f"0_{new}") or new in (f"{old}_{old}", f"0_{old}")):
        warn(
            f"Matched {len(renamed):,} IDs of {table.label} that are spelled another way in "
            f"{anchor.label}, such as {old!r} with {new!r}."
        )
    note = Note("renamed", "sample", list(renamed), "to match the features' spelling")
    return anchor, replace(table, samples=samples).noting(note)


def no_such_column(option: str, names: Any, table: Table) -> InputError:
    have = [table.corner] * bool(table.corner) + list(table.column_names[:12])
    return InputError(
        f"{option} names {a_few(names)}, but {table.label} has the columns {a_few(have, 10)}."
    )
