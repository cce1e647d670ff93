"""Missing calls filled from their neighbours: by the design in a cross, and else by linkage."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from micbio.core.design.founders import hmm, linked, recombination
from micbio.core.design.founders.designs import BCSFT_STATES, DESIGNS, Bred, haldane
from micbio.core.design.stream import Source, block_width, read_columns
from micbio.core.numeric import EXACT, Floats, Ints, slices, with_quiet_nan
from micbio.errors import counted, warn
from micbio.io.genome import chromosomes
from micbio.io.genome.chromosomes import chromosomes_of
from micbio.io.genome.crosses import INBRED
from micbio.io.genome.markers import glance
from micbio.io.sources import Matrix
from micbio.io.spill import Spill
from micbio.io.table import Note, Sex, Table

MAX_FILLED_VALUES = 2**25
"""More calls than this are filled in a stream."""
FEW_MISSING = 0.005
"""A stream is dear, and below this share of all calls the mean does nearly as well."""
_SELECTIVE = 0.025
"""Selective typing leaves at least this share of all calls missing."""
FLANKING, LINKED = "from the flanking markers", "from linked markers"
_STRATA, _SAMPLED = 5, 500


def with_filled_calls(table: Table) -> tuple[Table, Floats]:
    """Each missing call as its expected value given its neighbours; and each marker's share."""
    (n, width), none = table.shape, np.zeros(table.shape[1])
    if _missing_share(table) <= (FEW_MISSING if n * width > MAX_FILLED_VALUES else 0):
        return table, none
    filled, source, gaps, counts = (
        _filled(table) if n * width <= MAX_FILLED_VALUES else _streamed(table)
    )
    if not counts.any():
        return table, none
    names = table.column_names[counts > 0]
    warn(
        f"Imputed {counted(int(counts.sum()), 'missing call')} {source}, in "
        f"{counted(names.size, 'feature')}."
    )
    note = Note("imputed", "feature", names, source, counts[counts > 0])
    return replace(table, values=Matrix(filled)).noting(note), gaps / n * (counts > 0)


def _missing_share(table: Table) -> float:
    """Of all calls; or, if they need a stream, of markers spread evenly over the table."""
    n, width = table.shape
    stored = table.source.values if isinstance(table.source, Matrix) else None
    if isinstance(stored, np.ndarray):
        return float(np.isnan(stored).mean()) if stored.dtype.kind == "f" else 0.0
    if n * width > MAX_FILLED_VALUES:
        columns = np.arange(0, width, 1 + width // _SAMPLED)
        return float(np.isnan(read_columns(table.source, columns)).mean())
    blocks = slices(width, block_width(n, 1))
    return sum(np.isnan(table.source.read(one.start, one.stop)).sum() for one in blocks) / n / width


def _filled(table: Table) -> tuple[Any, str, Ints, Ints]:
    """Samples by markers; how they were filled; and each marker's missing and filled calls."""
    values = with_quiet_nan(table.source.read(0, table.shape[1]))
    missing, source = np.isnan(values), FLANKING
    typed = ~missing.all(axis=1)
    if missing[typed].any() and not _fill_as_cross(table, values):
        source = LINKED
        _fill_from_linked(table, values)
    return values.T, source, missing.sum(axis=1), (missing & ~np.isnan(values)).sum(axis=1)


def _streamed(table: Table) -> tuple[Any, str, Ints, Ints]:
    """The same into a temporary file, a window of markers at a time, each with its flanks."""
    (n, width), seen = table.shape, glance(table)
    whole = np.array_equal(seen.astype(np.float16), seen, equal_nan=True)
    spill, step = (
        Spill(n, "f2" if whole else "f4", table.label),
        max(MAX_FILLED_VALUES // 4 // n, 128),
    )
    sources, tallies = [], []
    for start in range(0, width, step):
        first, last = max(start - step // 4, 0), min(start + step + step // 4, width)
        values, source, *counts = _filled(table.picked(np.arange(first, last)))
        own = slice(start - first, start - first + step)
        spill.append(values.T[own])
        sources.append(source)
        tallies.append(np.stack(counts)[:, own])
    gaps, filled = np.hstack(tallies)
    return spill, max(sorted(set(sources)), key=sources.count), gaps, filled


def _fill_from_linked(table: Table, values: Floats) -> None:
    """In place, and within each chromosome if they are known."""
    order, edges = np.arange(len(values)), np.empty(0, np.int64)
    if (chrom := chromosomes_of(table)) is not None:
        assert table.annotations is not None
        keys = np.unique(chrom.astype(str), return_inverse=True)[1]
        order = np.lexsort((table.annotations["pos"].to_numpy(dtype=float), keys))
        edges = np.flatnonzero(np.diff(keys[order])) + 1
    for mine in np.split(order, edges):
        values[mine] = linked.fill(values[mine], linked.reach_for(*values.shape))


def _fill_as_cross(table: Table, values: Floats) -> bool:
    """In place, if this is a two-parent cross with a map."""
    if (chrom := chromosomes_of(table)) is None or table.annotations is None:
        return False
    missing = np.isnan(values)
    typed, levels = ~missing.all(axis=1), np.unique(values[~missing])
    position = table.annotations["pos"].to_numpy(dtype=float)
    genetic = table.annotations["cM"].to_numpy(dtype=float) if "cM" in table.annotations else None
    on_x = chromosomes.on_x(table.annotations, len(values)) & (table.sexes is not None)
    if not 2 <= levels.size <= 3 or np.ptp(np.diff(levels)) > EXACT:
        return False
    states = np.searchsorted(levels, values).astype(float)
    states[missing] = np.nan
    if table.cross is None and not _is_cross(
        states[typed & ~on_x], chrom[typed & ~on_x], position[typed & ~on_x]
    ):
        return False

    for name in set(chrom) - {None}:
        mine = np.flatnonzero(
            (chrom == name) & ~np.isnan(position) & (typed | (table.cross is not None))
        )
        mine = mine[np.argsort(position[mine], kind="stable")]
        if not mine.size or not missing[mine].any():
            continue
        known = (
            table.cross is not None and genetic is not None and not np.isnan(genetic[mine]).any()
        )
        distances = genetic[mine] if known and genetic is not None else None
        low, step, n_states = _two_states(table, states[mine], bool(on_x[mine[0]]), levels.size)
        chain = np.round((states[mine] - low) / step).clip(0, n_states - 1)
        expected = _expected(table, chain, n_states, distances, position[mine], bool(on_x[mine[0]]))
        filled = levels[0] + (low + step * expected) * (levels[1] - levels[0])
        gaps = missing[mine] & np.atleast_1d(typed)[mine, None]
        values[mine] = np.where(gaps, filled, values[mine])
    return True


def _expected(
    table: Table,
    chain: Floats,
    n_states: int,
    centimorgans: Floats | None,
    position: Floats,
    on_x: bool,
) -> Floats:
    """The expected state at each marker of one chromosome, from states with gaps."""
    flipped, kind, n = (
        np.zeros(len(chain), bool),
        table.cross.kind if table.cross else "",
        chain.shape[1],
    )
    if centimorgans is None:
        correlation, count = recombination.neighbours(chain)
        r, kind = recombination.estimated(correlation, count, position), ""
        # A file may count either parent's allele, marker by marker.
        flipped[1:] = np.cumsum(correlation < 0) % 2 > 0
    else:
        r = haldane(centimorgans)
    chain[flipped] = n_states - 1 - chain[flipped]
    own = kind in ("riself", "risib") or (
        table.cross_info is not None and kind in ("ail", "bcsft") and not (on_x and kind == "bcsft")
    )
    design = DESIGNS[kind if own else "f2" if n_states == 3 else "haploid"]
    step = 2 // (n_states - 1) if design.inbred else 1
    calls, parents = (
        np.nan_to_num(chain.T * step + 1).astype(np.int8),
        BCSFT_STATES if own and kind == "bcsft" else [hmm.A, hmm.B],
    )
    founders, expected = np.tile(np.array(parents, np.int8), (len(chain), 1)), np.empty(chain.shape)
    male = (
        np.zeros(n, bool)
        if table.sexes is None or not (on_x and kind == "ail")
        else table.sexes == Sex.MALE
    )
    bred = np.column_stack(
        [male, table.cross_info if own and table.cross_info is not None else np.zeros(n, np.int64)]
    )
    for alike in np.unique(bred, axis=0):
        mine = (bred == alike).all(axis=1)
        chains = design.chains(Bred(r, on_x and own, bool(alike[0]), alike[1:], founders))
        shares = hmm.probabilities(calls[mine], founders, chains, np.arange(len(chain)))
        expected[:, mine] = (
            np.arange(3.0) @ shares if len(parents) == 3 else shares[:, 1] * (n_states - 1)
        )
    expected[flipped] = n_states - 1 - expected[flipped]
    return expected


def _is_cross(states: Floats, chrom: Any, position: Floats) -> bool:
    """Both alleles are common at nearly every marker, and neighbours are linked."""
    if len(states) < 3:
        return False
    frequency = np.nanmean(states, axis=1) / np.nanmax(states)
    order = np.lexsort((position, chrom.astype(str)))
    linkage = np.abs(recombination.neighbours(states[order])[0])[
        chrom[order][1:] == chrom[order][:-1]
    ]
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
    if (
        table.cross is not None
        and table.cross.kind in ("ail", "bcsft")
        and (not on_x or table.cross.kind == "ail")
    ):
        return 0.0, 1.0, 3
    if on_x and table.cross is not None and not inbred:
        # In a cross only one of each animal's X chromosomes is recombinant.
        assert table.sexes is not None
        male = table.sexes == Sex.MALE
        return 1.0 * (table.sexes == Sex.REVERSE_FEMALE), 1.0 + male * (n_levels == 3), 2
    if seen.size == 2:
        return seen[0], seen[1] - seen[0], 2
    return 0.0, 1.0, n_levels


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
