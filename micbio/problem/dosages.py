"""Whether a block's markers have heterozygotes, and how their values count an allele."""

from __future__ import annotations

import numpy as np

from micbio.core.design.dominance import Dosages
from micbio.core.numeric import Floats
from micbio.io.genome.chromosomes import on_sex_chromosome
from micbio.io.genome.markers import glance
from micbio.io.table import Table

_COMMON = 0.004
"""A value that fewer of all calls have is a marker's mean, which stands for a missing call."""
_OUTBRED = 0.25
"""With less of the heterozygosity that random mating would give, lines count as inbred."""
_MOST_PLOIDY = 8


def dosages_of(table: Table) -> Dosages | None:
    """None for haploids, backcrosses and inbred lines. `table` holds the calls as typed."""
    values = glance(table)
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    values = values[varies & ~np.isinf(values).any(axis=1)]
    if not len(values) or (scale := _scale(values)) is None:
        return None
    dosages = Dosages(scale[0], ~on_sex_chromosome(table.annotations, table.shape[1]), *scale[1:])
    dosage, ploidy = dosages.of(values), dosages.ploidy
    frequency = np.nanmean(dosage, axis=1) / ploidy
    expected = 1 - frequency**ploidy - (1 - frequency) ** ploidy
    called = np.where(np.abs(dosage - np.round(dosage)) < 0.1, np.round(dosage), np.nan)
    seen = np.maximum((~np.isnan(called)).sum(axis=1), 1)
    mixed = ((called > 0) & (called < ploidy)).sum(axis=1) / seen
    classes = sum((called == count).any(axis=1) for count in range(ploidy + 1))
    outbred = mixed.sum() > _OUTBRED * expected.sum() and np.any(classes > 2)
    return dosages if outbred else None


def _scale(values: Floats) -> tuple[int, float, float] | None:
    """The ploidy, and the values of no copy and of one more."""
    seen = values[~np.isnan(values)]
    levels, counts = np.unique(np.round(seen, 6), return_counts=True)
    common = levels[counts > _COMMON * seen.size]
    if (
        1 < common.size <= _MOST_PLOIDY + 1
        and counts[counts > _COMMON * seen.size].sum() > seen.size / 2
    ):
        step = np.diff(common).min()
        # A rare class lies beside the common ones. A value further off is a slip.
        seen = seen[(seen > common[0] - 2.5 * step) & (seen < common[-1] + 2.5 * step)]
        span = seen.max() - seen.min()
        steps = np.append(np.diff(common), span) / step
        if np.allclose(steps, np.round(steps), atol=0.02) and span / step < _MOST_PLOIDY + 0.5:
            return (
                (round(span / step), float(seen.min()), float(step)) if span > 1.5 * step else None
            )
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    span, each = high.max() - low.min(), (np.diff(np.sort(values), axis=1) > 0).sum(axis=1) + 1
    if np.median(each) > 4 and np.median(low) - low.min() < 0.05 * span:  # imputed dosages
        return (
            4 if np.isclose(span, 4) else 2,
            float(low.min()),
            float(span / (4 if np.isclose(span, 4) else 2)),
        )
    return 2, np.nan, np.nan  # each marker was standardised
