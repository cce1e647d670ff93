"""Check and complete a table's labels: sample IDs, column names and positions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few, caution
from micbio.io.dispatch import read_positions
from micbio.io.genome.positions import look_up, positions_in_names
from micbio.io.table import Note, Table, as_listed

_VERSION = re.compile(r"^(ENS[A-Z]+\d+)\.\d+$")


def check_header(table: Table) -> None:
    """Responses and covariates can do without names; features cannot."""
    if table.headless:
        raise InputError(
            f"{table.label} has no header: its first row holds values. Add a row of names."
        )


def check_samples(table: Table) -> None:
    if 0 in table.shape:
        raise InputError(
            f"{table.label} is empty: {table.shape[0]} samples by {table.shape[1]} columns."
        )
    if table.samples is not None and not table.samples.is_unique:
        repeated = table.samples[table.samples.duplicated()].unique()
        first, second = np.flatnonzero(table.samples == repeated[0])[:2] + 1
        if not repeated[0]:
            raise InputError(
                f"{table.label} has samples with no ID, the first at positions {first} and "
                f"{second}. Fill the IDs in, or remove those samples."
            )
        raise InputError(
            f"{table.label} has duplicate sample IDs: {a_few(repeated)}, the first at positions "
            f"{first} and {second}. Give each its own ID; or, for replicated responses, set "
            "replicates to 'mean' (--replicates mean)."
        )


def with_unique_names(table: Table, kind: str) -> Table:
    """Number the repeats of a name as AnnData does: `TP53`, `TP53-1`."""
    if table.names is None or table.names.is_unique:
        return table
    names, taken = table.names.to_numpy(dtype=object, copy=True), set(table.names)
    repeats = np.flatnonzero(table.names.duplicated())
    last: dict[str, int] = {}
    for at in repeats:
        name = names[at]
        while names[at] in taken:
            last[name] = last.get(name, 0) + 1
            names[at] = f"{name}-{last[name]}"
        taken.add(names[at])
    note = Note("renamed", kind, names[repeats], "with a number, because the name repeats")
    return replace(table, names=pd.Index(names, dtype=object)).noting(note)


def with_positions(tables: Sequence[Table], positions: Any, unit: str | None = None) -> list[Table]:
    """Positions from the user's tables first, then from the file itself, then from the names."""
    if not isinstance(positions, list | tuple):
        positions = [] if positions is None else [positions]
    if unit is not None and not positions:
        raise InputError("map_unit is the unit of the first table of positions, and none is given.")
    tables = list(tables)
    for at, value in enumerate(positions):
        listed = _by_either_name(read_positions(value, unit=None if at else unit))
        found = [_look_up(table, listed) for table in tables]
        if tables[0].names is None:  # then a number in the list is that of a feature
            found[1:] = [
                places.where(np.full(places.shape, table.names is not None))
                for table, places in zip(tables[1:], found[1:], strict=True)
            ]
        if not any(places["pos"].notna().any() for places in found):
            where = "the positions" if isinstance(value, pd.DataFrame) else value
            raise InputError(
                f"No name in {where} ({a_few(listed.index)}) is that of a feature or a response "
                f"({'; '.join(a_few(table.column_names) for table in tables)})."
            )
        tables = [_annotated(table, places) for table, places in zip(tables, found, strict=True)]
    for at, table in enumerate(tables):
        unplaced = table.annotations is None or "pos" not in table.annotations
        if (
            unplaced
            and table.names is not None
            and (places := positions_in_names(table.names)) is not None
        ):
            tables[at] = _annotated(table, places)
    return tables


def _look_up(table: Table, listed: pd.DataFrame) -> pd.DataFrame:
    loci = table.loci
    if loci is None or not loci.isin(listed.index).any():
        names = as_listed(_without_versions(table.column_names, listed.index), listed.index)
        twice = listed.index[listed.index.duplicated()].intersection(
            names[~names.duplicated(keep=False)]
        )
        if len(twice := [name for name in twice if len(listed.loc[name].drop_duplicates()) > 1]):
            caution(f"Several positions are given for {a_few(twice)}. The first of each was used.")
        return look_up(names, listed)
    return listed[~listed.index.duplicated()].reindex(loci).reset_index(drop=True)


def _without_versions(names: pd.Index, listed: pd.Index) -> pd.Index:
    """Each Ensembl ID as it is listed, where only the version differs."""
    if not names[:50].str.startswith("ENS").any():
        return names
    by_stem = {_VERSION.sub(r"\1", name): name for name in listed[::-1]}
    known = names.isin(listed)
    return names.where(known, [by_stem.get(_VERSION.sub(r"\1", name), name) for name in names])


def _by_either_name(listed: pd.DataFrame) -> pd.DataFrame:
    """A gene goes by its name and by its ID."""
    if "id" not in listed:
        return listed
    return pd.concat([listed, listed[listed.index != listed["id"]].set_index("id")]).drop(
        columns="id"
    )


def _annotated(table: Table, places: pd.DataFrame) -> Table:
    if places["pos"].isna().all():
        return table
    if table.annotations is not None:
        old = table.annotations
        old = old.astype({"chrom": object}) if "chrom" in old else old
        old = old.assign(unit="bp") if "pos" in old and "unit" not in old else old
        places = places.combine_first(old)
    return replace(table, annotations=places)
