"""The bits that each pair saves, given its response's other features.

A pair outside the model would lower the RSS by cross² / norm, and one inside has lowered it by
beta² / |dual|².
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel, kernel_like
from micbio.core.likelihood import deflated, gain, gains
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints
from micbio.core.solver.updates import NONE, Slots


class Tables(NamedTuple):
    cross: Floats
    norm: Floats
    deflation: Floats  # empty where nothing is in inflation
    rss: Floats
    n: Ints
    dof: Ints


@kernel
def score_row(
    slots: Slots, tables: Tables, first_unit: int, exact: bool, stale: Flags, row: int, out: Floats
) -> None:
    cross, norm, deflation, rss, n, dof = tables
    for r in range(out.size):
        if stale[r]:
            unit, bits = first_unit + r, 0.0
            if norm[r, row] > COLLINEAR:
                if dof[unit] > 1 and rss[unit] > EXACT:
                    drop = cross[r, row] ** 2 / norm[r, row]
                    bits = gain(drop, rss[unit], n[unit], dof[unit] - 1, exact)
            else:  # the model explains it, and may hold it
                slot = slots.head[unit]
                while slot != NONE and slots.row[slot] != row:
                    slot = slots.following[slot]
                if slot != NONE:
                    drop = slots.beta[slot] ** 2 / slots.square[slot]
                    bits = gain(drop, rss[unit] + drop, n[unit], dof[unit], exact)
            out[r] = (
                deflated(bits, deflation[r, row], dof[unit] - 1, exact) if deflation.size else bits
            )


@kernel
def score(
    slots: Slots,
    tables: Tables,
    first_unit: int,
    exact: bool,
    responses: Ints,
    start: int,
    table: Floats,
    rises: Floats,
) -> None:
    """The gains of some of a part's features, from row `start` on, for some responses."""
    cross, norm, deflation, rss, n, dof = tables
    tile = 8  # responses written together, so that each cache line of `table` is visited once
    fresh = np.empty((min(tile, responses.size), rises.size))
    for first in range(0, responses.size, tile):
        count = min(tile, responses.size - first)
        for at in range(count):
            r, bits = responses[first + at], fresh[at]
            unit = first_unit + r
            gains(cross[r, start:], norm[r, start:], rss[unit], n[unit], dof[unit] - 1, exact, bits)
            slot = slots.head[unit]
            while slot != NONE:
                drop, j = slots.beta[slot] ** 2 / slots.square[slot], slots.row[slot] - start
                if 0 <= j < bits.size:
                    bits[j] = gain(drop, rss[unit] + drop, n[unit], dof[unit], exact)
                slot = slots.following[slot]
            for j in range(bits.size if deflation.size else 0):
                bits[j] = deflated(bits[j], deflation[r, start + j], dof[unit] - 1, exact)
        _enter(fresh, responses[first : first + count], table, rises)


def _enter_at_once(fresh: Floats, responses: Ints, table: Floats, rises: Floats) -> None:
    gains = fresh[: responses.size].T
    rises += np.maximum(gains - table[:, responses], 0.0).sum(axis=1)
    table[:, responses] = gains


@kernel_like(_enter_at_once)
def _enter(fresh: Floats, responses: Ints, table: Floats, rises: Floats) -> None:
    """Write some responses' rows of gains as columns of the table, and add up what rose."""
    for j in range(rises.size):
        rise = 0.0
        for at in range(responses.size):
            r = np.uint64(responses[at])
            rise += max(fresh[at, j] - table[j, r], 0.0)
            table[j, r] = fresh[at, j]
        rises[j] += rise
