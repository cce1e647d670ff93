"""Sex beside the sex chromosomes, so that a sex difference does not map to all of X.

The default methods fit it as a covariate. For the others, X is centred within the sexes.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from micbio.core.design.stream import Source, Wrapper, read_columns
from micbio.core.numeric import EXACT, Flags, Floats, Ints
from micbio.io.genome.chromosomes import chromosomes_of, on_x
from micbio.io.table import Note, Sex, Table


@dataclass(frozen=True)
class WithinGroups(Wrapper):
    """Another source with some columns moved so that each group of samples has the same mean."""

    columns: Flags
    groups: Ints

    def read(self, start: int, stop: int) -> Floats:
        values, mine = self.source.read(start, stop), self.columns[start:stop]
        if mine.any():
            values[mine] -= _group_offsets(values[mine], self.groups)[0][:, self.groups]
        return values

    def portable(self, start: int, stop: int) -> Source:
        return replace(
            self, source=self.source.portable(start, stop), columns=self.columns[start:stop]
        )


def _group_offsets(values: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Each group's mean less that of all, and its number of calls."""
    members, seen = np.eye(groups.max() + 1)[groups], ~np.isnan(values)
    sums, counts = np.where(seen, values, 0.0) @ members, seen @ members
    mean = sums.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return sums / np.maximum(counts, 1) - mean, counts


def _sex_linked(table: Table) -> Flags:
    if table.sexes is None or (chrom := chromosomes_of(table)) is None:
        return np.zeros(table.shape[1], bool)
    return np.isin(chrom, ("Y", "Z", "W", "23", "24")) | on_x(table.annotations, table.shape[1])


def sex_terms(tables: Iterable[Table]) -> dict[Sex, Floats]:
    """An indicator of each sex and direction but the commonest, if any marker needs them."""
    sexes = next((table.sexes for table in tables if _sex_linked(table).any()), None)
    if sexes is None:
        return {}
    present, counts = np.unique(sexes, return_counts=True)
    return {Sex(one): 1.0 * (sexes == one) for one in np.delete(present, counts.argmax())}


def with_x_within_sexes(table: Table) -> Table:
    """Where X differs between the sexes or the cross's directions, test it within them.

    Otherwise a trait that depends on sex alone would map to all of X.
    """
    linked = _sex_linked(table)
    if table.sexes is None or not linked.any() or np.ptp(table.sexes) == 0:
        return table
    groups = np.unique(table.sexes, return_inverse=True)[1]
    if table.cross is None:
        columns = np.flatnonzero(linked)
        values = read_columns(table.source, columns[:: 1 + columns.size // 200])
        offsets, counts = _group_offsets(values, groups)
        # A male's variance on X is twice a female's, so chance alone can double the statistic.
        variance = np.maximum(np.ma.masked_invalid(values).var(axis=1).filled(0), EXACT)
        chi_square = (counts * offsets**2).sum(axis=1) / variance
        if np.median(chi_square) < 2 * special.chdtri(groups.max(), 0.05):
            return table
    reason = "within each sex and direction of the cross"
    centred = replace(table, values=WithinGroups(table.source, linked, groups))
    return centred.noting(Note("centred", "feature", table.column_names[linked], reason))
