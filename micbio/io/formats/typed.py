"""Tables with a row that gives each column's type: Oxford's .sample, and TASSEL's phenotypes."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from micbio.io.formats.tabular import from_delimited
from micbio.io.table import Table
from micbio.io.text.delimited import find_table
from micbio.io.text.file import File

_OXFORD = re.compile(r"\A[^\n]+\n0([ \t]+[0DCPB])+[ \t]*\r?\n")
_TASSEL = re.compile(r"(?i)\A<Phenotype>\s")


def recognises(file: File) -> bool:
    oxford = _OXFORD.match(file.opening)
    lettered = oxford and re.search("[DCPB]", oxford[0].split("\n")[1])
    return bool(lettered or (oxford and file.suffix == ".sample") or _TASSEL.match(file.opening))


def read(file: File) -> Table:
    lines = file.text.split("\n")
    if _TASSEL.match(file.text):
        kinds, names, rows = lines[1].lower().split(), lines[2].split(), lines[3:]
    else:
        kinds, names, rows = lines[1].split(), lines[0].split(), lines[2:]
        names[:2] = (
            ["FID", "IID"] if kinds[:2] == ["0", "0"] and names[1] != "missing" else names[:2]
        )
    table = from_delimited(
        find_table("\n".join([" ".join(names), *map(_spaced, rows)]), file.label, " ")
    )
    others = {
        name for name, kind in zip(names, kinds, strict=False) if kind not in ("data", "P", "B")
    }
    classes = [name for name, kind in zip(names, kinds, strict=False) if kind in ("factor", "D")]
    assert isinstance(table.values, pd.DataFrame)
    values = table.values.astype({name: "category" for name in classes if name in table.values})
    return replace(table, values=values, oriented=True, typed=True, not_traits=frozenset(others))


def _spaced(row: str) -> str:
    return " ".join(f'"{cell}"' for cell in row.rstrip("\r").split("\t")) if "\t" in row else row
