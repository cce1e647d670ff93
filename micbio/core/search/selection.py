"""Run the search that a code calls for, on all features or on a growing working set."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from micbio.core.codes.costs import Adaptive, Code, Full, Partial, entry_bits
from micbio.core.codes.learned import CisCode, LearnedCode
from micbio.core.data.blocks import Block
from micbio.core.data.genome import Genome, Windows, novelty
from micbio.core.data.responses import Responses
from micbio.core.data.stream import Features
from micbio.core.noise.model import Noise
from micbio.core.noise.tails import MANY_IMPUTED
from micbio.core.numeric import Flags, Floats, Ints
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
from micbio.core.search.pool import Pool
from micbio.core.search.profile import Profile
from micbio.core.search.settle import Chosen, Settled, Wishes, settle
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
    wishes: Wishes = field(default_factory=Wishes)
    windows: Windows | None = None


@dataclass(frozen=True)
class Census:
    """What a search must know of all the features, also those that it does not hold."""

    m: int
    novelty: Floats  # of each input column; zero for those that cannot be chosen
    imputed: Flags
    chromosome: Ints


@dataclass(frozen=True)
class Model:
    """The end of a search. Rows index `pool`."""

    census: Census
    fits: Fits
    steps: list[Step]
    loci: Loci
    stand_in_bits: Floats
    bits_saved: Floats  # by each locus
    profile: Profile
    learned: LearnedCode | None = None
    cis: CisCode | None = None
    sample: Ints | None = None  # an even sample of the columns, if the pool does not hold all

    @property
    def pool(self) -> Block:
        return self.fits.pool.block

    @property
    def chosen(self) -> Chosen:
        return Chosen(self.pool.take(self.loci.rows), self.loci.locus, self.loci.response)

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


def search(
    features: Features, responses: Responses | Noise, plan: Plan, on_step: OnStep
) -> Settled[Model]:
    h = (responses.responses if isinstance(responses, Noise) else responses).h
    if plan.covariance != "diagonal" or fits_in_memory(features, h):
        block = features.whole
        census = _census(features, [_linked(block, features.genome)])
        return _settled(block, census, responses, plan, on_step)

    pieces = list(features.map(_linked, features.genome))
    census, usable = _census(features, pieces), np.concatenate([one[0] for one in pieces])
    room = working_set_room(features.source.shape[0], h)
    sample = np.sort(usable)[:: max(math.ceil(usable.size / room), 1)]
    columns, cleared = sample, None
    while True:
        settled = _settled(features.load(columns), census, responses, plan, on_step)
        model = replace(settled.found, sample=sample)
        keys = model.chosen.keys(h)
        if cleared is not None and np.array_equal(keys, cleared):
            break
        terms = _terms(model, plan)
        verdict = check_outside(features, model.fits, model.loci, terms, columns, room)
        if not verdict.columns.size:
            break
        # A model that nothing outside improves is final, unless the near misses now change it.
        cleared = None if verdict.improves else keys
        columns = np.union1d(columns, verdict.columns)
    return replace(settled, found=model)


def _linked(block: Block, genome: Genome) -> tuple[Ints, Floats, Floats]:
    """The block's columns in map order, their linkage, and its first and last rows."""
    if not block.columns.size or not genome.mapped[block.columns].any():
        return block.columns, np.zeros(block.columns.size), block.rows[:0]
    order = genome.order(block.first_columns)
    if (np.diff(order) < 0).any():
        block = block.take(order)
    linkage = genome.mapped[block.columns].astype(float)  # the copies within a run
    linkage[block.starts] = genome.linkage(block.rows, block.first_columns)
    return block.columns, linkage, block.rows[[0, -1]]


def _census(features: Features, pieces: list[tuple[Ints, Floats, Floats]]) -> Census:
    if not features.m:
        raise NoFeaturesError
    genome, novelties = features.genome, np.zeros(features.status.size)
    last = None
    for columns, linkage, ends in pieces:
        if len(ends):
            if last is not None:
                seam = np.stack([last[1], ends[0]]), np.array([last[0], columns[0]])
                linkage[0] = genome.linkage(*seam)[1]
            last = columns[-1], ends[1]
        novelties[columns] = novelty(linkage)
    imputed = genome.imputed | (features.n_missing > MANY_IMPUTED * features.source.shape[0])
    return Census(features.m, novelties, imputed, genome.chromosome)


def _settled(
    block: Block, census: Census, responses: Responses | Noise, plan: Plan, on_step: OnStep
) -> Settled[Model]:
    """The noise is always learned under the adaptive code, which does not overfit."""
    pools: dict[object, Pool] = {}
    rotated: dict[type, Floats] = {}

    def find(noise: Noise, plan: Plan) -> Model:
        if noise.metric not in pools:
            pools.clear()
            if type(noise) not in rotated:
                rotated[type(noise)] = noise.rotate(block.rows)
            pools[noise.metric] = Pool.of(block, noise, census.imputed, rotated[type(noise)])
        return _search_pool(pools[noise.metric], noise, census, plan, on_step)

    if isinstance(plan.code, Adaptive) or plan.wishes == Wishes() or isinstance(responses, Noise):
        return settle(responses, plan.wishes, lambda noise: find(noise, plan))
    settled = settle(responses, plan.wishes, lambda noise: find(noise, Plan(Adaptive())))
    return replace(settled, found=find(settled.noise, plan))


def _search_pool(pool: Pool, noise: Noise, census: Census, plan: Plan, on_step: OnStep) -> Model:
    steps: list[Step] = []

    def record(step: Step) -> None:
        steps.append(step)
        on_step(step)

    code, m, responses = plan.code, census.m, noise.responses
    fits = Fits(pool, noise, exact=isinstance(code, Adaptive))
    profile = Profile.of_fits(fits)
    if isinstance(code, Adaptive):
        cis = None
        if plan.windows is not None:
            pairs = plan.windows.pairs(pool.block.first_columns)
            cis = CisCode(*pairs, plan.windows.tests(census.novelty), pool.part.size)
        adaptive = AdaptiveSearch(fits, m, code.coefficient_bits, cis, record)
        loci, bits = adaptive.run()
        saved = np.array([adaptive.bits_saved(row) for row in loci.rows.tolist()])
        return Model(census, fits, steps, loci, bits, saved, profile, adaptive.code, cis)

    if isinstance(code, Partial | Full):
        cost = entry_bits(code, m, responses.h)
        search_rows(fits, _proposer(fits, cost, plan, pool.block.copies), record)
    else:
        search_pairs(fits, code.pair_bits(m, responses.n), record)
    loci = loci_of(fits, fits.chosen())
    by_row = np.zeros(pool.part.size)
    for step in steps:
        by_row[step.row] += step.bits
    return Model(census, fits, steps, loci, stand_in_bits(fits, loci), by_row[loci.rows], profile)


def _proposer(fits: Fits, cost: Floats, plan: Plan, copies: Ints) -> Proposer:
    if plan.covariance != "diagonal":
        return covariance_proposer(fits, cost, plan.covariance, plan.prefilter, copies)
    if plan.prefilter is not None:
        return prefiltered_proposer(fits, cost, plan.prefilter, copies)
    return exact_proposer(fits, cost)


def _terms(model: Model, plan: Plan) -> Terms:
    code, responses, m = plan.code, model.fits.noise.responses, model.census.m
    own = model.stand_in_bits[np.arange(model.loci.rows.size), model.loci.rows]
    floor = own - NEGLIGIBLE_BITS * model.redundancy
    if isinstance(code, Adaptive):
        assert model.learned is not None
        cis = None if model.cis is None or plan.windows is None else (plan.windows, model.cis.cost)
        return Terms(model.learned.entry_bits(0), None, own, floor, cis)
    # A forward step is never undone, but the search starts afresh: a better stand-in would win.
    if isinstance(code, Partial | Full):
        return Terms(entry_bits(code, m, responses.h), None, own, floor)
    return Terms(None, code.pair_bits(m, responses.n), own, floor)
