"""Dominance, as a choice among codings of a marker's dosage.

A coding gives a value to each genotype class, and joins them by straight lines for a call that was
filled in. Dominant, recessive and overdominant action are one column each. The genotypic term has
a column for each class, and serves a locus whose dominance is partial or differs between traits.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block, Kind, prepare_terms
from micbio.core.kernels import kernel
from micbio.core.numeric import EXACT, Flags, Floats, Ints

_PLEX = {2: "duplex", 3: "triplex", 4: "quadruplex"}


class Codings(NamedTuple):
    """Those of one ploidy. The first is the dosage, and the last are the heterozygous classes."""

    table: Floats  # codings by classes
    modes: list[str]  # of the dosage, and of each coding that is a term by itself

    @property
    def genotypic(self) -> int:
        """The kind of the genotypic term. Coding c, by itself, is of kind `Kind.CODING + c - 1`."""
        return Kind.CODING + len(self.modes) - 1

    @property
    def classes(self) -> Ints:
        """The codings that, with the intercept, span all classes."""
        return np.append(0, np.arange(len(self.modes), len(self.table)))


@cache
def codings(ploidy: int) -> Codings:
    """Modes are named for the counted allele: it is dominant if one copy has its whole effect."""
    dosage = np.arange(ploidy + 1)
    steps = [dosage >= copies for copies in dosage[1:]]
    names = [
        f"{_PLEX[copies]} dominant"
        if 2 * copies <= ploidy
        else f"{_PLEX[ploidy + 1 - copies]} recessive"
        for copies in range(2, ploidy)
    ]
    table = np.vstack([dosage, *steps, steps[0] & ~steps[-1], np.eye(ploidy + 1)[1:-1]])
    return Codings(table, ["additive", "dominant", *names, "recessive", "overdominant"])


class Dosages(NamedTuple):
    """How the values of markers with heterozygotes turn into counts of an allele."""

    ploidy: int
    eligible: Flags  # by feature
    zero: float  # the value for no copy; NaN if each marker spans all dosages, in its own unit
    step: float

    def units(self, values: Floats) -> tuple[Floats, Floats]:
        """The value for no copy, and that of one more, for each row of markers by samples."""
        if not np.isnan(self.zero):
            return np.full(len(values), self.zero), np.full(len(values), self.step)
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        return low, np.where(high > low, high - low, 1.0) / self.ploidy

    def of(self, values: Floats) -> Floats:
        zero, step = self.units(values)
        return (values - zero[:, None]) / step[:, None]


def coded(dosage: Floats, by_class: Floats) -> Floats:
    return np.interp(dosage, np.arange(by_class.size), by_class)


def class_counts(dosage: Floats, ploidy: int) -> Ints:
    """Markers by classes."""
    return np.stack([(np.abs(dosage - k) < 0.25).sum(axis=1) for k in range(ploidy + 1)], axis=1)


def prepare_codings(values: Floats, features: Ints, dosages: Dosages, basis: Floats) -> Block:
    """Every non-additive term of some markers, marker after marker.

    A coding is left out where the samples that tell it from the dosage are too few.
    """
    (table, modes), dosage = (known := codings(dosages.ploidy)), dosages.of(values)
    counts = class_counts(dosage, dosages.ploidy)
    common = counts >= constants.LEAST_CLASS
    allowed = np.zeros((len(values), len(table)), bool)
    for c in range(1, len(modes)):
        both_sides = (common @ table[c] > 0) & (common @ (1 - table[c]) > 0)
        allowed[:, c] = both_sides & (common.sum(axis=1) > 2)
    # The intercept and the dosage already span the lowest and the highest class.
    inner = common & (common.cumsum(axis=1) > 1) & (common[:, ::-1].cumsum(axis=1)[:, ::-1] > 1)
    allowed[:, len(modes) :], allowed[:, 0] = inner[:, 1:-1], inner.any(axis=1)
    order = np.append(np.arange(1, len(modes)), known.classes)
    marker, place = np.nonzero(allowed[:, order])
    member, kind = order[place], np.minimum(Kind.CODING + place, known.genotypic)
    rows = np.empty((marker.size, values.shape[1]))
    for c in np.unique(member).tolist():
        rows[member == c] = coded(dosage[marker[member == c]], table[c])
    _, first, owner = np.unique(marker * 64 + kind, return_index=True, return_inverse=True)
    return prepare_terms(rows, owner, member, features[marker[first]], kind[first], basis)[0]


def deviations(values: Floats, dosages: Dosages) -> Floats:
    """Each marker's dominance deviation, as a float32 unit row at right angles to its dosage."""
    rows = np.empty(values.shape, np.float32)
    _deviations(values, *dosages.units(values), dosages.ploidy, rows)
    return rows


@kernel
def _deviations(values: Floats, zero: Floats, step: Floats, ploidy: int, out: Floats) -> None:
    """The part of x (ploidy - x) that the dosage x does not explain, as unit rows."""
    for j in range(len(values)):
        row, origin, factor = values[j], zero[j], 1 / step[j]
        count = sum_x = sum_xx = sum_d = sum_xd = sum_dd = 0.0
        for i in range(row.size):
            x = (row[i] - origin) * factor if row[i] == row[i] else 0.0
            d = x * (ploidy - x)
            count += row[i] == row[i]
            sum_x, sum_xx = sum_x + x, sum_xx + x * x
            sum_d, sum_xd, sum_dd = sum_d + d, sum_xd + x * d, sum_dd + d * d
        mean_x, mean_d = sum_x / max(count, 1), sum_d / max(count, 1)
        covariance = sum_xd - sum_x * mean_d
        slope = covariance / max(sum_xx - sum_x * mean_x, EXACT)
        left = sum_dd - sum_d * mean_d - slope * covariance
        size = 1 / np.sqrt(left) if left > 0.1 else 0.0
        for i in range(row.size):
            x = (row[i] - origin) * factor
            deviation = x * (ploidy - x) - mean_d - slope * (x - mean_x)
            out[j, i] = deviation * size if x == x else 0.0
