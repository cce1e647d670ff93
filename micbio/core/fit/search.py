"""Run the search that a code calls for, on all features or on a growing working set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.design.dominance import Dosages
from micbio.core.design.genome import Windows
from micbio.core.design.stream import Features
from micbio.core.fit.adaptive import AdaptiveSearch
from micbio.core.fit.alternation import NoiseOptions, Settled, settle
from micbio.core.fit.chosen import Chosen, Move
from micbio.core.fit.description import Description
from micbio.core.fit.fits import Fits
from micbio.core.fit.grams import Reserve
from micbio.core.fit.model import Learned, Model
from micbio.core.fit.outside import Costs, check_outside, deviating
from micbio.core.fit.proxies import Loci, proxy_bits
from micbio.core.fit.working_set import WorkingSet
from micbio.core.lazy import lazy
from micbio.core.model.learned import CisCode
from micbio.core.model.noise import Noise
from micbio.core.model.relatives import Exact
from micbio.core.model.responses import Responses
from micbio.core.numeric import Floats, Ints
from micbio.core.thesis import forward
from micbio.core.thesis.codes import Adaptive, Code, Full, Partial, entry_bits
from micbio.core.thesis.covariance import covariance_proposer


@dataclass(frozen=True)
class Plan:
    code: Code
    covariance: str | float = "diagonal"
    prefilter: int | None = None
    noise_options: NoiseOptions = field(default_factory=NoiseOptions)
    windows: Windows | None = None
    dosages: Dosages | None = None
    reserve: Reserve = lambda _: None
    held: Chosen | None = None  # by an earlier stage
    barred: tuple[Ints, Ints] | None = None  # features, and the response that each may not enter
    on_move: Callable[[int | None], object] = lambda _: None  # is told how many may follow


def search(features: Features, responses: Responses | Noise, plan: Plan) -> Settled[Model]:
    given = responses if isinstance(responses, Noise) else Noise(responses)
    rotated = given.axes is not None or isinstance(plan.noise_options.relatives, Exact)
    form = "whole" if plan.covariance != "diagonal" else "dense" if rotated else "any"
    working = WorkingSet(features, given.responses, plan.dosages, plan.reserve, form)
    working.extra += [] if plan.held is None else [plan.held.fixed()]
    settled, cleared, before = _settled(working, responses, plan, None), None, 0
    while working.sample is not None:
        model, chosen, noise = settled.found, settled.found.chosen, settled.noise
        if cleared is not None and np.array_equal(chosen.keys(model.fits.h), cleared):
            break
        room = max(working.room, 16 * model.loci.terms.size)
        verdict = check_outside(features, model.fits, model.loci, _costs(model, plan), room)
        wanted = np.append(verdict.features, working.sample)
        if (verdict.improves or not before) and not working.admit(wanted) and not before:
            break
        # A model that nothing outside improves is final, unless the near misses now change it.
        cleared = None if verdict.improves else chosen.keys(model.fits.h)
        start = chosen if isinstance(plan.code, Adaptive) else None
        del model, settled
        if start is None or (start.term.size < constants.MANY_PAIRS and not before):
            settled = _settled(working, responses, plan, start)
        elif verdict.improves and start.term.size > (1 + 4 * constants.SETTLED) * before:
            # Hundreds of weak pairs come and go without end, so the noise waits until growth stops.
            settled, before = _settled(working, noise, plan, start), start.term.size
        else:
            return _settled(working, responses, plan, start, noise)
    return settled


def _settled(
    working: WorkingSet,
    responses: Responses | Noise,
    plan: Plan,
    start: Chosen | None,
    resumed: Noise | None = None,
) -> Settled[Model]:
    """The noise is always learned under the adaptive code, which does not overfit."""
    if not isinstance(plan.code, Adaptive):
        drafts = settle(
            Noise(responses)
            if plan.noise_options == NoiseOptions() and not isinstance(responses, Noise)
            else responses,
            plan.noise_options,
            lambda noise, start: _Draft(working, noise, Plan(Adaptive()), start),
        )
        return drafts.with_found(_thesis(working, drafts.noise, plan))
    screened = plan.dosages is None or start is not None

    def find(noise: Noise, start: Chosen | None) -> _Draft:
        nonlocal screened
        draft = _Draft(working, noise, plan, start)
        # Before the noise is learned, or a locus with no additive effect would pass for a factor.
        if not screened:
            screened = True
            if working.admit_codings(draft.deviating()):
                return _Draft(working, noise, plan, draft.chosen)
        return draft

    settled = settle(responses, plan.noise_options, find, start, resumed)
    draft = settled.found
    if plan.dosages is None:
        return settled.with_found(draft.finished())
    more = _linked_to_codings(draft.fits)
    if working.admit_codings(
        np.append(more, draft.deviating()) if settled.noise.n_factors else more
    ):
        draft = _Draft(working, settled.noise, plan, draft.chosen)
    model = draft.finished()
    while working.admit_codings(_linked_to_codings(model.fits)):
        model = _Draft(working, settled.noise, plan, model.chosen).finished()
    return settled.with_found(model)


def _linked_to_codings(fits: Fits) -> Ints:
    """The markers whose codings may be proxies of a chosen one, nearest first."""
    pool, terms = fits.pool, Loci.of(fits).terms
    leads = pool.plain[terms[pool.plain[terms] != terms]]
    if not leads.size:
        return leads
    linkage = np.abs(pool.samples.products(pool.values(leads))).max(axis=0)[pool.block.bounds[:-1]]
    near = np.flatnonzero((linkage >= constants.LINKED) & (pool.plain == np.arange(linkage.size)))
    return pool.block.feature[near[np.argsort(-linkage[near], kind="stable")]]


class _Draft:
    """An adaptive search. Without its last few moves, it is enough to learn the noise from."""

    def __init__(self, working: WorkingSet, noise: Noise, plan: Plan, start: Chosen | None) -> None:
        self.working, self.noise, self.plan, self.start = working, noise, plan, start
        self.moves = list(start.moves if start else ())

    @lazy
    def search(self) -> AdaptiveSearch:
        plan, start, census, cis = self.plan, self.start, self.working.census, None
        fits, moves = self.working.fits(self.noise, True), self.moves
        block = fits.pool.block
        if plan.barred is not None:
            fits.bar(*plan.barred)
        terms, responses = np.empty((2, 0), np.int64)
        if plan.held is not None:
            terms = np.flatnonzero(block.kind == Kind.HELD)[plan.held.places(self.noise)]
            responses = plan.held.response.astype(np.int64)
        if start is not None:
            own = start.held.block.kind[start.term] != Kind.HELD
            terms = np.append(terms, block.find(start.held.block.keys[start.term[own]]))
            responses = np.append(responses, start.response[own])
        fits.toggle(terms, responses)
        if plan.windows is not None:
            tests = plan.windows.tests(census.effective_tests)
            cis = CisCode(*plan.windows.pairs(block.feature), tests, block.size)

        def record(step: forward.Step, left: int | None) -> None:
            moves.append(_move(step, block.feature))
            plan.on_move(left)

        assert isinstance(plan.code, Adaptive)
        model = Description(fits, census.counts, plan.code.coefficient_bits, cis, record)
        search = AdaptiveSearch(model, census.chromosome)
        search.sweep_on(constants.SETTLED)
        return search

    @property
    def fits(self) -> Fits:
        return self.search.model.fits

    @lazy
    def chosen(self) -> Chosen:
        return Chosen.of(self.fits.pool, *self.fits.pairs(), self.moves)

    def deviating(self) -> Ints:
        working, dosages = self.working, self.plan.dosages
        assert dosages is not None
        head = working.census.head
        heads = np.flatnonzero((head == np.arange(head.size)) & dosages.eligible & ~working.coded)
        cost = self.search.model.code.entry_bits(0)
        return deviating(working.features, self.fits, heads, dosages, cost) if heads.size else heads

    def finished(self) -> Model:
        (loci, bits), found, working = self.search.run(), self.search.model, self.working
        saved = np.array([found.bits_saved(term) for term in loci.terms.tolist()])
        learned = Learned(found.code, found.kinds, found.cis)
        return Model(
            working.census, found.fits, self.moves, loci, bits, saved, working.sample, learned
        )


def _move(step: forward.Step, feature: Ints) -> Move:
    return Move(int(feature[step.term]), step.action, step.responses.size, step.bits)


def _thesis(working: WorkingSet, noise: Noise, plan: Plan) -> Model:
    fits, code, m = working.fits(noise, False), plan.code, working.census.m
    block, moves, saved = fits.pool.block, [], np.zeros(fits.rises.size)

    def record(step: forward.Step) -> None:
        moves.append(_move(step, block.feature))
        saved[step.term] += step.bits
        plan.on_move(None)

    if isinstance(code, Partial | Full):
        cost = entry_bits(code, m, fits.h)
        if plan.covariance != "diagonal":
            proposer = covariance_proposer(
                fits, cost, plan.covariance, plan.prefilter, block.copies
            )
        elif plan.prefilter is not None:
            proposer = forward.prefiltered_proposer(fits, cost, plan.prefilter, block.copies)
        else:
            proposer = forward.exact_proposer(fits, cost)
        forward.search_rows(fits, proposer, record)
    else:
        assert not isinstance(code, Adaptive)
        forward.search_pairs(fits, code.pair_bits(m, noise.responses.n), record)
    loci = Loci.of(fits)
    bits = proxy_bits(fits, loci)
    return Model(working.census, fits, moves, loci, bits, saved[loci.terms], working.sample)


def _costs(model: Model, plan: Plan) -> Costs:
    code, responses, m = plan.code, model.fits.noise.responses, model.census.m
    own: Floats = model.proxy_bits.of_leads(model.loci)
    common = own, own - constants.NEGLIGIBLE_BITS * model.redundancy, model.surcharge
    if isinstance(code, Adaptive):
        assert model.learned is not None
        near = model.learned.cis
        cis = None if near is None or plan.windows is None else (plan.windows, near.cost)
        return Costs(model.learned.code.entry_bits(0), None, *common, cis)
    # A forward step is never undone, but the search starts afresh: a better proxy would win.
    if isinstance(code, Partial | Full):
        return Costs(entry_bits(code, m, responses.h), None, *common)
    return Costs(None, code.pair_bits(m, responses.n), *common)
