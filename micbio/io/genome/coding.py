"""Text to numbers: genotype letters, two-valued labels, and the codes that mean a missing call."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.data.stream import block_width
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few, warn
from micbio.io.sources import Matrix, View
from micbio.io.table import Levels, Note, Table, as_text
from micbio.io.text.cells import text_columns, to_number

_DIPLOID = re.compile(r"([A-Z\d])([/|]?)([A-Z\d])")
_UNCALLED = re.compile(r"NN|N/N|not [A-Z]{2}")  # R/qtl writes a dominant call as "not AA"


class Cells(NamedTuple):
    """A table split into its numbers and its words."""

    numbers: Floats  # NaN where missing or text
    columns: Ints  # those that may hold text
    codes: Ints  # for those columns: the index in `words`, or -1
    words: list[str]


def split_cells(frame: pd.DataFrame) -> Cells:
    columns = text_columns(frame)
    numeric = np.setdiff1d(np.arange(frame.shape[1]), columns)
    numbers = np.empty(frame.shape, order="F")
    numbers[:, numeric] = frame.iloc[:, numeric].to_numpy(dtype=float, na_value=np.nan)
    cells = frame.iloc[:, columns].to_numpy(dtype=object)
    codes, distinct = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)
    parsed = [to_number(cell) for cell in distinct]
    words: dict[str, int] = {}
    word_codes = [
        words.setdefault(str(cell).strip(), len(words)) if number is None else -1
        for cell, number in zip(distinct, parsed, strict=True)
    ]
    numbers[:, columns] = np.array([*parsed, None], dtype=float)[codes]
    return Cells(numbers, columns, np.array([*word_codes, -1])[codes], list(words))


def as_numbers(table: Table, kind: str, known: Mapping[str, Levels] | None = None) -> Table:
    """The table with its text coded. `known` gives the coding that a fitted model expects."""
    frame = table.values
    if not isinstance(frame, pd.DataFrame):
        return table
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        values = frame.to_numpy()
        return replace(
            table, values=Matrix(values.astype(float) if values.dtype == object else values)
        )

    cells = split_cells(frame)
    shared = _letter_scheme(cells) if kind == "feature" else {}
    levels, described = {}, defaultdict(list)
    for column, codes in zip(cells.columns.tolist(), cells.codes.T, strict=True):
        present = [cells.words[code] for code in np.unique(codes[codes >= 0])]
        if not present:
            continue
        if not np.isnan(cells.numbers[:, column]).all():
            raise stray_text(table, column, codes, cells.words)
        name = table.column_names[column]
        coding = (
            known.get(name)
            if known is not None
            else _choose_coding(present, shared, frame.iloc[:, column], kind)
        )
        if coding is None or not set(present) <= coding.keys():
            raise _uncodable(table, column, codes, cells.words, coding)
        rows = np.flatnonzero(codes >= 0)
        cells.numbers[rows, column] = [coding[cells.words[code]] for code in codes[rows]]
        levels[column] = coding
        described[
            describe({word: coding[word] for word in coding if word in present or coding is shared})
        ].append(name)
    notes = [Note("coded", kind, names, f"as {text}") for text, names in described.items()]
    return replace(table, values=Matrix(cells.numbers), levels=levels).noting(*notes)


def describe(coding: Levels) -> str:
    ordered = sorted(coding.items(), key=lambda item: (np.isnan(item[1]), item[1]))
    return ", ".join(
        f"{word}={'missing' if np.isnan(number) else f'{number:g}'}" for word, number in ordered
    )


def stray_text(table: Table, column: int, codes: Ints, words: list[str]) -> InputError:
    row = int(np.argmax(codes >= 0))
    return InputError(f"{table.place(row, column)}: {words[codes[row]]!r} is not a number.")


def _uncodable(
    table: Table, column: int, codes: Ints, words: list[str], coding: Levels | None
) -> InputError:
    counts = pd.Series(codes[codes >= 0]).value_counts()
    strangers = [code for code in counts.index if coding is None or words[code] not in coding]
    row = int(np.argmax(codes == strangers[-1]))
    if coding is not None:
        advice = f"The model knows {a_few(coding, 6)}."
    elif counts.iloc[0] == 1:
        advice = "If this column holds the sample IDs, make it the index or the first column."
    else:
        advice = (
            f"The column holds {a_few((words[code] for code in counts.index), 5)}; text must be "
            "genotypes or two labels."
        )
    return InputError(
        f"{table.place(row, column)}: {words[codes[row]]!r} is not a number. {advice}"
    )


def _letter_scheme(cells: Cells) -> Levels:
    """One coding for the whole table if it is in R/qtl's letters, since a marker may lack one."""
    counts = np.bincount(cells.codes[cells.codes >= 0], minlength=len(cells.words))
    common = [cells.words[code] for code in np.argsort(-counts)]
    if set(common[:5]) >= {"A", "H", "B"}:
        # C and D are "not AA" and "not BB".
        return {"A": 0.0, "H": 1.0, "B": 2.0} | {word: np.nan for word in "CD" if word in common}
    parents = sorted(set(common[:3]) - {"H"})
    if "H" in common[:3] and len(parents) == 2 and all(len(word) == 1 for word in parents):
        return {parents[0]: 0.0, "H": 1.0, parents[1]: 2.0}
    return {}


def _choose_coding(
    present: list[str], shared: Levels, column: pd.Series, kind: str
) -> Levels | None:
    if shared and set(present) <= shared.keys():
        return shared
    uncalled = [word for word in present if _UNCALLED.fullmatch(word)]
    calls = [_DIPLOID.fullmatch(word) for word in present if word not in uncalled]
    alleles = sorted({call[at] for call in calls if call for at in (1, 3)})
    if kind == "feature" and calls and all(calls) and len(alleles) <= 2:
        counted = alleles[-1] if len(alleles) == 2 else None
        pairs = [(a, b) for a in alleles for b in alleles]
        coding = {
            a + mark + b: float((a == counted) + (b == counted))
            for a, b in pairs
            for mark in ("", "/", "|")
        }
        return coding | dict.fromkeys(uncalled, np.nan)
    if len(present) > 2:
        return None
    return {word: float(number) for number, word in enumerate(level_order(present, column))}


def level_order(present: Sequence[str], column: pd.Series) -> list[str]:
    """A factor's own order; otherwise alphabetical, except that controls come before cases."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [level.strip() for level in as_text(column.cat.categories)]
        return sorted(present, key=order.index)
    return sorted(present, key=lambda word: (word.lower() == "case", word))


def with_missing_codes(
    table: Table, codes: Sequence[float] | None
) -> tuple[Table, tuple[float, ...]]:
    """Take `codes` as missing genotypes; with None, recognise -9 and -1 where they must be."""
    if table.genotypes or table.levels:
        return table, ()
    found = _recognise_codes(table) if codes is None else tuple(map(float, codes))
    if not found:
        return table, ()
    listed = " and ".join(f"{code:g}" for code in found)
    if codes is None:
        warn(
            f"{table.label} holds genotypes, so {listed} was read as missing. The missing_codes "
            "option overrides that."
        )
    note = Note("read", "file", [table.label.rpartition("/")[2]], f"with {listed} as missing")
    return replace(table, values=View(table.source, missing_codes=found)).noting(note), found


def _recognise_codes(table: Table) -> tuple[float, ...]:
    """-9 among dosages is missing. So is -1 beside a 2, while -1/0/1 is a coding of its own."""
    n, width = table.shape
    # The first block is small, since a glance shows that most tables are not genotypes.
    edges = [0, *range(min(16, width), width, block_width(max(n, 1), 1)), width]
    nines = beside_two = False
    highest, tally = 0.0, np.zeros(3)
    for start, stop in pairwise(edges):
        values: Any = table.source.read(start, stop)
        highest = np.fmax.reduce(values, axis=None, initial=highest)
        negative = values[values < 0]
        if highest > 3 or not ((negative == -1) | (negative == -9)).all():
            return ()
        if negative.size:
            nines |= bool((negative == -9).any())
            beside_two |= bool(((values == -1).any(axis=1) & (values > 1).any(axis=1)).any())
            tally += [np.count_nonzero(values == number) for number in (-1, 0, 1)]
    if highest <= 1 and 0 < tally[0] < 0.2 * tally[1:].min():
        warn(
            f"{table.label} was read as genotypes coded -1/0/1. If its few -1 mean missing, set "
            "missing_codes to -1."
        )
    return (-9.0,) * nines + (-1.0,) * bool(beside_two and highest <= 2)
