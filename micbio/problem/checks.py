"""Checks that values are what they are taken for.

Each tells the user by name, and changes nothing.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.numeric import Flags, Floats
from micbio.errors import a_few, caution, counted, warn
from micbio.io.genome.markers import glance
from micbio.io.table import Note, Table

_LEAST_COLUMNS = 10
_FAR = 12.0
"""In standard deviations of the other values. Skewed traits reach that, but with others near."""


def check_counts(table: Table, role: str) -> None:
    """Sequencing depth moves all genes of a sample together, and would be found everywhere."""
    if table.shape[1] < _LEAST_COLUMNS:
        return
    values = glance(table)
    seen = values[np.isfinite(values)]
    if seen.size and seen.min() >= 0 and seen.max() > 30 and (seen % 1 == 0).all():
        mean = np.nan_to_num(values).mean(axis=1)
        if np.median(np.nan_to_num(values).var(axis=1)[mean > 0] / mean[mean > 0]) > 1:
            caution(
                f"The {role} are whole numbers, as raw counts are. If they are counts of reads, "
                "depth moves them all together: use micbio.pp.normalize_counts first"
                + (", or give the depth as offset." if role == "responses" else ".")
            )


def without_wild_values(values: Floats) -> Floats:
    """With a lone value far from all others moved to the nearest of them."""
    at = int(np.abs(values - values.mean()).argmax())
    rest = np.delete(values, at)
    gap = np.abs(values[at] - rest).min()
    wild = np.unique(rest).size > 5 and gap > max(_FAR * rest.std(), 3 * np.ptp(rest))
    if wild and values.min() > 0:  # the tail of a log-normal trait is no slip
        wild = np.abs(np.log(values[at] / rest)).min() > 3 * np.log(rest).std()
    return values.clip(rest.min(), rest.max()) if wild else values


def check_outliers(values: Floats, traits: Table, skip: Flags, handled: bool) -> Note:
    """A lone value far from all others, as a lost decimal point makes, can hide every locus."""
    seen = ~np.isnan(values)
    count = seen.sum(axis=1)
    mean = np.nansum(values, axis=1) / np.maximum(count, 1)
    squares = np.where(seen, values - mean[:, None], 0.0) ** 2
    # One value that holds most of the sum of squares.
    suspects = np.flatnonzero(
        (squares.max(axis=1) > 0.5 * squares.sum(axis=1)) & (count >= 20) & ~skip
    )
    found = []
    for r in suspects.tolist():
        row, own = int(squares[r].argmax()), values[r, seen[r]]
        if (rest := own[without_wild_values(own) == own]).size < own.size:
            found.append((r, row, rest))
    # Among thousands of transcripts a few have one, and they only get a note.
    if len(found) > len(values) // 200:
        r, row, rest = found[0]
        more = f" So are values of {counted(len(found) - 1, 'other response')}." * (len(found) > 1)
        what = "It counts as the nearest of them." if handled else "It can hide true loci."
        caution(
            f"{traits.place(row, r)}: {values[r, row]:g} is far from all other values "
            f"({rest.min():g} to {rest.max():g}).{more} {what} Correct it if it is a slip."
        )
    names = traits.column_names[[one[0] for one in found]]
    return Note("read", "response", names, "with one value far from all others")


def check_rare_classes(values: Floats, traits: Table) -> None:
    """For the methods that rest on t-tests."""
    low, high = (extreme.reduce(values, axis=1)[:, None] for extreme in (np.fmin, np.fmax))
    counts, seen = (
        np.stack([(values == low).sum(1), (values == high).sum(1)]),
        (values == values).sum(1),
    )
    if (
        rare := (counts.sum(axis=0) == seen) & (counts.min(axis=0) < np.minimum(0.1 * seen, 100))
    ).any():
        caution(
            f"One class is rare in {a_few(traits.column_names[rare])}. T-tests then give rare "
            "alleles "
            "p-values that are far too small; the default method does not."
        )


def check_placed(names: pd.Index, placed: pd.DataFrame | None, features: Table) -> list[Note]:
    """What lacks a position where its fellows have one."""
    notes = []
    for kind, own, places in (
        ("response", names, placed),
        ("feature", features.column_names, features.annotations),
    ):
        if (
            places is not None
            and "pos" in places
            and (lacking := places["pos"].isna().to_numpy()).any()
        ):
            if "block" in places:
                lacking = (
                    lacking & places.groupby("block")["pos"].transform("count").gt(0).to_numpy()
                )
            notes.append(Note("read", kind, own[lacking], "without a position"))
            if kind == "response" and not lacking.all():
                (caution if lacking.mean() > 0.1 else warn)(
                    f"No position is known for {counted(int(lacking.sum()), kind)} "
                    f"({a_few(own[lacking])}), so nothing is cis to them."
                )
    return notes
