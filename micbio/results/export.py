"""Tables as text files that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from micbio.io.text.cells import to_number

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _guard(cell: object) -> object:
    """An apostrophe in front makes a spreadsheet show a name instead of running it."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and _FORMULA.match(cell) and to_number(cell) is None
        else cell
    )


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Tab-separated, or comma-separated if the name ends in .csv."""
    safe = frame.copy(deep=False)
    for at, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            text = frame.iloc[:, at]
            safe.isetitem(at, text.map({name: _guard(name) for name in text.dropna().unique()}))  # type: ignore[arg-type]
    safe.columns = safe.columns.map(_guard)
    safe.to_csv(
        path,
        sep="," if path.name.lower().removesuffix(".gz").endswith(".csv") else "\t",
        index=False,
        na_rep="NA",
        lineterminator="\n",
    )
