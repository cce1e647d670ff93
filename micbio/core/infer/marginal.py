"""The p-value baselines: a t-test of every pair, adjusted within each response or over all."""

from __future__ import annotations

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.stream import Features
from micbio.core.infer.adjust import SLACK, Adjuster, null_share, reach, within_reach
from micbio.core.infer.screen import screen
from micbio.core.infer.wald import refitted
from micbio.core.model.likelihood import r2_at
from micbio.core.model.mixed import Mixed
from micbio.core.model.noise import Noise, Targets
from micbio.core.numeric import COLLINEAR, Floats
from micbio.core.pairs import Pairs

_LADDER = np.array([1, 1 / 4, 1 / 12, 1 / 24, 1 / 48])
"""Fractions of alpha. The pairs below each are counted, and those below the last are kept."""


def p_scan(
    features: Features,
    noise: Noise,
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
    responses = noise.responses
    levels, dof = alpha * _LADDER, noise.all_targets[0].n.reshape(-1, responses.h).max(axis=0) - 2
    pairs, counts, tests = screen(features, noise, r2_at(levels[:, None], dof))
    family = np.zeros(responses.h, np.int64) if pooled else np.arange(responses.h)
    n = np.bincount(family, tests).astype(np.int64)
    limit = np.full(n.size, alpha)
    for level, count in zip(levels, counts, strict=True):
        reachable = SLACK * reach(method, alpha, np.bincount(family, count), n)
        limit = np.where(limit <= level * SLACK, np.minimum(limit, reachable), limit)

    short = limit[family] > levels[-1]
    if short.any():
        again = np.flatnonzero(short)
        more = screen(features, noise, r2_at(limit[family[again]][None], dof[again]), again).pairs
        more = more._replace(response=again[more.response])
        pairs = (
            more
            if short.all()
            else Pairs.join([pairs.take(~short[pairs.response]), more]).in_order()
        )

    if isinstance(noise, Mixed) and noise.n_locos == 1 and noise.permuted is None:
        pairs = refitted(features, noise.kinship, responses, pairs)
    kept = within_reach(pairs.p, family[pairs.response], limit, n, method, alpha)
    families = family[pairs.response[kept]]
    order = slice(None) if pooled else np.argsort(families, kind="stable")
    q = np.empty(kept.size)
    q[order] = adjust(pairs.p[kept][order], method, np.bincount(families, minlength=n.size), n)
    return pairs.take(kept[q <= alpha]), q[q <= alpha]


def storey_scan(
    features: Features, noise: Noise, alpha: float, adjust: Adjuster
) -> tuple[Pairs, Floats]:
    """Storey's q-values over all pairs: those of BH, times the share of the pairs that are null."""
    scores = [noise.scores(loco) for loco in range(noise.n_locos)]
    median = r2_at(np.array([0.5]), noise.responses.n - 2)
    above, tests = np.sum(list(features.map(_count_weak, noise, scores, median)), axis=0)
    share = null_share(above, tests)
    pairs, q = p_scan(features, noise, "bh", True, min(alpha / share, 1.0), adjust)
    return pairs, q * share


def _count_weak(block: Block, noise: Noise, scores: list[Targets], r2: Floats) -> tuple[int, int]:
    """The numbers of pairs below `r2`, and of all."""
    weak = tests = 0
    for loco, piece in noise.split(block):
        norms = noise.norms(noise.rotate(piece.rows), loco)[:, scores[loco].kind]
        varies = norms > COLLINEAR
        below = varies & ((piece.rows @ scores[loco].rows.T) ** 2 < r2 * norms)
        weak += int(piece.copies @ below.sum(axis=1))
        tests += int(piece.copies @ varies.sum(axis=1))
    return weak, tests
