"""Run the search that a code calls for, on all features or on a growing working set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from micbio.core.covariance.noise import Noise
from micbio.core.covariance.responses import Responses
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.posterior.missing_calls import with_missing_calls
from micbio.core.posterior.profile import Profile
from micbio.core.priors.costs import Adaptive, Code, Full, Partial, entry_bits
from micbio.core.priors.learned import CisCode, LearnedCode
from micbio.core.solver.adaptive import AdaptiveSearch
from micbio.core.solver.alternation import Chosen, NoiseOptions, Settled, settle
from micbio.core.solver.fits import Fits
from micbio.core.solver.pool import Pool
from micbio.core.solver.proxies import (
    NEGLIGIBLE_BITS,
    Loci,
    Proxies,
    loci_of,
    locus_redundancy,
    proxy_bits,
    weigh,
)
from micbio.core.solver.working_set import Terms, check_outside, promising
from micbio.core.tails import MANY_IMPUTED
from micbio.core.terms.blocks import Block
from micbio.core.terms.genome import Genome, Windows, effective_tests
from micbio.core.terms.stream import Features
from micbio.core.thesis.covariance import covariance_proposer
from micbio.core.thesis.forward import (
    OnStep,
    Proposer,
    Step,
    exact_proposer,
    prefiltered_proposer,
    search_pairs,
    search_rows,
)

POOL_BYTES = 2**30
"""All features are searched at once if that takes no more."""
UNPACKED_BYTES = 2**26
"""The same for features that are sparse or on disk, which would have to be unpacked whole."""
WORKING_BYTES = 2**26
"""The size of the first working set, and the most that one check adds to it."""
_DRAFT_TOLERANCE = 0.02


class NoFeaturesError(Exception):
    """Every feature is constant, empty or explained by the covariates."""


@dataclass(frozen=True)
class Plan:
    code: Code
    covariance: str | float = "diagonal"
    prefilter: int | None = None
    noise_options: NoiseOptions = field(default_factory=NoiseOptions)
    windows: Windows | None = None


@dataclass(frozen=True)
class Census:
    """What a search must know of all the features, also those that it does not hold."""

    m: int
    effective_tests: Floats  # of each input column; zero for those that cannot be chosen
    imputed: Flags  # many of its values are filled in
    gapped: Flags  # the same, or it is a marker that lacks any call
    chromosome: Ints


@dataclass(frozen=True)
class Model:
    """The end of a search. Rows index `pool`."""

    census: Census
    fits: Fits
    steps: list[Step]
    loci: Loci
    proxy_bits: Floats
    bits_saved: Floats  # by each locus
    profile: Profile
    learned: LearnedCode | None = None
    cis: CisCode | None = None
    sample: Ints | None = None  # an even sample of the columns, if the pool does not hold all

    @property
    def pool(self) -> Block:
        return self.fits.pool.block

    @cached_property
    def redundancy(self) -> Floats:
        return locus_redundancy(self.fits, self.loci)

    @cached_property
    def evidence(self) -> Floats:
        """The bits that each row would save in each locus's place, allowing for missing calls."""
        if self.learned is None:
            return self.proxy_bits
        gapped = self.census.gapped[self.pool.first_columns]
        return with_missing_calls(self.fits, self.loci, self.proxy_bits, gapped)

    @cached_property
    def proxies(self) -> Proxies:
        return weigh(self.loci, self.evidence, self.redundancy, self.pool.copies)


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

    targets = (responses.responses if isinstance(responses, Noise) else responses).rows
    targets = np.ascontiguousarray(targets.T, np.float32)
    pieces, nominees = zip(*features.map(_survey, features.genome, targets), strict=True)
    census, run = _census(features, pieces), np.full(features.status.size, -1)
    for piece in pieces:
        run[piece.columns] = piece.first
    room, heads = working_set_room(features.source.shape[0], h), np.unique(run[run >= 0])
    sample = heads[:: max(math.ceil(heads.size / room), 1)]
    likely, bits = (np.concatenate(field) for field in zip(*nominees, strict=True))
    # The first search only prepares the check, so most of the sample can wait for the second.
    columns = np.union1d(sample[::8], likely[np.argsort(-bits, kind="stable")[:room]])
    block, cleared = features.load(np.flatnonzero(np.isin(run, columns))), None
    while True:
        settled = _settled(block, census, responses, plan, on_step)
        model = replace(settled.found, sample=sample)
        keys = model.pool.first_columns[model.loci.rows[model.loci.locus]] * h + model.loci.response
        if cleared is not None and np.array_equal(keys, cleared):
            break
        terms = _terms(model, plan)
        verdict = check_outside(features, model.fits, model.loci, terms, columns, room)
        admitted = np.setdiff1d(np.append(verdict.columns, sample), columns)
        if not admitted.size:
            break
        # A model that nothing outside improves is final, unless the near misses now change it.
        cleared = None if verdict.improves else keys
        columns = np.union1d(columns, admitted)
        block = block.merged(features.load(np.flatnonzero(np.isin(run, admitted))))
    return replace(settled, found=model)


class _Piece(NamedTuple):
    columns: Ints  # of a block, in map order
    first: Ints  # of each one's run of identical columns
    linkage: Floats
    ends: Floats  # its first and last rows, if it is on the map


def _linked(block: Block, genome: Genome) -> _Piece:
    mapped = genome.mapped(block.columns).any()
    if mapped and (np.diff(order := genome.order(block.first_columns)) < 0).any():
        block = block.take(order)
    linkage = genome.mapped(block.columns).astype(float)  # the copies within a run
    linkage[block.starts] = genome.linkage(block.rows, block.first_columns)
    first = np.repeat(block.first_columns, block.copies)
    return _Piece(block.columns, first, linkage, block.rows[[0, -1] if mapped else []])


def _survey(block: Block, genome: Genome, targets: Floats) -> tuple[_Piece, tuple[Ints, Floats]]:
    return _linked(block, genome), promising(block, targets, genome.marker.size)


def _census(features: Features, pieces: Sequence[_Piece]) -> Census:
    if not features.m:
        raise NoFeaturesError
    genome, novelties = features.genome, np.zeros(features.status.size)
    last = None
    for columns, _, linkage, ends in pieces:
        if len(ends):
            if last is not None:
                seam = np.stack([last[1], ends[0]]), np.array([last[0], columns[0]])
                linkage[0] = genome.linkage(*seam)[1]
            last = columns[-1], ends[1]
        novelties[columns] = effective_tests(linkage)
    imputed = genome.imputed | (features.n_missing > MANY_IMPUTED * features.source.shape[0])
    gapped = imputed | (genome.marker & (features.n_missing > 0))
    return Census(features.m, novelties, imputed, gapped, genome.chromosome)


def _settled(
    block: Block, census: Census, responses: Responses | Noise, plan: Plan, on_step: OnStep
) -> Settled[Model]:
    """The noise is always learned under the adaptive code, which does not overfit."""
    pools: dict[object, Pool] = {}
    rotated: dict[type, Floats] = {}

    def fits_for(noise: Noise, exact: bool) -> Fits:
        if noise.metric not in pools:
            pools.clear()
            if type(noise) not in rotated:
                rotated[type(noise)] = noise.rotate(block.rows)
            pools[noise.metric] = Pool.of(block, noise, census.imputed, rotated[type(noise)])
        return Fits(pools[noise.metric], noise, exact)

    if not isinstance(plan.code, Adaptive) and (
        plan.noise_options == NoiseOptions() or isinstance(responses, Noise)
    ):
        noise = responses if isinstance(responses, Noise) else Noise(responses)
        return Settled(_thesis(fits_for(noise, False), census, plan, on_step), noise, None)
    adaptive = plan if isinstance(plan.code, Adaptive) else Plan(Adaptive())
    settled = settle(
        responses,
        plan.noise_options,
        lambda noise: _Draft(fits_for(noise, True), census, adaptive, on_step),
    )
    if adaptive is plan:
        return settled.with_found(settled.found.finished())
    return settled.with_found(_thesis(fits_for(settled.noise, False), census, plan, on_step))


class _Steps(list[Step]):
    def __init__(self, on_step: OnStep) -> None:
        self.on_step = on_step

    def record(self, step: Step) -> None:
        self.append(step)
        self.on_step(step)


class _Draft:
    """An adaptive search without its last few moves: enough to learn the noise from."""

    def __init__(self, fits: Fits, census: Census, plan: Plan, on_step: OnStep) -> None:
        self.census, self.steps, self.profile = census, _Steps(on_step), Profile.of_fits(fits)
        cis, block = None, fits.pool.block
        if plan.windows is not None:
            pairs = plan.windows.pairs(block.first_columns)
            cis = CisCode(*pairs, plan.windows.tests(census.effective_tests), block.copies.size)
        assert isinstance(plan.code, Adaptive)
        self.search = AdaptiveSearch(
            fits, census.m, plan.code.coefficient_bits, cis, self.steps.record
        )
        self.search.sweep_on(_DRAFT_TOLERANCE)

    @cached_property
    def chosen(self) -> Chosen:
        fits, slots = self.search.fits, self.search.fits.chosen()
        rows, row = np.unique(fits.slots.row[slots], return_inverse=True)
        return Chosen(fits.pool.block.take(rows), row, fits.slots.unit[slots] % fits.h)

    def finished(self) -> Model:
        search = self.search
        loci, bits = search.run()
        saved = np.array([search.bits_saved(row) for row in loci.rows.tolist()])
        return Model(
            self.census,
            search.fits,
            self.steps,
            loci,
            bits,
            saved,
            self.profile,
            search.code,
            search.cis,
        )


def _thesis(fits: Fits, census: Census, plan: Plan, on_step: OnStep) -> Model:
    code, steps, profile = plan.code, _Steps(on_step), Profile.of_fits(fits)
    if isinstance(code, Partial | Full):
        cost = entry_bits(code, census.m, fits.h)
        search_rows(fits, _proposer(fits, cost, plan, fits.pool.block.copies), steps.record)
    else:
        assert not isinstance(code, Adaptive)
        search_pairs(fits, code.pair_bits(census.m, fits.noise.responses.n), steps.record)
    loci = loci_of(fits, fits.chosen())
    by_row = np.zeros(fits.rises.size)
    for step in steps:
        by_row[step.row] += step.bits
    return Model(census, fits, steps, loci, proxy_bits(fits, loci), by_row[loci.rows], profile)


def _proposer(fits: Fits, cost: Floats, plan: Plan, copies: Ints) -> Proposer:
    if plan.covariance != "diagonal":
        return covariance_proposer(fits, cost, plan.covariance, plan.prefilter, copies)
    if plan.prefilter is not None:
        return prefiltered_proposer(fits, cost, plan.prefilter, copies)
    return exact_proposer(fits, cost)


def _terms(model: Model, plan: Plan) -> Terms:
    code, responses, m = plan.code, model.fits.noise.responses, model.census.m
    own = model.proxy_bits[np.arange(model.loci.rows.size), model.loci.rows]
    floor = own - NEGLIGIBLE_BITS * model.redundancy
    if isinstance(code, Adaptive):
        assert model.learned is not None
        cis = None if model.cis is None or plan.windows is None else (plan.windows, model.cis.cost)
        return Terms(model.learned.entry_bits(0), None, own, floor, cis)
    # A forward step is never undone, but the search starts afresh: a better stand-in would win.
    if isinstance(code, Partial | Full):
        return Terms(entry_bits(code, m, responses.h), None, own, floor)
    return Terms(None, code.pair_bits(m, responses.n), own, floor)
