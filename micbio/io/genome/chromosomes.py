"""One spelling for each chromosome, settled once for all the tables of a run."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Ints
from micbio.io.table import Table, as_text

_PREFIX = re.compile(r"^(CHROMOSOME|CHROM|CHRO?)?[ _.-]?0*(?=.)")
_UNITS = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X"]
_ROMAN = _UNITS + ["X" + numeral for numeral in _UNITS] + ["XX" + numeral for numeral in _UNITS]
_UNPLACED = {"0", "", ".", "NA", "UN", "U", "UNK", "UNKNOWN", "UNPLACED", "-9"}
_SYNONYMS = {"M": "MT", "MITO": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
_PLINK = {"23": "X", "24": "Y", "25": "X", "26": "MT"}


def bare(name: str) -> str:
    """`chr01` as `1`, and `chrX` as `X`."""
    key = _PREFIX.sub("", name.strip().upper())
    return _SYNONYMS.get(key, key)


def settle_names(tables: Sequence[Any]) -> tuple[list[Ints], list[str]]:
    """Each table's chromosomes as indexes in one list of names; -1 for the unplaced.

    Roman numerals become numbers. X is then ten, as in yeast, unless they stop at the worm's
    V. PLINK's 23 to 26 are X, Y and MT where another table has those letters and none of
    those numbers.
    """
    if not any(map(len, tables)):
        return [np.empty(0, np.int64) for _ in tables], []
    factored: list[tuple[Any, Any]] = [
        (np.empty(0, np.int64), []) if not len(table) else pd.factorize(_as_array(table))
        for table in tables
    ]
    keys = [[bare(name) for name in as_text(distinct)] for _, distinct in factored]
    # A leading C is short for "chromosome", unless other subgenomes stand beside it, as in rape.
    if not any(re.fullmatch(r"[ABD]\d+", key) for table in keys for key in table):
        keys = [[re.sub(r"^C0*(?=\d)", "", key) for key in table] for table in keys]
    every = {key for table in keys for key in table}
    renamed: dict[str, str] = {}
    if any(key in _ROMAN and key != "X" for key in every):
        renamed = {numeral: str(at + 1) for at, numeral in enumerate(_ROMAN)}
        numbers = [renamed.get(key, key) for key in every - {"X"}]
        mixed = any(key.isdigit() for key in every)
        if not mixed and max(int(key) for key in numbers if key.isdigit()) <= 5:
            del renamed["X"]
    lettered = [set(table) for table in keys if {"X", "Y", "MT"} & set(table)]
    if "X" not in renamed and lettered and not any(table & _PLINK.keys() for table in lettered):
        highest = max((int(key) for key in every if key.isdigit()), default=0)
        renamed |= _PLINK if highest <= 26 else {}
    keys = [[renamed.get(key, key) for key in table] for table in keys]
    names = sorted({key for table in keys for key in table} - _UNPLACED, key=natural)
    index = {name: at for at, name in enumerate(names)}
    codes = [
        np.array([*(index.get(key, -1) for key in table), -1])[code]
        for table, (code, _) in zip(keys, factored, strict=True)
    ]
    return codes, names


def natural(name: str) -> tuple[bool, int, str]:
    return not name.isdigit(), len(name), name


def chromosome_keys(chromosomes: Any) -> np.ndarray[Any, Any]:
    """`settle_names` for one list, as text; None for the unplaced."""
    (codes,), names = settle_names([chromosomes])
    return np.array([*names, None], dtype=object)[codes]


def _as_array(table: Any) -> Any:
    return table if isinstance(table, pd.Series) else np.asarray(table, dtype=object)


def on_x(annotations: pd.DataFrame | None, width: int) -> np.ndarray[Any, Any]:
    """The markers that males have one copy of: by the chromosome's name, or as declared."""
    if annotations is None or "chrom" not in annotations:
        return np.zeros(width, bool)
    named = chromosome_keys(annotations["chrom"]) == "X"
    return named | np.asarray(annotations.get("hemizygous", False) == 1)


def on_sex_chromosome(annotations: pd.DataFrame | None, width: int) -> np.ndarray[Any, Any]:
    if annotations is None or "chrom" not in annotations:
        return np.zeros(width, bool)
    named = np.isin(chromosome_keys(annotations["chrom"]), ("Y", "Z", "W", "MT", "M"))
    return named | on_x(annotations, width)


def chromosomes_of(table: Table) -> np.ndarray[Any, Any] | None:
    """`chromosome_keys` of a table's columns, if they have places."""
    described = table.annotations
    return (
        chromosome_keys(described["chrom"])
        if described is not None and "pos" in described
        else None
    )
