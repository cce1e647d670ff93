"""Genomic positions: from annotation columns, from position files, or from the names themselves."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few
from micbio.io.table import as_text
from micbio.io.text.cells import FORMULA_ERRORS, to_number

_UNITS = {
    f"{word}{unit}": unit
    for unit in ("bp", "mb", "mbp", "kb", "cm")
    for word in ("", "pos_", "position_")
}
_SCALES = {"kb": 1e3, "mb": 1e6, "mbp": 1e6}
_HEADERS = {
    "chrom": (
        "chrom",
        "chr",
        "chromosome",
        "chromsome",
        "seqnames",
        "chromosome_name",
        "contig",
        "chrm_snp",
        "chrm_probe",
    ),
    "pos": (
        "pos",
        "position",
        "bp",
        "start",
        "left",
        "s1",
        "chromstart",
        "start_position",
        "start_coord",
        "tss",
        "bp_position",
        "base_pair",
        *_UNITS,
    ),
    "end": ("end", "right", "s2", "chromend", "end_position", "end_coord", "stop"),
}
_CARRIED = ("block", "allele", "other_allele", "coding")
_CARRIED_NUMBERS = ("ploidy", "zero", "cM", "hemizygous")
_IN_NAME = re.compile(
    r"(?m)^(?:(?:chr|c)?(\d+|[IVX]+|[YM]|MT):|(?:chr|Chr|Gm)(\d+|[IVX]+|[YM]|MT)_)(\d+)(?:[:_][A-Z*].*|_\d)?$"
)
GENETIC_BELOW = 2000
"""A map that ends before this is not in base pairs."""


def _plain(name: Any) -> str:
    """`Position (Mb)` as `position_mb`."""
    return re.sub(r"[\s.(\[]+", "_", str(name).lstrip("#").lower().rstrip(")]."))


def position_columns(header: Sequence[Any]) -> dict[str, int]:
    """Where `chrom`, `pos` and perhaps `end` stand in a header; empty without the first two."""
    names = [_plain(name) for name in header]
    if "s3" in names:  # then s1 and s2 are samples, and not Matrix eQTL's start and end
        names = ["" if name in ("s1", "s2") else name for name in names]
    found = {
        key: names.index(name)
        for key, spellings in _HEADERS.items()
        for name in reversed(spellings)
        if name in names
    }
    return found if {"chrom", "pos"} <= found.keys() else {}


def standard_annotations(
    frame: pd.DataFrame, label: str, strict: bool = True
) -> pd.DataFrame | None:
    """The columns of a `var` table that micbio carries into its results, under its own names."""
    columns: dict[str, Any] = {
        name: frame[name].to_numpy(dtype=object) for name in _CARRIED if name in frame
    }
    for key, at in position_columns(list(frame.columns)).items():
        column = frame.iloc[:, at]
        if key == "chrom":
            codes, distinct = pd.factorize(column)
            names = [name.strip() for name in as_text(distinct)]
            known = [None if name in FORMULA_ERRORS else name for name in names]
            columns[key] = np.array([*known, None], dtype=object)[codes]
        elif column.dtype.kind in "iuf":
            columns[key] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            numbers = [np.nan if pd.isna(cell) else to_number(cell) for cell in column]
            if strict and None in numbers:
                row = numbers.index(None)
                raise InputError(
                    f"{label}, row {frame.index[row]!r}: the position {column.iloc[row]!r} is not "
                    "a number."
                )
            columns[key] = np.array(numbers, dtype=float)
    columns |= {
        name: frame[name].to_numpy(dtype=float, na_value=np.nan)
        for name in _CARRIED_NUMBERS
        if name in frame and frame[name].dtype.kind in "biuf"
    }
    if "pos" in columns:
        columns = _with_unit(columns, frame)
    return pd.DataFrame(columns) if columns else None


def _with_unit(columns: dict[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """Base pairs where the header or the values allow. Any other map goes as centimorgans."""
    header = _plain(frame.columns[position_columns(list(frame.columns))["pos"]])
    stated, pos = _UNITS.get(header), columns["pos"]
    for key in ("pos", "end") if stated in _SCALES else ():
        if key in columns:
            columns[key] = np.round(columns[key] * _SCALES[str(stated)])
    if header == "chromstart":  # BED counts from zero
        columns["pos"] = pos + 1
    with np.errstate(invalid="ignore"):
        small = stated is None and not (pos > GENETIC_BELOW).any()
        fractional = small and bool((pos % 1 > 0).any())
    beside_cm = any(_UNITS.get(_plain(name)) == "cm" for name in frame.columns)
    if fractional and (beside_cm or "end" in columns):
        # Beside a column of centimorgans, or as a gene's start and end, these are megabases.
        columns |= {key: np.round(columns[key] * 1e6) for key in ("pos", "end") if key in columns}
        small = False
    # No chromosome is so few base pairs long, though a gene may lie so near to its start.
    unit = "cM" if stated == "cm" or (small and "end" not in columns and not beside_cm) else "bp"
    given = "unit" in frame and frame["unit"].isin(["bp", "cM"]).all()
    genetic = {"cM": pos} if stated == "cm" else {}
    return columns | genetic | {"unit": frame["unit"].to_numpy(dtype=object) if given else unit}


def position_table(frame: pd.DataFrame, label: str, unit: str | None = None) -> pd.DataFrame:
    """`chrom`, `pos` and perhaps `end` by name, from a table whose index holds the names."""
    if not position_columns(list(frame.columns)):
        if frame.shape[1] not in (2, 3):
            raise InputError(
                f"{label} must give a name, a chromosome and a position (or a start and an end); "
                f"beside the names it has {a_few(frame.columns, 6)}."
            )
        frame = _by_order(frame)
    if unit is not None:
        at = position_columns(list(frame.columns))
        named = {unit if key == "pos" else key: frame.iloc[:, place] for key, place in at.items()}
        frame = pd.DataFrame(named)
    annotations = standard_annotations(frame, label)
    assert annotations is not None
    if len(frame) and annotations["pos"].isna().all():
        raise InputError(f"{label} holds no positions: their column is empty.")
    kept = [key for key in (*_HEADERS, "unit", "cM") if key in annotations]
    other = {"id": as_text(frame["gene_id"])} if "gene_id" in frame else {}
    return annotations[kept].set_axis(as_text(frame.index)).assign(**other)


def _by_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Matrix eQTL puts the chromosome first, GEMMA the position. Chromosomes are few and small."""
    first, second = (pd.to_numeric(frame.iloc[:, at], errors="coerce") for at in (0, 1))
    worded = [one.isna() & frame.iloc[:, at].notna() for at, one in enumerate((first, second))]
    fewer = second.nunique() <= first.nunique() and first.max() > max(second.max(), 100)
    if not worded[0].any() and (worded[1].any() or fewer):
        return frame.iloc[:, :2].set_axis(["pos", "chrom"], axis=1)
    return frame.set_axis(["chrom", "pos", "end"][: frame.shape[1]], axis=1)


def look_up(names: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    """Positions for `names`. A name listed as often as it occurs is matched in order."""
    if names.is_unique and table.index.is_unique:
        return table.reindex(names).reset_index(drop=True)

    def turns(index: pd.Index) -> Any:
        return pd.Series(0, index).groupby(level=0).cumcount().to_numpy()

    listed = table.index.value_counts().reindex(names, fill_value=1).to_numpy()
    wanted = pd.MultiIndex.from_arrays([names, np.minimum(turns(names), listed - 1)])
    keyed = table.set_axis(pd.MultiIndex.from_arrays([table.index, turns(table.index)]))
    return keyed.reindex(wanted).reset_index(drop=True)


def positions_in_names(names: pd.Index) -> pd.DataFrame | None:
    """From names such as `c08:0197000`, `chr01_358` or `1:752566:G:A`, if all are of that kind."""
    if not len(names) or not _IN_NAME.fullmatch(names[0]):
        return None
    found = _IN_NAME.findall("\n".join(names))
    if len(found) != len(names):
        return None
    chrom = [(colon or bar).lstrip("0") or "0" for colon, bar, _ in found]
    pos = np.array([row[2] for row in found], float)
    return pd.DataFrame({"chrom": chrom, "pos": pos, "unit": "bp"})
