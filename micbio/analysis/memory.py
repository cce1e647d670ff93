"""A search's peak memory, estimated before the long part begins.

The sizes of the tables follow from the data's shape and from how many loci there are. A glance at a
few hundred features tells that, and is taken only if the worst case would not fit. The factors are
rounded up from measured runs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from micbio.analysis import relatedness
from micbio.core.design.chain import Chain
from micbio.core.design.rows import BATCH_VALUES
from micbio.core.design.stream import Features
from micbio.core.fit import survey, working_set
from micbio.core.model.kinship import locos_of
from micbio.problem.build import Problem
from micbio.runtime import limits

_COMPILED_BYTES, _MOST_CODING_BYTES, _MOST_PREDICTION_BYTES = 1.5e8, 3.5e8, 3e8
_SPREAD, _RUN = 360, 64
"""Features enough to show relatives and effects, and neighbours enough to show linkage."""


class Glance(NamedTuple):
    """By default, the worst case."""

    related: bool = True
    promising: float = 1.0  # the share of the features that show an effect
    changes: float = 1.0  # the share of a marker's values that differ from its neighbour's


class _Job(NamedTuple):
    problem: Problem
    features: Features
    options: Mapping[str, Any]
    threads: int


def check(problem: Problem, features: Features, options: Mapping[str, Any], threads: int) -> None:
    job, (n, width) = _Job(problem, features, options, threads), problem.features.shape
    held, limit = limits.resident_bytes() + _COMPILED_BYTES, limits.memory_bytes()
    # A limit that the process has nearly reached by itself was meant for the job alone.
    room = max(limit - held, limit / 2)
    exact = n <= limits.MAX_EXACT_SAMPLES
    if _bytes(job, exact, Glance()) <= room or _bytes(job, exact, glance := _glance(job)) <= room:
        return
    limits.check_memory(
        held + _bytes(job, exact, glance),
        f"A search of {n:,} samples among {width:,} features for {problem.responses.h:,} responses",
        "Run the responses in batches, or use the scan 'bh-matrix', which holds one block at a "
        "time.",
    )


def _glance(job: _Job) -> Glance:
    features, everything = job.features, job.features.active
    block = features.load(relatedness.evenly(everything, _SPREAD))
    targets = np.ascontiguousarray(job.problem.responses.rows.T, np.float32)
    promising = survey.promising(block, targets, everything.size)[0].size
    run = features.load(everything[everything.size // 2 :][:_RUN])
    chain = Chain.of(run, features.basis, survey.CHAIN_DENSITY) if run.size > 1 else None
    return Glance(
        block.size > 0 and relatedness.related_by(block, features),
        promising / max(block.size, 1),
        1.0 if chain is None else np.median(np.diff(chain.starts)) / features.n,
    )


def _bytes(job: _Job, exact: bool, glance: Glance) -> float:
    """`exact` says which mixed model there would be."""
    problem, features, options, threads = job
    (n, columns), h = features.source.shape, problem.responses.h
    markers, given = int(features.genome.marker.sum()), problem.kinship is not None
    each = columns / max(features.status.size, 1)
    wanted = given or (options["kinship"] != "none" and markers > 0)
    mixed = wanted and (given or glance.related or options["kinship"] != "auto")
    exact, locos = wanted and (exact or given), int(locos_of(features.genome).max()) * mixed + 1
    # The loci that can be told apart grow as the root of the samples and of the responses.
    loci = min(glance.promising * features.status.size + h, math.sqrt(n * h / 2), columns / each)

    growth, one_pass = working_set.first_room(n, h) + 16 * loci * each, False
    if working_set.fits_in_memory(features, h):
        rows, value = columns + 0.0, 8.0 * (1 + exact + (each > 1))
    elif not exact and 12 * glance.changes * n * columns < working_set.POOL_BYTES:
        rows, value, one_pass = columns, 24 * glance.changes, True
    elif not exact and working_set.may_round(features):
        rows, value = min(columns, 8 * growth), 1.0
    else:
        rows, value = min(columns, 2 * growth), 8.0 * (1 + mixed)
    slots = loci * each * (min(h, 4) if (exact and mixed) or not problem.responses.complete else 1)
    total, tables = rows * value * n, rows * (40 * h + 12 * slots / locos)
    total += 8.0 * n * h * (4 + 4 * locos)  # the responses, as each chromosome sees them
    total += 16 * mixed * min(n * columns, threads * BATCH_VALUES)  # a refit's loci, in batches
    # The blocks being read; or afterwards the loci in full, for interactions and modes.
    reading = 8.0 * n * min(features.width, columns) * (2 + 4 * threads)
    total += max(reading + tables * (not one_pass), tables + 12 * min(n * loci, 2**25))
    if problem.dosages is not None:
        total += min(160 * n * loci, _MOST_CODING_BYTES)
    if "method" not in options:  # a selection's ridge and products
        total += min(30 * n * min(columns, 1000), _MOST_PREDICTION_BYTES)
    if exact:
        markers = int(min(markers * each, relatedness.exact_room(n)))
        return total + relatedness.exact_bytes(problem, markers)
    return total + mixed * relatedness.approximate_bytes(n, min(markers, limits.MAX_LOW_RANK)) / 2
