"""The best subset of responses for one feature, when the responses' gains add up.

The best subset of each size is a prefix of the sorted gains. Most gains are too small to matter,
so only those above a floor are sorted, and a bound on the rest shows whether that was enough.
"""

from __future__ import annotations

import numpy as np

from micbio.core.kernels import kernel
from micbio.core.numeric import TIE, Floats, Ints
from micbio.core.threads import in_spans

_FLOORS = (6.0, 4.0, 2.5, 1.0, -1.0)
_STRIDE = 64
_MANY = 48


@kernel
def _shell_sort(values: Floats, first: int, last: int) -> None:
    """Sort `values[first:last]` downwards. It suits short runs, and allocates nothing."""
    gap = 1
    while gap < (last - first) // 3:
        gap = 3 * gap + 1
    while gap:
        for i in range(first + gap, last):
            value, at = values[i], i
            while at >= first + gap and values[at - gap] < value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value
        gap //= 3


@kernel
def _sort(values: Floats, count: int, floor: float) -> None:
    """Sort downwards `count` values that lie above `floor`. Many are first dealt into buckets."""
    if count < _MANY:
        _shell_sort(values, 0, count)
        return
    # Gains thin out above the floor, and buckets of this shape fill about evenly.
    unsorted, bucket = np.empty(count), np.empty(count, np.int64)
    for i in range(count):
        unsorted[i], bucket[i] = values[i], int(count * (4 / (4 + (values[i] - floor))) ** 2)
    ends = np.zeros(count + 2, np.int64)
    for i in range(count):
        ends[bucket[i] + 1] += 1
    for b in range(count):
        ends[b + 1] += ends[b]
    for i in range(count):
        values[ends[bucket[i]]] = unsorted[i]
        ends[bucket[i]] += 1
    first = 0
    for b in range(count + 1):
        if ends[b] > first + 1:
            _shell_sort(values, first, ends[b])
        first = ends[b]


@kernel
def _gather(gains: Floats, floor: float, out: Floats) -> int:
    """Copy the gains above `floor`. They are few, and to count is quicker than to copy."""
    count = 0
    for first in range(0, gains.size, _STRIDE):
        some, above = gains[first : first + _STRIDE], 0
        for r in range(some.size):
            above += some[r] > floor
        for r in range(some.size if above else 0):
            out[count] = some[r]
            count += some[r] > floor
    return count


@kernel
def _most_with_more(running: float, floor: float, total: float, cost: Floats) -> float:
    """A bound on the saving with 1, 2, ... more gains of at most `floor`, at these costs."""
    most = -np.inf
    for first in range(0, cost.size if floor > 0 else 0, 4 * _STRIDE):
        some, higher = cost[first : first + 4 * _STRIDE], 0
        reach = min(running + (first + some.size) * floor, total)
        for k in range(some.size):
            higher += reach - some[k] > most
        for k in range(some.size if higher else 0):
            most = max(most, min(running + (first + k + 1) * floor, total) - some[k])
    return most


@kernel
def best_subset(gains: Floats, cost: Floats, scratch: Floats) -> tuple[float, int]:
    """The most bits that a non-empty subset saves, and its size.

    If none saves any, the size is 0 and the bits are a negative upper bound. On return `scratch`
    starts with the subset's gains, largest first.
    """
    h = gains.size
    total = 0.0
    for r in range(h):
        total += max(gains[r], 0.0)
    for floor in _FLOORS:
        count = _gather(gains, floor, scratch)
        _sort(scratch, count, floor)
        best, size, running = -np.inf, 0, 0.0
        for k in range(1, count + 1):
            running += scratch[k - 1]
            if running - cost[k] > best + TIE:
                best, size = running - cost[k], k
        rest = _most_with_more(running, floor, total, cost[count + 1 : h + 1])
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
    for first in range(0, gains.size, _STRIDE):
        some, reached = gains[first : first + _STRIDE], 0
        for r in range(some.size):
            reached += some[r] >= smallest
        for r in range(some.size if reached else 0):
            if some[r] > smallest or (some[r] == smallest and tied > 0):
                tied -= some[r] == smallest
                chosen[at] = first + r
                at += 1
    return chosen


def savings(gains: Floats, cost: Floats) -> Floats:
    """`best_subset`'s bits for every feature, from a features-by-responses array."""
    bits = np.empty(len(gains))
    in_spans(lambda a, b: _savings(gains[a:b], cost, bits[a:b]), len(gains), 4 * gains.shape[1])
    return bits


@kernel
def _savings(gains: Floats, cost: Floats, bits: Floats) -> None:
    h = gains.shape[1]
    scratch = np.empty(h)
    # Every cost is at least `least + slope * k`, which rules most features out without a sort.
    slope = min(max((cost[h] - cost[1]) / max(h - 1, 1), 0.0), _FLOORS[0])
    least = np.inf
    for k in range(1, h + 1):
        least = min(least, cost[k] - slope * k)
    for j in range(bits.size):
        excess = 0.0
        for r in range(h):
            over = gains[j, r] - slope
            excess += over if over > 0 else 0.0
        bits[j] = excess - least
    for j in np.flatnonzero(bits >= 0):  # type: ignore[assignment]
        bits[j] = best_subset(gains[j], cost, scratch)[0]
