"""The best subset of responses for one feature, when the responses' gains add up.

The best subset of each size is a prefix of the sorted gains. Most gains are too small to matter,
so only those above a floor are sorted, and a bound on the rest shows whether that was enough.
"""

from __future__ import annotations

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.numeric import TIE, Floats, Ints

_FLOORS = (6.0, 4.0, 2.5, 1.0, -1.0)


@kernel
def _sort(values: Floats, count: int) -> None:
    """Sort `values[:count]` downwards. A shell sort: rows are short, and it allocates nothing."""
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            value, at = values[i], i
            while at >= gap and values[at - gap] < value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value
        gap //= 3


@kernel
def best_subset(gains: Floats, cost: Floats, scratch: Floats) -> tuple[float, int]:
    """The most bits that a non-empty subset saves, and its size.

    If none saves any, the size is 0 and the bits are a negative upper bound. On return `scratch`
    starts with the subset's gains, largest first.
    """
    h = gains.size
    total = 0.0
    for r in range(h):
        total += gains[r]
    for floor in _FLOORS:
        count = 0
        for r in range(h):
            scratch[count] = gains[r]
            count += gains[r] > floor
        _sort(scratch, count)
        best, size, running = -np.inf, 0, 0.0
        for k in range(1, count + 1):
            running += scratch[k - 1]
            if running - cost[k] > best + TIE:
                best, size = running - cost[k], k
        rest = -np.inf
        for k in range(count + 1, h + 1):
            bound = min(running + (k - count) * floor, total) - cost[k]
            if bound > rest:
                rest = bound
        if best > TIE and rest <= best:
            return best, size
        if max(best, rest) <= TIE:
            return min(max(best, rest), 0.0), 0
    return 0.0, 0


@kernel
def members(gains: Floats, size: int, scratch: Floats) -> Ints:
    """The responses of the subset that `best_subset` has just found, in input order."""
    chosen = np.empty(size, np.int64)
    if size == 0:
        return chosen
    smallest = scratch[size - 1]
    tied = 0
    for k in range(size):
        tied += scratch[k] == smallest
    at = 0
    for r in range(gains.size):
        if gains[r] > smallest or (gains[r] == smallest and tied > 0):
            tied -= gains[r] == smallest
            chosen[at] = r
            at += 1
    return chosen


@kernel
def best_row(gains: Floats, cost: Floats, present: Ints) -> tuple[float, Ints]:
    """A feature's best subset, perhaps empty, and the bits by which it beats the present one."""
    scratch = np.empty(gains.size)
    bits, size = best_subset(gains, cost, scratch)
    bits = max(bits, 0.0) + cost[present.size]
    for r in present:
        bits -= gains[r]
    return bits, members(gains, size, scratch)


@kernel
def savings(gains: Floats, cost: Floats, rebate: Floats) -> Floats:
    """`best_subset`'s bits for every feature, from a features-by-responses array.

    `rebate`, unless empty, is added to each response's positive gains.
    """
    h = gains.shape[1]
    scratch, net, bits = np.empty(h), np.empty(h), np.empty(gains.shape[0])
    # Every cost is at least `least + slope * k`, which rules most features out without a sort.
    slope = min(max((cost[h] - cost[1]) / max(h - 1, 1), 0.0), _FLOORS[0])
    least = np.inf
    for k in range(1, h + 1):
        least = min(least, cost[k] - slope * k)
    for j in range(bits.size):
        row, excess = gains[j], 0.0
        if rebate.size:
            for r in range(h):
                net[r] = row[r] + (rebate[r] if row[r] > 0 else 0.0)
            row = net
        for r in range(h):
            excess += max(row[r] - slope, 0.0)
        bits[j] = excess - least if excess < least else best_subset(row, cost, scratch)[0]
    return bits
