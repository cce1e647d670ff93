"""Adjusted p-values as R's `p.adjust` defines them, behind an interface that R also serves."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import special

from micbio.core.kernels import kernel
from micbio.core.numeric import Floats, Ints

SLACK = 1 + 1e-9
"""Keeps a p-value that rounding puts just past a limit."""


class Adjuster(Protocol):
    @property
    def name(self) -> str:
        """Recorded in the result as the engine that ran."""

    def __call__(self, p: Floats, method: str, sizes: Ints, n: Ints) -> Floats:
        """Adjust consecutive families of `sizes` p-values, each the smallest of `n` tests."""


class BuiltinAdjuster:
    name = "builtin"

    def __call__(self, p: Floats, method: str, sizes: Ints, n: Ints) -> Floats:
        adjusted = np.empty_like(p)
        stops = np.cumsum(sizes)
        for family in np.flatnonzero(sizes):
            span = slice(stops[family] - sizes[family], stops[family])
            adjusted[span] = p_adjust(p[span], method, int(n[family]))
        return adjusted


def p_adjust(p: Floats, method: str, n: int | None = None) -> Floats:
    """Missing p-values stay missing and are not counted, unless `n` counts them."""
    order = np.argsort(p)[: p.size - np.count_nonzero(np.isnan(p))]
    ascending, rank = p[order], np.arange(1, order.size + 1)
    n = order.size if n is None else n
    if method == "bonferroni":
        values = n * ascending
    elif method == "holm":
        values = np.maximum.accumulate((n - rank + 1) * ascending)
    elif method == "hommel":
        values = _hommel(ascending, n)
    else:
        factors = {"hochberg": n - rank + 1, "bh": n / rank, "by": harmonic(n) * n / rank}[method]
        values = np.minimum.accumulate((factors * ascending)[::-1])[::-1]
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum(values, 1.0)
    return adjusted


def null_share(above_half: int, n: int) -> float:
    """Storey's estimate of the share of true nulls, from the number of p-values above one half."""
    return min(2 * (above_half + 1) / max(n, 1), 1.0)


def harmonic(n: int | Ints) -> Floats:
    return special.digamma(n + 1) + np.euler_gamma


def reach(method: str, alpha: float, count: Ints | Floats, n: Ints) -> Floats:
    """The largest p-value that can matter at level `alpha`, if at most `count` of `n` are as small.

    The p-values up to it, adjusted with the full `n`, give the same rejections with the same
    adjusted values as all would. Hommel's rejections are decided among those of BH.
    """
    n = np.maximum(n, 1)
    if method == "bonferroni":
        return alpha / n + 0.0 * count
    if method in ("holm", "hochberg"):
        return alpha / np.maximum(n - count + 1, 1)
    return alpha * count / n / (harmonic(n) if method == "by" else 1.0)


def within_reach(
    p: Floats, family: Ints, limit: Floats, n: Ints, method: str, alpha: float
) -> Ints:
    """Drop the p-values that cannot matter; each round's count tightens the next round's limit."""
    kept = np.flatnonzero(p <= limit[family])
    for _ in range(2):
        limit = SLACK * reach(method, alpha, np.bincount(family[kept], minlength=n.size), n)
        kept = kept[p[kept] <= limit[family[kept]]]
    return kept


def _hommel(ascending: Floats, n: int) -> Floats:
    """The maximum over set sizes i of min(i·p, Simes's test of the i largest p-values)."""
    if not ascending.size:
        return ascending
    sizes = np.arange(n, n - ascending.size, -1)
    simes = np.minimum(sizes * _least_slopes(ascending), 1.0)
    # The tests that were left out count as ones, as they do in R.
    sizes = np.append(sizes, n - ascending.size)
    simes = np.maximum.accumulate(np.append(simes, float(n > ascending.size)))
    # As i falls, i·p falls and Simes's value rises: the maximum is where they cross.
    crossing = np.searchsorted(simes[:-1] / sizes[:-1], ascending)
    below = np.where(crossing > 0, simes[crossing - 1], 0.0)
    return np.maximum(below, np.minimum(sizes[crossing] * ascending, simes[crossing]))


@kernel
def _least_slopes(ascending: Floats) -> Floats:
    """For each d, the least p[t] / (t - d + 1) over t ≥ d.

    The best t never falls as d grows, so halving the range of d takes k log k steps, not k².
    """
    slopes = np.empty(ascending.size)
    pending = [(0, ascending.size - 1, 0, ascending.size - 1)]
    while pending:
        low, high, first, last = pending.pop()
        if low <= high:
            d = (low + high) // 2
            best = last
            for t in range(last, max(first, d) - 1, -1):
                if ascending[t] * (best - d + 1) < ascending[best] * (t - d + 1):
                    best = t
            slopes[d] = ascending[best] / (best - d + 1)
            pending.append((low, d - 1, first, best))
            pending.append((d + 1, high, best, last))
    return slopes
