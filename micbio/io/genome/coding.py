"""Text to numbers: genotype letters and two-valued labels."""

from __future__ import annotations

import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few, warn
from micbio.io.genome import four_way
from micbio.io.genome.alleles import CODING, IUPAC
from micbio.io.genome.crosses import check_letters, with_one_coding
from micbio.io.genome.sentinels import with_missing_codes
from micbio.io.sources import Matrix
from micbio.io.table import Levels, Note, Table, as_text
from micbio.io.text.cells import FORMULA_ERRORS, text_columns, to_number

_MARK = r"[/|:;,_ -]?"
_DIPLOID = re.compile(rf"([A-Z\d])({_MARK})([A-Z\d])")
_POLYPLOID = re.compile(r"[A-Z]{3,8}|[A-Z](/[A-Z]){2,7}")
_TWO_DIGITS = {0: None} | {10 * a + b: f"{a}/{b}" for a in range(1, 5) for b in range(1, 5)}
_CASE = re.compile(r"(?i)cases?|aff(ected)?|diseased?|patients?|sick|ill|infected|dead|positive")
_OUTCROSS = {"ll": 0.0, "lm": 1.0, "nn": 0.0, "np": 1.0, "hh": 0.0, "hk": 1.0, "kk": 2.0}
"""JoinMap's codes for the markers of an outcross that have two alleles."""
_UNCALLED = re.compile(
    rf"N{{1,8}}|([N?-]){_MARK}\1|U|NC|NTC|not [A-Z]{{2}}"  # R/qtl's "not AA" is a dominant call
    r"|(?i:no[ _]?call|un(callable|called|used|determined|known)|missing|fail(ed)?|bad)"
)


class Cells(NamedTuple):
    """A table split into its numbers and its words."""

    numbers: Floats  # NaN where missing or text
    columns: Ints  # those that may hold text
    codes: Ints  # for those columns: the index in `words`, or -1
    words: list[str]


def split_cells(frame: pd.DataFrame, missing: Collection[str] = ()) -> Cells:
    """`missing` holds further words that mean a missing value."""
    columns = text_columns(frame)
    numeric = np.setdiff1d(np.arange(frame.shape[1]), columns)
    numbers = np.empty(frame.shape, order="F")
    numbers[:, numeric] = frame.iloc[:, numeric].to_numpy(dtype=float, na_value=np.nan)
    cells = frame.iloc[:, columns].to_numpy(dtype=object)
    codes, distinct = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)
    texts = [str(cell).strip() for cell in distinct]
    if failed := sorted(FORMULA_ERRORS.intersection(texts)):
        warn(f"Cells with a spreadsheet's {a_few(failed)} were read as missing.")
    parsed = [
        np.nan if text in missing or text in FORMULA_ERRORS else to_number(cell)
        for cell, text in zip(distinct, texts, strict=True)
    ]
    words: dict[str, int] = {}
    word_codes = [
        words.setdefault(str(cell).strip(), len(words)) if number is None else -1
        for cell, number in zip(distinct, parsed, strict=True)
    ]
    numbers[:, columns] = np.array([*parsed, None], dtype=float)[codes]
    return Cells(numbers, columns, np.array([*word_codes, -1])[codes], list(words))


def as_numbers(
    table: Table,
    kind: str,
    known: Mapping[str, Levels] | None = None,
    missing: Collection[Any] = (),
) -> Table:
    """The table with its text coded. `known` gives the coding that a fitted model expects."""
    frame, worded = table.values, False
    if not isinstance(frame, pd.DataFrame):
        return table
    if kind == "feature" and table.cross is not None:
        cells = split_cells(frame, {code for code in missing if isinstance(code, str)})
        word_at = np.full(frame.shape, -1)
        word_at[:, cells.columns] = cells.codes
        if (codes := four_way.codes_of(table, cells.numbers, cells.words, word_at)) is not None:
            return four_way.with_founders(table, codes)
    elif kind == "feature" and not table.measured:
        frame = _digits_as_calls(frame)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        values = frame.to_numpy()
        table = replace(
            table, values=Matrix(values.astype(float) if values.dtype == object else values)
        )
    else:
        cells = split_cells(frame, {code for code in missing if isinstance(code, str)})
        table = _coded(table, frame, cells, kind, known)
        worded = bool(table.levels)
    if table.cross is None or kind != "feature":
        return table
    return with_one_coding(with_missing_codes(table, missing or None)[0], worded)


def _digits_as_calls(frame: pd.DataFrame) -> pd.DataFrame:
    """11, 12 and 22 are two alleles each, numbered from 1 to 4. Then 0 is a missing call."""
    first = frame.iloc[:200, :16]
    if frame.shape[1] < 3 or text_columns(first).size:
        return frame
    if not (first.isin(list(_TWO_DIGITS)) | first.isna()).all(axis=None) or not first.gt(0).any(
        axis=None
    ):
        return frame
    codes = pd.Index(list(_TWO_DIGITS), dtype=float).get_indexer(frame.to_numpy().ravel())
    if ((codes < 0) & frame.notna().to_numpy().ravel()).any():
        return frame
    return pd.DataFrame(np.array([*_TWO_DIGITS.values(), None])[codes].reshape(frame.shape))


def _coded(
    table: Table, frame: pd.DataFrame, cells: Cells, kind: str, known: Mapping[str, Levels] | None
) -> Table:
    shared: Levels = {}
    if kind == "feature":
        counts = np.bincount(cells.codes[cells.codes >= 0], minlength=len(cells.words)).tolist()
        check_letters(cells.words, counts if table.cross else [0] * len(counts), table.label)
        shared = (table.cross and _parents_scheme(cells.words, counts)) or {}
        shared = shared or _letter_scheme(cells.words, counts)
    levels, described = {}, defaultdict(list)
    for column, codes in zip(cells.columns.tolist(), cells.codes.T, strict=True):
        rows = np.flatnonzero(codes >= 0)
        distinct, inverse = np.unique(codes[rows], return_inverse=True)
        present, numbers = [cells.words[code] for code in distinct], cells.numbers[:, column]
        if not present:
            continue
        name, seen = table.column_names[column], numbers[~np.isnan(numbers)]
        if (
            kind == "feature"
            and all(map(_UNCALLED.fullmatch, present))
            and np.isin(seen, (-1, 0, 1, 2, 3)).all()
            and (seen.size or len(present) == 1)
        ):
            described["missing where " + "/".join(present)].append(name)
            continue
        coding = _choose_coding(present, shared, frame.iloc[:, column], kind)
        expected = None if known is None else known.get(name)
        is_call = kind == "feature" and coding is not None and _alleles(coding)[1] is not None
        if (
            expected is not None
            and (set(present) <= expected.keys() or not is_call)
            and not table.cross
        ):
            coding = expected
        elif known is not None and not is_call and not table.cross:
            coding = None
        # Among letters, PLINK writes a missing call as 0 or 00.
        if seen.size and not (is_call and np.isin(seen, (0, -9)).all()):
            raise stray_text(table, column, codes, cells.words, kind)
        if coding is None or not set(present) <= coding.keys():
            raise _uncodable(table, column, codes, cells.words, coding, kind)
        numbers[:] = np.nan
        numbers[rows] = np.array([coding[word] for word in present])[inverse]
        levels[column] = coding
        shown = {word: coding[word] for word in coding if word in present or coding is shared}
        many = is_call and all(map(_POLYPLOID.fullmatch, present))
        described["copies of the later letter" if many else describe(shown)].append(name)
    notes = [Note("coded", kind, names, f"as {text}") for text, names in described.items()]
    table = replace(table, values=Matrix(cells.numbers), levels=levels).noting(*notes)
    if kind != "feature" or not levels:
        return table
    told = [_alleles(levels.get(column, {})) for column in range(table.shape[1])]
    codings = [describe(_plainest(levels[at])) if at in levels else None for at in range(len(told))]
    table = table.annotated(coding=codings)
    if not any(other for _, other, _ in told) or (table.cross and "H" in cells.words):
        return table
    return table.annotated(**dict(zip(CODING, map(list, zip(*told, strict=True)), strict=False)))


def _plainest(coding: Levels) -> Levels:
    """One word for each number."""
    words = {number: word for word, number in reversed(coding.items()) if number == number}
    return {word: number for number, word in words.items()}


def _alleles(coding: Levels) -> tuple[str | None, str | None, float]:
    """The counted allele, the other and the ploidy, if the words are calls."""
    words = {number: word for word, number in _plainest(coding).items()}
    first = words.get(0.0, "")
    if len(first) > 2 and first == first[0] * len(first):
        return words.get(len(first), [None])[0], first[0], float(len(first))
    diploid = 2.0 in words or any(map(_DIPLOID.fullmatch, words.values()))
    ends = [words.get(2.0 if diploid else 1.0), words.get(0.0)]
    if not words or not all(
        re.fullmatch(rf"([A-Z1-4])({_MARK}\1)?", word) for word in ends if word
    ):
        return None, None, np.nan
    counted, other = (word and word[0] for word in ends)
    return (counted, other, 1.0 + diploid) if diploid or counted != "H" else ("B", other, 2.0)


def describe(coding: Levels) -> str:
    ordered = sorted(coding.items(), key=lambda item: (np.isnan(item[1]), item[1]))
    return ", ".join(
        f"{word}={'missing' if np.isnan(number) else f'{number:g}'}" for word, number in ordered
    )


def stray_text(table: Table, column: int, codes: Ints, words: list[str], kind: str) -> InputError:
    row = int(np.argmax(codes >= 0))
    word = words[codes[row]]
    return InputError(
        f"{table.place(row, column)}: {word!r} is not a number. If it means a missing value, set "
        f"missing_codes={{'{kind}s': [{word!r}]}} (--{kind}s-missing-codes={shlex.quote(word)})."
    )


def _uncodable(
    table: Table, column: int, codes: Ints, words: list[str], coding: Levels | None, kind: str
) -> InputError:
    counts = pd.Series(codes[codes >= 0]).value_counts()
    strangers = [code for code in counts.index if coding is None or words[code] not in coding]
    row = int(np.argmax(codes == strangers[-1]))
    if coding is not None:
        advice = f"The model knows {a_few(coding, 6)}."
    elif counts.iloc[0] == 1:
        advice = "If this column holds the sample IDs, make it the index or name it with id_column."
    else:
        advice = (
            f"The column holds {a_few((words[code] for code in counts.index), 5)}; text must be "
            "genotypes or two labels."
        )
    if kind == "response":
        advice += " Name the columns to analyse with traits, and any others with covariates."
    else:
        advice += " If it means a missing value, list it in missing_codes."
    return InputError(
        f"{table.place(row, column)}: {words[codes[row]]!r} is not a number. {advice}"
    )


def _parents_scheme(words: list[str], counts: list[int]) -> Levels:
    """One coding for a whole cross. R/qtl spells a heterozygote with the first parent first."""
    uncalled = dict.fromkeys(filter(_UNCALLED.fullmatch, words), np.nan)
    common = [words[at] for at in np.argsort(counts)[::-1] if words[at] not in uncalled]
    parents = sorted(set("".join(common)))
    if len(parents) != 2 or any(len(word) != 2 for word in common):
        return {}
    a, b = next((list(word) for word in common if word[0] != word[1]), parents)
    return {a + a: 0.0, a + b: 1.0, b + a: 1.0, b + b: 2.0} | uncalled


def _letter_scheme(words: list[str], counts: list[int]) -> Levels:
    """One coding for the whole table if it is in R/qtl's letters, since a marker may lack one."""
    uncalled = dict.fromkeys(filter(_UNCALLED.fullmatch, words), np.nan)
    common = [words[at] for at in np.argsort(counts)[::-1] if words[at] not in uncalled]
    if len(common) > 2 and set(common) <= {*_OUTCROSS, "h-", "k-"}:
        return _OUTCROSS | {word: np.nan for word in ("h-", "k-") if word in common} | uncalled
    if set(common[:5]) >= {"a", "h", "b"}:
        vague = {word: np.nan for word in "cdu" if word in common}
        return {"a": 0.0, "h": 1.0, "b": 2.0} | vague | uncalled
    if set(common[:5]) >= {"A", "H", "B"}:
        # C and D are "not AA" and "not BB".
        return (
            {"A": 0.0, "H": 1.0, "B": 2.0}
            | {word: np.nan for word in "CD" if word in common}
            | uncalled
        )
    parents = sorted(set(common[:3]) - {"H"})
    if "H" in common[:3] and len(parents) == 2 and all(len(word) == 1 for word in parents):
        return {parents[0]: 0.0, "H": 1.0, parents[1]: 2.0} | uncalled
    # One letter is then a homozygote, or IUPAC's code of a heterozygote.
    pairs = {word for word in common if _DIPLOID.fullmatch(word)}
    if (
        set(common) - pairs <= {*"ACGT", *IUPAC}
        and {*"ACGT"} & set(common)
        and set(common) - {*"ACGT"}
    ):
        return {"IUPAC": np.nan}
    return {}


def _choose_coding(
    present: list[str], shared: Levels, column: pd.Series, kind: str
) -> Levels | None:
    if shared and set(present) <= shared.keys():
        return shared
    if kind != "feature":
        return None if len(present) > 2 else _two_labels(present, column)
    uncalled = dict.fromkeys(filter(_UNCALLED.fullmatch, present), np.nan)
    called = [word for word in present if word not in uncalled]
    spelled = {word: IUPAC.get(word, 2 * word) for word in called if len(word) == 1}
    spelled = spelled if "IUPAC" in shared else {}
    calls = [_DIPLOID.fullmatch(spelled.get(word, word)) for word in called]
    alleles = sorted({call[at] for call in calls if call for at in (1, 3)})
    if calls and all(calls) and len(alleles) <= 2:
        counted = alleles[-1] if len(alleles) == 2 else None
        coding = {
            a + mark + b: float((a == counted) + (b == counted))
            for mark in dict.fromkeys(["", "/", "|", *(call[2] for call in calls if call)])
            for a in alleles
            for b in alleles
        }
        coding |= {word: coding[pair] for word, pair in spelled.items()}
        return coding | uncalled
    if (copies := _polyploid(called)) is not None:
        return copies | uncalled
    # N may also be "no" beside a Y, or one of two strains.
    if len(present) <= 2 and not (uncalled and set(called) <= set("ABCGT")):
        return _two_labels(present, column)
    return _two_labels(called, column) | uncalled if len(called) <= 2 else None


def _polyploid(called: list[str]) -> Levels | None:
    """Calls such as AAAG count the later allele."""
    letters = {word: word.replace("/", "") for word in called}
    alleles, lengths = sorted(set("".join(letters.values()))), set(map(len, letters.values()))
    if not all(map(_POLYPLOID.fullmatch, called)) or len(alleles) > 2 or len(lengths) != 1:
        return None
    counted, ploidy = alleles[-1] if len(alleles) == 2 else "?", lengths.pop()
    ends = {allele * ploidy: float(ploidy * (allele == counted)) for allele in alleles}
    return ends | {word: float(word.count(counted)) for word in called}


def _two_labels(present: Sequence[str], column: pd.Series) -> Levels:
    return {word: float(number) for number, word in enumerate(level_order(present, column))}


def level_order(present: Sequence[str], column: pd.Series) -> list[str]:
    """A factor's own order; otherwise alphabetical, except that controls come before cases."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [level.strip() for level in as_text(column.cat.categories)]
        return sorted(present, key=order.index)
    return sorted(present, key=lambda word: (bool(_CASE.fullmatch(word)), word))
