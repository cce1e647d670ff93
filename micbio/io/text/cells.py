"""What a cell of text means: a number, a missing value, or just text."""

from __future__ import annotations

import math
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError

# "None" is left out: it is as often a treatment as a gap.
MISSING = frozenset(
    {"", "NA", "na", "NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NULL"}
    | {".", "-", "--", "?", "./.", ".|.", "\N{EN DASH}", "\N{EM DASH}"}
)
FORMULA_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"})
"""A spreadsheet's failed formulas: missing too, but worth a word."""
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+\N{MINUS SIGN}]?\d*,\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<mark>[,. '\u2019])\d{3}(?P<more>(?P=mark)\d{3})*(?P<tail>[.,]\d+)?"
)
_TRUTH = {"TRUE": 1.0, "True": 1.0, "true": 1.0, "FALSE": 0.0, "False": 0.0, "false": 0.0}


def to_number(cell: Any) -> float | None:
    """NaN for a missing value, None for text."""
    if isinstance(cell, Real | np.bool_):
        return float(cell)
    text = str(cell).strip().replace("\N{MINUS SIGN}", "-")
    if text in MISSING:
        return math.nan
    return float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text)


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark, or missing."""
    return to_number(cell.replace(",", ".")) is not None or bool(_GROUPED.fullmatch(cell.strip()))


def text_columns(frame: pd.DataFrame) -> np.ndarray[Any, Any]:
    return np.flatnonzero([dtype.kind not in "biuf" for dtype in frame.dtypes])


def with_decimal_points(frame: pd.DataFrame, delimiter: str, label: str) -> pd.DataFrame:
    """Rewrite decimal commas and thousands separators, unless the two cannot be told apart."""
    columns = text_columns(frame)
    if not columns.size:
        return frame
    cells = frame.iloc[:, columns].to_numpy(dtype=object)
    codes, distinct = pd.factorize(cells.ravel())
    texts = [str(cell).strip() for cell in distinct]
    # Groups that no decimal mark could explain: 1,234.5 or 1.234.567 or 1 234.
    grouped = {
        text: found
        for text in texts
        if (found := _GROUPED.fullmatch(text))
        and (found["mark"] not in ",." or found["more"] or found["tail"])
        and not (found["tail"] or " ").startswith(found["mark"] if found["mark"] in ",." else "x")
    }
    commas = [text for text in texts if _DECIMAL_COMMA.fullmatch(text)]
    if not commas and not grouped:
        return frame
    numbers = frame.drop(columns=frame.columns[columns]).to_numpy(dtype=float)
    fractions = numbers[np.isfinite(numbers) & (numbers != np.round(numbers))]
    points = [text for text in texts if "." in text and _NUMBER.fullmatch(text)]
    points += fractions[:1].tolist()
    marks = {found["mark"] for found in grouped.values()}
    thousands = all(map(_MAYBE_THOUSANDS.fullmatch, commas))
    if "." in marks:
        thousands, points = False, [one for one in points if not _GROUPED.fullmatch(str(one))]
    separators = thousands and bool(points or "," in marks)
    if commas and not separators and (points or (thousands and delimiter != ";")):
        odd = next((text for text in commas if not _MAYBE_THOUSANDS.fullmatch(text)), commas[0])
        row, column = np.divmod(np.argmax(codes == texts.index(odd)), columns.size)
        cause = (
            f"other cells, such as {points[0]}, have a decimal point"
            if points
            else "it may separate thousands"
        )
        raise InputError(
            f"{label}, row {frame.index[row]!r}, column {frame.columns[columns[column]]!r}: the "
            f"comma in {odd!r} is ambiguous, because {cause}. Save the numbers with one "
            "decimal mark and no thousands separators."
        )

    def plain(text: str) -> str:
        if text in grouped:
            return text.replace(grouped[text]["mark"], "").replace(",", ".")
        if _DECIMAL_COMMA.fullmatch(text):
            return text.replace(",", "" if separators else ".")
        return text.replace(".", "") if "." in marks and _GROUPED.fullmatch(text) else text

    values = frame.to_numpy(dtype=object, copy=True)
    values[:, columns] = np.array([*map(plain, texts), np.nan], dtype=object)[codes].reshape(
        cells.shape
    )
    return pd.DataFrame(values, index=frame.index, columns=frame.columns, dtype=object)
