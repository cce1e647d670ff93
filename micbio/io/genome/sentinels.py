"""Numbers that stand for a missing value: taken where they must be, and otherwise warned of."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from micbio.core.design.stream import block_width
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few, caution, warn
from micbio.io.genome.markers import glance
from micbio.io.sources import Matrix, View
from micbio.io.table import Note, Table
from micbio.io.text.cells import to_number

_AMONG_CALLS = (-9.0, -1.0, 9.0, 5.0, -99.0, -999.0, 99.0, 999.0)
_AMONG_MEASUREMENTS = (-9.0, -99.0, -999.0, -9999.0, 999.0, 9999.0)
_MOST_MISSING, _CLEAR_NATS = 0.3, 10.0
_FAR = 0.45
"""A sentinel is lone if no other value comes this share of the way to it."""


def numbers_among(codes: Sequence[Any] | None) -> tuple[float, ...]:
    found = (to_number(code) for code in codes or ())
    return tuple(code for code in found if code is not None and code == code)


def with_missing_codes(
    table: Table, codes: Collection[Any] | None
) -> tuple[Table, tuple[float, ...]]:
    """Take `codes` as missing; with None, recognise those that cannot be genotypes."""
    if codes is None and (table.genotypes or table.levels):
        return table, ()
    found = _recognise(table) if codes is None else numbers_among(list(codes))
    if codes is None and not found and table.cross is None and not table.measured:
        found = _fourth_class(table)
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


def _recognise(table: Table) -> tuple[float, ...]:
    """-9, 9 or 5 among dosages is missing.

    So is -1 beside a 2, but -1/0/1 is a coding of its own.
    """
    n, width = table.shape
    # The first block is small, since a glance shows that most tables are not genotypes.
    edges = [0, *range(min(16, width), width, block_width(max(n, 1), 1)), width]
    found: set[float] = set()
    if isinstance(source := table.source, Matrix) and source.dense and n * width > 2**16:
        # Plain calls need no closer look, and in their own order they are quick to go over.
        step = max(2**17 // (width if source.values.flags.c_contiguous else n), 1)
        whole = source.values if source.values.flags.c_contiguous else source.values.T
        pieces = (whole[first : first + step] for first in range(0, len(whole), step))
        if all(np.fmin.reduce(one, None) >= 0 and np.fmax.reduce(one, None) <= 3 for one in pieces):
            return ()
    beside_two, highest, tally = False, 0.0, np.zeros(3)
    for start, stop in pairwise(edges):
        values = table.source.read(start, stop)
        low, top = (
            extreme.reduce(values, axis=None, initial=0.0) for extreme in (np.fmin, np.fmax)
        )
        if low < 0 or top > 3:
            odd = values[(values < 0) | (values > 3)]
            if not np.isin(odd, _AMONG_CALLS).all():
                warn_of_sentinels(values, table.column_names[start:stop], "features")
                return ()
            found |= set(np.unique(odd).tolist())
            calls = np.where(values > 3, np.nan, values)
            top = np.fmax.reduce(calls, axis=None, initial=0.0)
            beside_two |= bool(((calls == -1).any(axis=1) & (calls > 1).any(axis=1)).any())
            tally += [np.count_nonzero(calls == number) for number in (-1, 0, 1)]
        highest = max(highest, top)
    if highest <= 1 and 0 < tally[0] < 0.2 * tally[1:].min():
        caution(
            f"{table.label} was read as genotypes coded -1/0/1. If its few -1 mean missing, set "
            "missing_codes to -1."
        )
    if table.shape[1] < 10:  # too few columns to be sure that 3 and 4 cannot occur
        found.discard(5.0)
    if not (beside_two and highest <= 2):
        found.discard(-1.0)
    return tuple(code for code in _AMONG_CALLS if code in found and (code < 0 or highest <= 2))


def _fourth_class(table: Table) -> tuple[float, ...]:
    """0, 1, 2 and 3 may be a triploid's dosages, or a diploid's calls with 3 or 0 as missing.

    A genotype's frequency follows its marker's allele frequency, and that of a gap does not.
    """
    values = glance(table) if table.shape[1] >= 10 else np.empty((0, 0))
    counts = np.stack([(values == code).sum(axis=1) for code in range(4)], axis=1)
    if (
        counts.sum() < np.count_nonzero(~np.isnan(values))
        or not counts[:, [0, 2]].any(axis=0).all()
    ):
        return ()
    if not counts[:, 3].any():
        return ()
    nats = {(): _as_dosages(counts)}
    for code in (0, 3):
        share = counts[:, code].sum() / counts.sum()
        missing = counts.sum() * (special.xlogy(share, share) + special.xlogy(1 - share, 1 - share))
        if share < _MOST_MISSING:
            nats[(float(code),)] = missing + _as_dosages(np.delete(counts, code, axis=1))  # type: ignore[index]
    best, *others = sorted(nats, key=nats.__getitem__, reverse=True)
    if others and nats[best] - nats[others[0]] < _CLEAR_NATS and counts[:, 3].sum() > 10:
        raise InputError(
            f"{table.label} holds 0, 1, 2 and 3, which may be a triploid's dosages, or calls with "
            "0 or 3 as missing. Set missing_codes to that number, or to [] (--missing-codes none)."
        )
    return best


def _as_dosages(counts: Ints) -> float:
    """The log likelihood of markers' counts of each dosage, with the likeliest inbreeding."""
    ploidy = counts.shape[1] - 1
    copies = np.arange(ploidy + 1)
    frequency = (counts @ copies / np.maximum(ploidy * counts.sum(axis=1), 1))[:, None]
    chance = special.binom(ploidy, copies) * frequency**copies * (1 - frequency) ** copies[::-1]
    inbred = (1 - frequency) * (copies == 0) + frequency * (copies == ploidy)
    mixed = ((1 - share) * chance + share * inbred for share in (0, 0.1, 0.3, 0.6, 0.9, 0.99))
    return max(float(special.xlogy(counts, one).sum()) for one in mixed)


def warn_of_sentinels(values: Floats, names: Any, role: str) -> None:
    """`values` is columns by samples."""
    low, high = (extreme.reduce(values, axis=1, initial=0.0) for extreme in (np.fmin, np.fmax))
    for code in (*_AMONG_MEASUREMENTS, 9.0):
        if not (suspects := np.flatnonzero((low if code < 0 else high) == code)).size:
            continue
        others = np.where(values[suspects] == code, np.nan, values[suspects])
        lone = ~(others / code > _FAR).any(axis=1) & ~np.isnan(others).all(axis=1)
        if code == 9:  # only beside 0, 1 and 2, and more than once
            lone &= (np.isin(others, (0, 1, 2)) | np.isnan(others)).all(axis=1)
            lone &= (values[suspects] == code).sum(axis=1) > 1
        if lone.any():
            flag = "--missing-codes" if role == "features" else f"--{role}-missing-codes"
            caution(
                f"The {role} {a_few(names[suspects[lone]])} hold {code:g}, far from their other "
                f"values. If it means missing, set missing_codes={{{role!r}: [{code:g}]}} "
                f"({flag}={code:g})."
            )
