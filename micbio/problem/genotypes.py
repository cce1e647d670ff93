"""Genotypes made ready to test: missing calls filled from their neighbours, and X freed of sex."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.genotypes import flanking, linked
from micbio.core.numeric import EXACT, Flags, Floats, Ints, with_quiet_nan
from micbio.core.terms.stream import Source, read_columns
from micbio.errors import counted, warn
from micbio.io.genome.chromosomes import chromosome_keys
from micbio.io.genome.crosses import INBRED
from micbio.io.genome.markers import glance
from micbio.io.sources import Matrix, Wrapper
from micbio.io.table import Note, Sex, Table

MAX_FILLED_VALUES = 2**25
FEW_MISSING = 0.005
"""Below this share of all calls, the mean does nearly as well as the neighbouring markers."""
_SELECTIVE = 0.025
"""Selective typing leaves at least this share of all calls missing."""
FLANKING, LINKED = "from the flanking markers", "from linked markers"
_STRATA = 5


def _chromosomes(table: Table) -> np.ndarray[Any, Any] | None:
    placed = table.annotations is not None and "pos" in table.annotations
    return chromosome_keys(table.annotations["chrom"]) if placed else None  # type: ignore[index]


def with_filled_calls(table: Table) -> tuple[Table, Flags]:
    """Each missing call as its expected value given its neighbours; and which markers had many."""
    (n, width), none = table.shape, np.zeros(table.shape[1], bool)
    glimpsed = np.isnan(glance(table))
    if table.cross is None and not glimpsed.any():
        return table, none
    if n * width > MAX_FILLED_VALUES:
        if glimpsed.mean() >= FEW_MISSING:
            warn(
                f"Calls are missing in {table.label}, which is too large to fill from linked "
                "markers. Credible sets may then miss their cause; impute the calls first."
            )
        return table, none
    values = with_quiet_nan(table.source.read(0, width))
    missing = np.isnan(values)
    typed = ~missing.all(axis=1)
    if not typed.any() or missing[typed].mean() < FEW_MISSING:
        return table, none
    source = FLANKING if _fill_as_cross(table, values) else LINKED
    if source == LINKED:
        _fill_from_linked(table, values)
    counts = (missing & ~np.isnan(values)).sum(axis=1)
    if not counts.any():
        return table, none
    names = table.column_names[counts > 0]
    warn(
        f"Imputed {counted(int(counts.sum()), 'missing call')} {source}, in "
        f"{counted(names.size, 'feature')}."
    )
    note = Note("imputed", "feature", names, source, counts[counts > 0])
    many = missing.sum(axis=1) > constants.MANY_IMPUTED * n
    return replace(table, values=Matrix(values.T)).noting(note), many & (counts > 0)


def _fill_from_linked(table: Table, values: Floats) -> None:
    """In place, and within each chromosome if they are known."""
    order, edges = np.arange(len(values)), np.empty(0, np.int64)
    if (chrom := _chromosomes(table)) is not None:
        assert table.annotations is not None
        keys = np.unique(chrom.astype(str), return_inverse=True)[1]
        order = np.lexsort((table.annotations["pos"].to_numpy(dtype=float), keys))
        edges = np.flatnonzero(np.diff(keys[order])) + 1
    for mine in np.split(order, edges):
        values[mine] = linked.fill(values[mine], linked.reach_for(*values.shape))


def _fill_as_cross(table: Table, values: Floats) -> bool:
    """In place, if this is a two-parent cross with a map."""
    if (chrom := _chromosomes(table)) is None or table.annotations is None:
        return False
    missing = np.isnan(values)
    typed, levels = ~missing.all(axis=1), np.unique(values[~missing])
    position = table.annotations["pos"].to_numpy(dtype=float)
    genetic = table.annotations["cM"].to_numpy(dtype=float) if "cM" in table.annotations else None
    on_x = (chrom == "X") & (table.sexes is not None)
    if not 2 <= levels.size <= 3 or np.ptp(np.diff(levels)) > EXACT:
        return False
    states = np.searchsorted(levels, values).astype(float)
    states[missing] = np.nan
    if table.cross is None and not _is_cross(
        states[typed & ~on_x], chrom[typed & ~on_x], position[typed & ~on_x]
    ):
        return False

    kind = table.cross.kind if table.cross else ""
    for name in set(chrom) - {None}:
        mine = np.flatnonzero(
            (chrom == name) & ~np.isnan(position) & (typed | (table.cross is not None))
        )
        mine = mine[np.argsort(position[mine], kind="stable")]
        if not mine.size or not missing[mine].any():
            continue
        low, step, n_states = _two_states(table, states[mine], bool(on_x[mine[0]]), levels.size)
        chain = np.round((states[mine] - low) / step).clip(0, n_states - 1)
        flipped = np.zeros(mine.size, bool)
        if table.cross is not None and genetic is not None and not np.isnan(genetic[mine]).any():
            recombination = _expanded(flanking.haldane(genetic[mine]), kind)
        else:
            correlation, count = flanking.neighbours(chain)
            recombination = flanking.estimated_recombination(correlation, count, position[mine])
            # A file may count either parent's allele, marker by marker.
            flipped[1:] = np.cumsum(correlation < 0) % 2 > 0
        chain[flipped] = n_states - 1 - chain[flipped]
        expected = flanking.expected_states(chain, recombination, n_states)
        expected[flipped] = n_states - 1 - expected[flipped]
        filled = levels[0] + (low + step * expected) * (levels[1] - levels[0])
        gaps = missing[mine] & np.atleast_1d(typed)[mine, None]
        values[mine] = np.where(gaps, filled, values[mine])
    return True


def _is_cross(states: Floats, chrom: Any, position: Floats) -> bool:
    """Both alleles are common at nearly every marker, and neighbours are linked."""
    if len(states) < 3:
        return False
    frequency = np.nanmean(states, axis=1) / np.nanmax(states)
    order = np.lexsort((position, chrom.astype(str)))
    linkage = np.abs(flanking.neighbours(states[order])[0])[chrom[order][1:] == chrom[order][:-1]]
    balanced = max(np.mean(np.abs(frequency - centre) < 0.2) for centre in (0.5, 0.25))
    return bool(
        linkage.size
        and np.mean(np.abs(frequency - 0.5) < 0.35) > 0.95
        and balanced > 0.9
        and np.median(linkage) > 0.4
    )


def _two_states(table: Table, states: Floats, on_x: bool, n_levels: int) -> tuple[Any, Any, int]:
    """The chain's states as `low + step * state`, for each sample, and their number."""
    seen = np.unique(states[~np.isnan(states)])
    inbred = table.cross is not None and table.cross.kind in INBRED
    if on_x and table.cross is not None and not inbred:
        # In a cross only one of each animal's X chromosomes is recombinant.
        assert table.sexes is not None
        male = table.sexes == Sex.MALE
        return 1.0 * (table.sexes == Sex.REVERSE_FEMALE), 1.0 + male * (n_levels == 3), 2
    if seen.size == 2:
        return seen[0], seen[1] - seen[0], 2
    return 0.0, 1.0, n_levels


def _expanded(r: Floats, kind: str) -> Floats:
    """Recombinant inbred lines have had more meioses (Haldane and Waddington 1931)."""
    return {"riself": 2 * r / (1 + 2 * r), "risib": 4 * r / (1 + 6 * r)}.get(kind, r)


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


def with_x_within_sexes(table: Table) -> Table:
    """Where X differs between the sexes or the cross's directions, test it within them.

    Otherwise a trait that depends on sex alone would map to all of X.
    """
    if table.sexes is None or (chrom := _chromosomes(table)) is None:
        return table
    on_x, groups = (
        np.isin(chrom, ("X", "Y", "Z", "W", "23", "24")),
        np.unique(table.sexes, return_inverse=True)[1],
    )
    if not on_x.any() or not groups.any():
        return table
    if table.cross is None:
        columns = np.flatnonzero(on_x)
        values = read_columns(table.source, columns[:: 1 + columns.size // 200])
        offsets, counts = _group_offsets(values, groups)
        # A male's variance on X is twice a female's, so chance alone can double the statistic.
        variance = np.maximum(np.ma.masked_invalid(values).var(axis=1).filled(0), EXACT)
        chi_square = (counts * offsets**2).sum(axis=1) / variance
        if np.median(chi_square) < 2 * special.chdtri(groups.max(), 0.05):
            return table
    reason = "within each sex and direction of the cross"
    centred = replace(table, values=WithinGroups(table.source, on_x, groups))
    return centred.noting(Note("centred", "feature", table.column_names[on_x], reason))


def typing_strata(source: Source) -> Ints:
    """Samples with about the same share of their calls missing. Only those are exchangeable."""
    width = source.shape[1]
    missing = np.isnan(read_columns(source, np.arange(0, width, 1 + width // 500)))
    some = missing[missing.any(axis=1) & ~missing.all(axis=1)]
    if some.sum() < _SELECTIVE * missing.size:
        return np.zeros(source.shape[0], np.int64)
    # Gaps at random leave every sample near the mean; selective typing leaves none there.
    share = some.mean(axis=0)
    chance = np.sqrt((some.mean(axis=1) * (1 - some.mean(axis=1))).sum()) / len(some)
    if share.std() < 1.5 * chance:
        return np.zeros(source.shape[0], np.int64)
    return np.minimum(share * _STRATA, _STRATA - 1).astype(np.int64)
