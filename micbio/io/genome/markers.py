"""Whether a block of features holds genotypes."""

from __future__ import annotations

import numpy as np

from micbio.core.numeric import Floats, with_quiet_nan
from micbio.core.terms.stream import read_columns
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
    if table.genotypes:
        return True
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
