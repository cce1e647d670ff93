"""A search's peak memory, estimated before the long part begins.

The sizes of the tables follow from the data's shape and from how many loci there are. A glance at a
few hundred features tells that, and is taken only if the worst case would not fit. The factors are
rounded up from measured runs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from micbio.analysis import relatedness
from micbio.core.covariance.kinship import locos_of
from micbio.core.solver import working_set
from micbio.core.terms import rounded
from micbio.core.terms.rows import Chain
from micbio.core.terms.stream import Features
from micbio.problem.build import Problem
from micbio.runtime import limits

_COMPILED_BYTES = 1.5e8
_RUN = 64
"""Neighbours enough to show how closely the markers are linked."""


class Glance(NamedTuple):
    """By default, the worst case."""

    related: bool = True
    promising: float = 1.0  # the share of the features that show an effect
    changes: float = 1.0  # the share of a marker's values that differ from its neighbour's


def check(problem: Problem, features: Features, options: Mapping[str, Any], threads: int) -> None:
    (n, width), h = problem.features.shape, problem.responses.h
    held, limit = limits.resident_bytes() + _COMPILED_BYTES, limits.memory_bytes()
    # A limit that the process has nearly reached by itself was meant for the job alone.
    room, job = (
        max(limit - held, limit / 2),
        partial(_job_bytes, problem, features, options, threads),
    )
    exact = relatedness.is_exact(problem, int(features.genome.marker.sum()))
    if job(exact, Glance()) <= room or job(exact, glance := _glance(problem, features)) <= room:
        return
    limits.check_memory(
        held + job(n <= limits.MAX_EXACT_SAMPLES, glance),
        f"A search of {n:,} samples among {width:,} features for {h:,} responses",
        "Run the responses in batches, or use the scan 'bh-matrix', which holds one block at a "
        "time.",
    )


def _glance(problem: Problem, features: Features) -> Glance:
    block, everything = features.load(relatedness.evenly(features.active, 360)), features.active
    targets = np.ascontiguousarray(problem.responses.rows.T, np.float32)
    promising = working_set.promising(block, targets, everything.size)[0].size
    middle = everything[everything.size // 2 :][:_RUN]
    run = features.load(middle)
    chain = Chain.of(run, features.basis, working_set.CHAIN_DENSITY) if run.size > 1 else None
    return Glance(
        block.size > 0 and relatedness.related_by(block, features),
        promising / max(block.size, 1),
        1.0 if chain is None else np.median(np.diff(chain.starts)) / features.n,
    )


def _job_bytes(
    problem: Problem,
    features: Features,
    options: Mapping[str, Any],
    threads: int,
    exact: bool,
    glance: Glance,
) -> float:
    n, h, columns = features.n, problem.responses.h, features.source.shape[1]
    markers, asked = int(features.genome.marker.sum()), options["kinship"]
    each = columns / max(features.status.size, 1)
    wanted = problem.kinship is not None or (asked != "none" and markers > 0)
    exact = wanted and (exact or problem.kinship is not None)
    mixed = wanted and (glance.related or asked != "auto" or problem.kinship is not None)
    locos = int(locos_of(features.genome).max()) + 1 if mixed else 1

    # The loci that can be told apart grow as the root of the samples and of the responses.
    loci = min(glance.promising * features.status.size + h, math.sqrt(n * h / 2), columns / each)
    if working_set.fits_in_memory(features, h):
        rows, value = columns, 8.0 * (1 + exact + (each > 1))
    elif not exact and 12 * glance.changes * n * columns < working_set.POOL_BYTES:
        rows, value = columns, 24 * glance.changes
    else:
        rows = min(columns, 8 * working_set.first_room(n, h) + 32 * loci * each)
        small = not exact and markers == columns and n > rounded.MANY_SAMPLES
        value = 1.0 if small else 8.0 * (1 + exact)
    slots = loci * each * (1 if problem.responses.complete and not exact else min(h, 4))
    total = rows * (value * n + 48 * h + 12 * slots / locos)
    total += 8.0 * n * h * (4 + 5 * locos)  # the responses, as each chromosome sees them
    total += 12 * min(n * loci, 2**26)  # the loci in full, for interactions and modes
    total += 8.0 * n * min(features.width, columns) * (2 + 4 * threads)  # blocks being read
    if exact:
        total += relatedness.exact_bytes(problem, min(markers * each, relatedness.exact_room(n)))
    elif mixed:
        total += relatedness.approximate_bytes(n, min(markers, relatedness.many_room(n)))
    return total
