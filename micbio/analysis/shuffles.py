"""What chance alone gives: the same analysis on shuffled samples."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from micbio.analysis.stages import Stage
from micbio.core.covariance.noise import Noise
from micbio.core.numeric import Ints
from micbio.runtime.progress import progress_bar


def shuffles(stages: list[Stage]) -> list[tuple[int, int]]:
    """The numbers of pairs and features that each shuffle gives, over all stages."""
    work = stages[0].work
    if not (count := work.options["permutations"]):
        return []
    rng, strata = np.random.default_rng(work.options["random_state"]), work.problem.strata()
    orders, found = [_order(rng, strata) for _ in range(count)], np.zeros((count, 2), np.int64)
    for stage in stages:
        noise, verdict = stage.settled.noise, stage.work.verdict
        structured = (
            verdict.related or verdict.asked == "matrix" or stage.work.background.shares is not None
        )
        if noise.metric is None or not structured:
            noise = Noise(work.problem.responses)  # exchangeable, so all is learned again
        with progress_bar(work.options["progress"], "Shuffling", "shuffle", count) as advance:
            for at, columns in enumerate(
                work.each(_reported, orders, (replace(stage.work, held=None), stage.method, noise))
            ):
                found[at] += columns.size, np.unique(columns).size
                advance()
    return [(pairs, features) for pairs, features in found.tolist()]


def _reported(order: Ints, shared: tuple[Any, Any, Noise]) -> Ints:
    work, method, noise = shared
    return np.asarray(method(work.alone())(noise.shuffled(order)).found.pairs.column)


def _order(rng: np.random.Generator, strata: Ints) -> Ints:
    """A random order of the samples in which each stays within its stratum."""
    drawn = rng.permutation(strata.size)
    order = np.empty_like(drawn)
    order[np.argsort(strata, kind="stable")] = drawn[np.argsort(strata[drawn], kind="stable")]
    return order
