"""What chance alone gives: the same analysis on shuffled samples."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np

from micbio.analysis.stages import Finder, Stage
from micbio.analysis.work import Analysis
from micbio.core.design.stream import runs_of
from micbio.core.fit import working_set
from micbio.core.model.noise import Noise
from micbio.core.numeric import Flags, Ints
from micbio.runtime import interrupts
from micbio.runtime.progress import progress_bar
from micbio.runtime.runners import runner_for

_MOST_IN_TASK = 8
"""Many shuffles go several to a task, since one can be quicker than a cluster's bookkeeping."""


def shuffles(stages: list[Stage]) -> list[tuple[int, int]]:
    """The numbers of pairs and features that each shuffle gives, over all stages."""
    work = stages[0].work
    if not (count := work.options["permutations"]):
        return []
    rng, strata = np.random.default_rng(work.options["random_state"]), work.problem.strata()
    orders, found = [_order(rng, strata) for _ in range(count)], np.zeros((count, 2), np.int64)
    batches = [orders[run] for run in runs_of(count, _MOST_IN_TASK)]
    for stage in stages:
        noise, verdict = stage.settled.noise, stage.work.verdict
        structured = (
            verdict.related or verdict.asked == "matrix" or stage.work.background.shares is not None
        )
        if noise.metric is None or not structured:
            noise = Noise(work.problem.responses)  # exchangeable, so all is learned again
        # Memory allowing, shuffles run side by side. If not, each shares out its own passes.
        alone, runner = _for_shuffles(stage.work), runner_for(1, None)
        if working_set.fits_in_memory(stage.work.features, work.problem.responses.h):
            alone, runner = (
                alone.alone(),
                runner_for(work.options["n_jobs"], work.options["client"]),
            )
        curves = work.problem.curves
        owner = np.arange(noise.responses.h) if curves is None else curves.owner
        counted = (np.diff(owner, prepend=-1) > 0) & (owner < work.problem.n_traits)
        shared = stage.method(alone), noise, counted
        outcomes = runner.map(_reported, iter(batches), len(batches), shared)
        with progress_bar(work.options["progress"], "Shuffling", "shuffle", count) as advance:
            for at, columns in enumerate(chain.from_iterable(outcomes)):
                found[at] += columns.size, np.unique(columns).size
                advance()
    return [(pairs, features) for pairs, features in found.tolist()]


def _for_shuffles(work: Analysis) -> Analysis:
    """A kinship that serves power alone must remove variance that no shuffle has."""
    options = work.noise_options
    if options.relatives and not (options.relatives.related or options.relatives.required):
        options = options._replace(relatives=None)
    return replace(work, held=None, noise_options=options)


def _reported(orders: list[Ints], shared: tuple[Finder, Noise, Flags]) -> list[Ints]:
    """The flags mark the responses that count: a curve's first component, and no contrast."""
    (find, noise, counts), columns = shared, []
    for order in orders:
        interrupts.check()
        pairs = find(noise.shuffled(order)).found.pairs
        columns.append(pairs.column[counts[pairs.response]])
    return columns


def _order(rng: np.random.Generator, strata: Ints) -> Ints:
    """A random order of the samples in which each stays within its stratum."""
    drawn = rng.permutation(strata.size)
    order = np.empty_like(drawn)
    order[np.argsort(strata, kind="stable")] = drawn[np.argsort(strata[drawn], kind="stable")]
    return order
