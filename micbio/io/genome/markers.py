"""Whether a block of features holds genotypes."""

from __future__ import annotations

import numpy as np

from micbio.core.design.stream import block_width, read_columns
from micbio.core.numeric import Flags, Floats, with_quiet_nan
from micbio.io.table import Table

_GLANCE, _RUN = 48, 16
_MOST_LEVELS = 6
"""The five dosages of a tetraploid, and the mean that may stand for a missing call."""


def glance(table: Table) -> Floats:
    """A few runs of columns from the start, the middle and the end, columns by samples."""
    width = table.shape[1]
    if width <= _GLANCE:
        return table.source.read(0, width)
    starts = np.linspace(0, width - _RUN, _GLANCE // _RUN).astype(np.int64)
    return read_columns(table.source, (starts[:, None] + np.arange(_RUN)).ravel())


def holds_markers(table: Table) -> bool:
    """Calls take a few values, in any units. Imputed dosages lie mostly near 0, 1 and 2."""
    if table.genotypes or table.measured:
        return not table.measured
    values = np.sort(with_quiet_nan(glance(table)[:, :2000]), axis=1)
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
    if (whole and (table.genotypes or width <= _GLANCE)) or table.measured:
        return np.full(width, whole)
    calls = _are_calls(glance(table))
    runs = (
        calls[: calls.size // _RUN * _RUN].reshape(-1, _RUN) if width > _GLANCE else calls[None, :0]
    )
    if not runs.size or not runs.all(axis=1).any() or calls.all():
        return np.full(width, whole)
    starts = range(0, width, step := block_width(table.shape[0], 1))
    calls = np.concatenate([_are_calls(table.source.read(a, min(a + step, width))) for a in starts])
    # Sparse counts have few values too, but lie scattered among the rest.
    return calls if np.count_nonzero(np.diff(calls)) <= 2 else np.full(width, whole)


def _are_calls(values: Floats) -> Flags:
    values = np.sort(with_quiet_nan(values[:, :500]), axis=1)
    with np.errstate(invalid="ignore"):
        return (np.diff(values, axis=1) > 0).sum(axis=1) < min(_MOST_LEVELS, values.shape[1] // 2)
