"""Run the search that a code calls for, on all features or on a growing working set."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from micbio.core.codes.costs import Adaptive, Code, Full, LearnedCode, Partial, entry_bits
from micbio.core.data.blocks import Block
from micbio.core.data.responses import Responses
from micbio.core.data.stream import Features
from micbio.core.numeric import Floats, Ints
from micbio.core.search.adaptive import AdaptiveSearch
from micbio.core.search.covariance import covariance_proposer
from micbio.core.search.fits import Fits
from micbio.core.search.forward import (
    OnStep,
    Proposer,
    Step,
    exact_proposer,
    prefiltered_proposer,
    search_pairs,
    search_rows,
)
from micbio.core.search.stand_ins import (
    NEGLIGIBLE_BITS,
    Loci,
    StandIns,
    loci_of,
    locus_redundancy,
    stand_in_bits,
    weigh,
)
from micbio.core.search.working_set import Terms, check_outside

POOL_BYTES = 2**30
"""All features are searched at once if that takes no more."""
UNPACKED_BYTES = 2**26
"""The same for features that are sparse or on disk, which would have to be unpacked whole."""
WORKING_BYTES = 2**26
"""The size of the first working set, and the most that one check adds to it."""


class NoFeaturesError(Exception):
    """Every feature is constant, empty or explained by the covariates."""


@dataclass(frozen=True)
class Plan:
    code: Code
    covariance: str | float = "diagonal"
    prefilter: int | None = None


@dataclass(frozen=True)
class Model:
    """The end of a search. Rows index `pool`."""

    pool: Block
    background: Ints  # rows taken without a look at the responses: all, or an even sample
    m: int
    fits: Fits
    steps: list[Step]
    loci: Loci
    stand_in_bits: Floats
    bits_saved: Floats  # by each locus
    learned: LearnedCode | None

    @cached_property
    def redundancy(self) -> Floats:
        return locus_redundancy(self.fits, self.loci)

    @cached_property
    def stand_ins(self) -> StandIns:
        return weigh(self.loci, self.stand_in_bits, self.redundancy, self.pool.copies)


def bytes_per_feature(n: int, h: int) -> int:
    """What a search holds for each feature: its values, and four numbers for each response."""
    return 8 * (n + 4 * h)


def working_set_room(n: int, h: int) -> int:
    return max(WORKING_BYTES // bytes_per_feature(n, h), 256)


def fits_in_memory(features: Features, h: int) -> bool:
    n, width = features.source.shape
    small = features.source.dense or 8 * n * width <= UNPACKED_BYTES
    return small and width * bytes_per_feature(n, h) <= POOL_BYTES


def search(features: Features, responses: Responses, plan: Plan, on_step: OnStep) -> Model:
    if plan.covariance != "diagonal" or fits_in_memory(features, responses.h):
        pool = features.load()
        return _search_pool(pool, np.arange(pool.copies.size), features.m, responses, plan, on_step)

    usable = np.concatenate(list(features.map(_first_columns)))
    room = working_set_room(features.source.shape[0], responses.h)
    sample = usable[:: max(math.ceil(usable.size / room), 1)]
    columns, cleared = sample, None
    while True:
        pool = features.load(columns)
        model = _search_pool(pool, pool.rows_of(sample), features.m, responses, plan, on_step)
        if cleared is not None and np.array_equal(_pair_keys(model), cleared):
            return model
        verdict = check_outside(
            features, model.fits, model.loci, _terms(model, plan), columns, room
        )
        if not verdict.columns.size:
            return model
        # A model that nothing outside improves is final, unless the near misses now change it.
        cleared = None if verdict.improves else _pair_keys(model)
        columns = np.union1d(columns, verdict.columns)


def _first_columns(block: Block) -> Ints:
    return block.first_columns


def _pair_keys(model: Model) -> Ints:
    loci = model.loci
    return model.pool.first_columns[loci.rows[loci.locus]] * model.fits.responses.h + loci.response


def _search_pool(
    pool: Block, background: Ints, m: int, responses: Responses, plan: Plan, on_step: OnStep
) -> Model:
    if not m:
        raise NoFeaturesError
    steps: list[Step] = []

    def record(step: Step) -> None:
        steps.append(step)
        on_step(step)

    code = plan.code
    fits = Fits(pool.rows, responses, exact=isinstance(code, Adaptive))
    if isinstance(code, Adaptive):
        adaptive = AdaptiveSearch(fits, m, code.coefficient_bits, record)
        loci, bits = adaptive.run()
        saved = np.array([adaptive.bits_saved(row) for row in loci.rows.tolist()])
        return Model(pool, background, m, fits, steps, loci, bits, saved, adaptive.code)

    if isinstance(code, Partial | Full):
        search_rows(
            fits, _proposer(fits, entry_bits(code, m, responses.h), plan, pool.copies), record
        )
    else:
        search_pairs(fits, code.pair_bits(m, responses.n), record)
    loci = loci_of(fits, fits.slots())
    bits = stand_in_bits(loci, pool.rows, fits.state.cross, fits.state.norm)
    by_row = np.zeros(pool.copies.size)
    for step in steps:
        by_row[step.row] += step.bits
    return Model(pool, background, m, fits, steps, loci, bits, by_row[loci.rows], None)


def _proposer(fits: Fits, cost: Floats, plan: Plan, copies: Ints) -> Proposer:
    if plan.covariance != "diagonal":
        return covariance_proposer(fits, cost, plan.covariance, plan.prefilter, copies)
    if plan.prefilter is not None:
        return prefiltered_proposer(fits, cost, plan.prefilter, copies)
    return exact_proposer(fits, cost)


def _terms(model: Model, plan: Plan) -> Terms:
    code, responses = plan.code, model.fits.responses
    own = model.stand_in_bits[np.arange(model.loci.rows.size), model.loci.rows]
    floor = own - NEGLIGIBLE_BITS * model.redundancy
    if isinstance(code, Adaptive):
        assert model.learned is not None
        return Terms(model.learned.entry_bits(0), None, own, floor)
    # A forward step is never undone, but the search starts afresh: a better stand-in would win.
    if isinstance(code, Partial | Full):
        return Terms(entry_bits(code, model.m, responses.h), None, own, floor)
    return Terms(None, code.pair_bits(model.m, responses.n), own, floor)
