"""The p-value baselines: a t-test of every pair, adjusted within each response or over all."""

from __future__ import annotations

import numpy as np

from micbio.core.codes.likelihood import r2_at
from micbio.core.data.responses import Responses
from micbio.core.data.screen import screen
from micbio.core.data.stream import Features
from micbio.core.numeric import Floats
from micbio.core.pairs import Pairs
from micbio.core.scan.adjust import SLACK, Adjuster, reach, within_reach

_LADDER = np.array([1, 1 / 4, 1 / 12, 1 / 24, 1 / 48])
"""Fractions of alpha. The pairs below each are counted, and those below the last are kept."""


def p_scan(
    features: Features,
    responses: Responses,
    method: str,
    pooled: bool,
    alpha: float,
    adjust: Adjuster,
) -> tuple[Pairs, Floats]:
    """The rejected pairs and their adjusted p-values.

    One pass keeps the few smallest p-values and counts the rest at a ladder of levels. The counts
    bound how far the procedure can reach; only a response for which that is beyond what was kept
    is read again.
    """
    levels, dof = alpha * _LADDER, responses.n - 2
    pairs, counts, tests = screen(features, responses, r2_at(levels[:, None], dof))
    family = np.zeros(responses.h, np.int64) if pooled else np.arange(responses.h)
    n = np.bincount(family, tests).astype(np.int64)
    limit = np.full(n.size, alpha)
    for level, count in zip(levels, counts, strict=True):
        reachable = SLACK * reach(method, alpha, np.bincount(family, count), n)
        limit = np.where(limit <= level * SLACK, np.minimum(limit, reachable), limit)

    short = limit[family] > levels[-1]
    if short.any():
        again = np.flatnonzero(short)
        more = screen(
            features, responses.take(again), r2_at(limit[family[again]][None], dof[again])
        ).pairs
        more = more._replace(response=again[more.response])
        pairs = (
            more
            if short.all()
            else Pairs.join([pairs.take(~short[pairs.response]), more]).in_order()
        )

    kept = within_reach(pairs.p, family[pairs.response], limit, n, method, alpha)
    families = family[pairs.response[kept]]
    order = slice(None) if pooled else np.argsort(families, kind="stable")
    q = np.empty(kept.size)
    q[order] = adjust(pairs.p[kept][order], method, np.bincount(families, minlength=n.size), n)
    return pairs.take(kept[q <= alpha]), q[q <= alpha]
