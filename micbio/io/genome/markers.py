"""Whether a block of features holds genotypes."""

from __future__ import annotations

import numpy as np

from micbio.core.design.stream import block_width, read_columns
from micbio.core.numeric import Flags, Floats, with_quiet_nan
from micbio.io.table import Table

_SAMPLED_VALUES, _LEAST_COLUMNS, _MOST_COLUMNS, _MOST_SAMPLES = 2**20, 48, 512, 2000
_LEAST_RUN = 16
_MOST_LEVELS = 6
"""The five dosages of a tetraploid, and the mean that may stand for a missing call."""


def glance(table: Table) -> Floats:
    """Columns by samples, each spread evenly over the table, so that no stretch decides."""
    n, width = table.shape
    count = min(np.clip(_SAMPLED_VALUES // max(n, 1), _LEAST_COLUMNS, _MOST_COLUMNS), width)
    columns = np.linspace(0, width - 1, count).astype(np.int64)
    return read_columns(table.source, columns)[:, :: 1 + n // _MOST_SAMPLES]


def holds_markers(table: Table) -> bool:
    """Calls take a few values, in any units. Imputed dosages lie mostly near 0, 1 and 2."""
    if table.genotypes or table.measured:
        return not table.measured
    values = np.sort(with_quiet_nan(glance(table)), axis=1)
    with np.errstate(invalid="ignore"):
        levels = 1 + (np.diff(values, axis=1) > 0).sum(axis=1)
        values, levels = values[levels > 1], levels[levels > 1]
        if not levels.size:
            return False
        if np.mean(levels <= min(_MOST_LEVELS, values.shape[1] // 2)) >= 0.95:
            return True
        low = np.nanmin(values, axis=1, keepdims=True)
        span = np.nanmax(values, axis=1, keepdims=True) - low
        scaled = 2 * (values - low) / span
        near = np.abs(scaled - np.round(scaled))[~np.isnan(scaled)] < 0.1
        # Skewed counts also sit near their minimum, but do not share one range.
        return bool(near.mean() > 0.7 and span.max() <= 2.2 * np.median(span))


def marker_columns(table: Table) -> Flags:
    """The same by column, for a table that may hold a run of markers beside measured features."""
    width, whole = table.shape[1], holds_markers(table)
    if (whole and table.genotypes) or table.measured or width <= _LEAST_COLUMNS:
        return np.full(width, whole)
    calls = _are_calls(glance(table))
    if not _is_run(calls):
        return np.full(width, whole)
    starts = range(0, width, step := block_width(table.shape[0], 1))
    calls = np.concatenate([_are_calls(table.source.read(a, min(a + step, width))) for a in starts])
    return calls if _is_run(calls) and calls.sum() >= _LEAST_RUN else np.full(width, whole)


def _is_run(calls: Flags) -> bool:
    """Sparse counts have few values too, but lie scattered among the rest."""
    return bool(0 < np.count_nonzero(np.diff(calls)) <= 2)


def _are_calls(values: Floats) -> Flags:
    values = np.sort(with_quiet_nan(values[:, :: 1 + values.shape[1] // 500]), axis=1)
    with np.errstate(invalid="ignore"):
        return (np.diff(values, axis=1) > 0).sum(axis=1) < min(_MOST_LEVELS, values.shape[1] // 2)
